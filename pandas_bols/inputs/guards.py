"""Refuse frames that can be read, but cannot be what the caller meant."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, counted, show
from pandas_bols.inputs.columns import COUNTS_HINT, Values
from pandas_bols.inputs.labels import Labels
from pandas_bols.moments import Floats, Ints

MAX_ARMS = 10_000  # in one experiment
MAX_BATCHES = 1_000_000  # in one experiment
_NOT_AN_ARM = "Is it a user id? Name the treatment with arm=."


def check_limits(group: Ints, batch: Labels, arm: Labels, names: tuple[Hashable, Hashable]) -> None:
    if _most_per_group(group, arm, MAX_ARMS) > MAX_ARMS:
        raise BolsError(
            f"column {show(names[1])} has more than {MAX_ARMS:,} different arms, which is the "
            f"limit for one experiment. {_NOT_AN_ARM}"
        )
    if _most_per_group(group, batch, MAX_BATCHES) > MAX_BATCHES:
        raise BolsError(
            f"column {show(names[0])} has more than {MAX_BATCHES:,} different batches, which is "
            f"the limit for one experiment. {_coarser(names[0])}"
        )


def _most_per_group(group: Ints, labels: Labels, limit: int) -> int:
    size = len(labels.distinct) + 1
    if size <= limit:
        return size
    pairs = pd.unique((group + 1) * size + labels.codes + 1)
    return int(np.bincount(pairs // size).max())


def check_batches(batch: Labels, rows: Floats, name: Hashable) -> None:
    """Refuse a batch column that numbers or stamps single rows."""
    batches, total = len(batch.distinct), rows.sum()
    if batches < 2 or total >= 10 * batches:
        return
    if (batches >= 10 and total < 1.5 * batches) or _has_seconds(batch.distinct):
        example = batch.distinct[0]
        raise BolsError(
            f"column {show(name)} has {counted(batches, 'different value')} in "
            f"{counted(total, 'row')}, such as {show(example)}, so it "
            f"holds raw timestamps or ids, not batches. {_coarser(name)}"
        )


def _has_seconds(labels: Values) -> bool:
    """Whether the labels are times that differ in their seconds."""
    seconds = pd.Series(labels[:50]).astype(str).str.extract(r"\d:\d\d:(\d\d[.\d]*)")[0]
    return seconds.nunique() > 1


def _coarser(name: Hashable) -> str:
    return (
        "A batch is a period in which the allocation stood still. For daily batches use "
        f"df.assign(batch=pd.to_datetime(df[{show(name)}]).dt.floor('D'))."
    )


def check_rows(n: Floats, arm: Labels, name: Hashable) -> None:
    """Refuse rows that do not share their arms, or their cells. `n` counts each cell's."""
    arms = len(arm.distinct)
    if arms >= 20 and n.sum() < 1.5 * arms:
        raise BolsError(
            f"column {show(name)} has {arms:,} different arms in {counted(n.sum(), 'row')}. "
            f"{_NOT_AN_ARM}"
        )
    if len(n) > 1 and n.max() == 1:
        raise BolsError(
            "each batch and arm has one row, so this looks like an already aggregated table, not "
            f"one row per unit. {COUNTS_HINT} If the rows really are single units, go through "
            "df.bols.cells()."
        )
