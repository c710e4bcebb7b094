"""From arrays back to a frame with the user's labels."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from pandas_bols.arrays.numeric import Ints, safe_divide
from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.parse.columns import values_of
from pandas_bols.inputs.summaries.read_lines import RATIO_COLUMNS
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import BY_CODE, own_name

INFERENCE = "estimate std_error statistic p_value p_adjusted conf_low conf_high c n_batches"
TEST = f"{INFERENCE} n_treated n_control variance"
# For a call in which no experiment has a result to take the columns from.
COLUMNS = {
    "test": f"arm control {TEST}",
    "pairs": f"arm control {TEST}",
    "effects": f"arm control {TEST}",
    "lifts": f"arm control {TEST}",
    "segments": f"arm control {TEST} notes difference p_difference",
    "arms": "arm n",
    "standings": "arm n",
    "decision": "cause",
    "looks": "number",
    "doubts": "check bearing sentence",
    "contrast": f"contrast {TEST}",
    "means": "arm n estimate std_error conf_low conf_high n_batches",
    "best": "arm n p_value could_be_best max_loss",
    "compare": f"arm control method {TEST}",
    "weights": "arm control batch n_treated n_control share estimate std_error raw_weight "
    "weight statistic used reason",
    "monitor": "arm control batch estimate p_value p_adjusted conf_low conf_high n_batches",
    "diagnose": "check arm statistic p_value ok detail severity",
    "cells": "batch arm n mean var m3",
    "summary": "arm n share mean std prob_best total total_if_even total_if_best",
    "allocate": "arm probability n",
}
# What stands for "nothing" in the columns that cannot hold NaN.
BLANKS = (
    dict.fromkeys(("n", "n_batches", "n_treated", "n_control"), 0)
    | dict.fromkeys(("used", "ok", "could_be_best"), False)
    | {"severity": "fault"}
)
# Telling pandas which columns are text, in its own default type, saves it the time to find out.
OWN_TEXT, TEXT = ("variance", "notes"), pd.Series([""]).dtype
FEW_ROWS = 20  # only in a frame this small does that time matter, or is its text worth keeping
# To a group key of that name, which earlier releases allowed. Any new column belongs here.
GIVE_WAY = ("notes", "severity", "difference", "p_difference")


def tidy(
    table: CellTable, groups: Ints, columns: Mapping[str, Any], give_way: Collection[str] = GIVE_WAY
) -> pd.DataFrame:
    """A new plain frame, with the group keys first."""
    if table.notes.in_every_frame and "notes" not in columns:
        columns = {**columns, "notes": table.notes.column(groups)}
    columns = {own_name(n, table.keys) if n in give_way else n: v for n, v in columns.items()}
    check_key_names(table.keys, columns)
    keys: dict[Any, Any] = {name: values.take(groups) for name, values in table.keys.items()}
    if keys:
        return pd.DataFrame({**keys, **columns}, index=pd.RangeIndex(len(groups)), copy=False)
    is_small = len(groups) <= FEW_ROWS and np.dtype(object) != TEXT
    by_position = {
        i: _as_text(tuple(values)).copy() if name in OWN_TEXT and is_small else values
        for i, (name, values) in enumerate(columns.items())
    }
    frame = pd.DataFrame(by_position, index=pd.RangeIndex(len(groups)), copy=False)
    frame.columns = _header(tuple(columns)).copy()
    return frame


@lru_cache
def _as_text(values: tuple[str, ...]) -> Any:
    """These repeat from call to call, and making them anew would take a twentieth of each."""
    return pd.Series(values, dtype=TEXT).array


@lru_cache
def _header(names: tuple[str, ...]) -> "pd.Index[Any]":
    """On a small frame, making this anew would take a twentieth of a call's time."""
    return pd.Index(names)


def arm_frame(
    table: CellTable, arms: Ints, columns: Mapping[str, Any], give_way: Collection[str] = GIVE_WAY
) -> pd.DataFrame:
    return tidy(table, table.arm_groups[arms], {"arm": table.arm_labels(arms), **columns}, give_way)


