"""The arguments of `attribute`, checked, and what it counts along the way."""

import contextlib
import copy
import datetime
import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.parse.columns import Columns
from pandas_bols.options import Names, check_number, name_list

Pair: TypeAlias = Hashable | tuple[Hashable, Hashable] | list[Hashable]
Window: TypeAlias = str | datetime.timedelta | np.timedelta64
Moment: TypeAlias = str | datetime.date | np.datetime64 | None


class Rules(NamedTuple):
    """A name that has an `event_` twin is of a column of the exposures."""

    unit: Hashable
    event_unit: Hashable
    time: Hashable
    event_time: Hashable
    window: pd.Timedelta
    values: list[Hashable]
    cap: float | None
    until: pd.Timestamp | None
    batch: Any
    arm: Hashable

    @classmethod
    def of(
        cls,
        unit: Pair,
        time: Pair,
        window: Window,
        value: Names,
        cap: float | None,
        until: Moment,
        batch: Any,
        arm: Hashable,
    ) -> "Rules":
        if cap is not None:
            check_number("cap", cap, low=0)
        if cap is not None and value is None:
            raise BolsError("cap= limits each unit's sum of value=. Name that column too.")
        if getattr(batch, "origin", None) in ("end", "end_day"):
            raise BolsError("with that origin, a later night would move every batch. Leave it out.")
        values = list(dict.fromkeys(name_list(value)))
        return cls(
            *_pair("unit", unit),
            *_pair("time", time),
            _window(window),
            values,
            cap,
            _until(until),
            batch,
            arm,
        )

    def spelled(self, exposures: Columns, events: Columns) -> "Rules":
        """With the tables' own spellings. The arm is optional unless it was named."""

        def find(columns: Columns, role: str, name: Hashable) -> Any:
            if name not in columns:
                table = "events" if columns is events else "exposures"
                pair = f" If their names differ, give a pair: {role}=(in exposures, in events)."
                hint = pair if role in ("unit", "time") else ""
                raise BolsError(f"{role}=: the {table} have {columns.not_found(name)}{hint}")
            return columns.spelling(name)

        batch = self.batch
        if self.cuts_times:
            batch = copy.copy(batch)
            batch.key = find(exposures, "batch", batch.key or batch.level or self.time)
        elif isinstance(batch, pd.Grouper):
            batch = find(exposures, "batch", cast(Any, batch).key)
        elif batch is not None and not isinstance(batch, pd.Series):
            batch = find(exposures, "batch", batch)
        arm = "arm" if self.arm is None and "arm" in exposures else self.arm
        return self._replace(
            unit=find(exposures, "unit", self.unit),
            event_unit=find(events, "unit", self.event_unit),
            time=find(exposures, "time", self.time),
            event_time=find(events, "time", self.event_time),
            values=[find(events, "value", name) for name in self.values],
            batch=batch,
            arm=None if arm is None else find(exposures, "arm", arm),
        )

    @property
    def cuts_times(self) -> bool:
        return isinstance(self.batch, pd.Grouper) and getattr(self.batch, "freq", None) is not None

    @property
    def new_columns(self) -> list[Hashable]:
        has_batch = self.batch is None or (isinstance(self.batch, str) and self.batch == "batch")
        return [*([] if has_batch else ["batch"]), "converted", "events", *self.values]

    def kept_columns(self, names: list[Any], is_empty: Callable[[Any], bool]) -> list[Any]:
        """The exposures' columns. An empty one gives way, as when both tables are from one log."""
        new = self.new_columns
        taken = [name for name in names if name in new and not is_empty(name)]
        if taken or len(set(new)) < len(new):
            name = (taken or [name for name in new if new.count(name) > 1])[0]
            raise BolsError(
                f"the result gets a column {show(name)}, and the "
                f"{'exposures' if taken else 'events'} have one of that name. Rename or drop it "
                "first."
            )
        return [name for name in names if name not in new]


def _pair(role: str, names: Pair) -> tuple[Hashable, Hashable]:
    if isinstance(names, tuple | list) and len(names) == 2:
        return names[0], names[1]
    if names is None or isinstance(names, tuple | list) or not pd.api.types.is_hashable(names):
        raise BolsError(
            f"{role}= takes a column name, or a pair of them: (in exposures, in events)."
        )
    return names, names


def _window(window: Window) -> pd.Timedelta:
    """A bare number would be taken for nanoseconds."""
    has_unit = isinstance(window, datetime.timedelta | np.timedelta64) or (
        isinstance(window, str) and re.search("[a-zA-Z:]", window)
    )
    with contextlib.suppress(ValueError):
        if has_unit and (length := pd.Timedelta(window)) >= pd.Timedelta(0):
            return length
    raise BolsError(
        f"window={show(window)} cannot be used. Give a length of time, such as '3D' or '12h'."
    )


def _until(until: Moment) -> pd.Timestamp | None:
    if until is None:
        return None
    iso = isinstance(until, str) and re.match(r"\d{4}-\d\d-\d\d", until)
    with contextlib.suppress(ValueError):
        if (iso or isinstance(until, datetime.date | np.datetime64)) and not pd.isna(
            moment := pd.Timestamp(until)
        ):
            return moment
    raise BolsError(f"until={show(until)} cannot be used. Give a time, such as '2026-03-16 00:00'.")


def check_zones(rules: Rules, exposures_have_one: bool, events_have_one: bool) -> None:
    if exposures_have_one != events_have_one:
        with_zone, without = (
            ("exposures", "events") if exposures_have_one else ("events", "exposures")
        )
        raise BolsError(
            f"the times of the {with_zone} have a time zone, and those of the {without} have "
            f"none, so they cannot be compared. Give the {without} the zone in which they were "
            "logged, as with dt.tz_localize(...)."
        )
    if rules.until is not None and rules.until.tz is not None and not exposures_have_one:
        raise BolsError("until= has a time zone, and the tables' times have none. Give it without.")


class Counts(NamedTuple):
    """What went by. The counts of parts of the data add up."""

    incomplete_exposures: int = 0
    incomplete_events: int = 0
    events_without_value: int = 0
    repeated_events: int = 0
    units: int = 0
    in_several_arms: int = 0
    tied: int = 0  # units whose first exposures share their time, and differ in their arm
    of_known_units: int = 0  # events
    in_window: int = 0  # events


class Tally(NamedTuple):
    """What the checks of `attribute` look at."""

    rules: Rules
    counts: Counts
    kept: int  # units
    exposure_span: pd.DatetimeIndex  # the first and the last time
    event_span: pd.DatetimeIndex
    events: int
    events_after_exposures: int
    groups_without_events: int