def own_columns(frame: pd.DataFrame, keys: list[Hashable]) -> pd.DataFrame:
    """Without the keys, and by their usual names: none ends in an underscore unless it gave way."""
    return frame.iloc[:, len(keys) :].rename(columns=lambda name: name.rstrip("_"))


def numbered(*frames: pd.DataFrame) -> list[Ints]:
    """A number for each row of each frame, in order of appearance. Equal rows get the same."""
    columns = list(range(frames[0].shape[1]))
    numbers: Any = np.zeros(sum(map(len, frames)), dtype=np.intp)
    if columns:
        stacked = pd.concat([frame.set_axis(columns, axis=1) for frame in frames if len(frame)])
        numbers = (
            stacked.groupby(columns, sort=False, observed=True, dropna=False).ngroup().to_numpy()
        )
    return np.split(numbers, np.cumsum([len(frame) for frame in frames])[:-1])


def matching_rows(wanted: pd.DataFrame, among: pd.DataFrame) -> Ints:
    """For each wanted row, the position of the equal one, or -1."""
    of_wanted, of_among = numbered(wanted, among)
    position = np.full(len(wanted) + len(among), -1)
    position[of_among] = np.arange(len(among))
    return position[of_wanted]


def check_key_names(keys: Iterable[Hashable], columns: Collection[str]) -> None:
    for name in keys:
        if name in columns:
            raise BolsError(
                f"the group key {show(name)} is also a column of the result. Group by what tells "
                f"experiments apart, under another name: df.rename(columns={{{show(name)}: ...}})."
            )


def blank_rows(
    frames: list[pd.DataFrame], method: str, keys: Mapping[Any, Any], notes: list[str]
) -> pd.DataFrame:
    """The frames, and then a row with no numbers for each of these groups."""
    own = dict.fromkeys([*COLUMNS[method].split(), "notes"])
    columns, notes_name = [*keys, *(own_name(name, keys) for name in own)], own_name("notes", keys)
    frame = (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=columns, dtype=float)
    )
    if not notes:
        return frame
    blanks: dict[Hashable, Any] = {own_name(name, keys): value for name, value in BLANKS.items()}
    result = {}
    for name, column in frame.items():
        values: Any = values_of(column)
        if name in keys or name == notes_name:
            added = pd.Series(keys.get(name, notes))
        elif method == "diagnose" and name in ("check", "detail"):
            added = pd.Series(notes if name == "check" else [BY_CODE[c].meaning for c in notes])
        elif name in blanks:
            added = pd.Series([blanks[name]] * len(notes))
        else:  # a nullable dtype keeps integer labels integers
            values = pd.array(values) if values.dtype.kind in "biu" else values
            added = pd.Series(take(values, [-1] * len(notes), allow_fill=True))
        result[name] = pd.concat([pd.Series(values), added], ignore_index=True) if frames else added
    return pd.DataFrame(result)


def cell_frame(table: CellTable) -> pd.DataFrame:
    """The cell table as a frame. Users store it, so its columns never change meaning."""
    table = table if table.moments.n.all() else table.take(table.moments.n > 0)
    moments = table.moments
    columns: dict[str, Any] = {
        "batch": table.batch.distinct.take(table.batch.codes),
        "arm": table.arm.distinct.take(table.arm.codes),
        "n": moments.n.astype(np.int64),
        "mean": moments.mean,
        "var": moments.variance,
        "m3": safe_divide(moments.cubes, moments.n),
    }
    if table.ratios is not None:
        defined = table.ratios.x > 0
        columns |= {
            name: np.where(defined, columns[name], np.nan) for name in ("mean", "var", "m3")
        }
        columns |= dict(zip(RATIO_COLUMNS, table.ratios[2:], strict=True))
    if table.late_rows is not None:
        columns["late_rows"] = table.late_rows.astype(np.int64)
    return tidy(table, table.group, columns)
