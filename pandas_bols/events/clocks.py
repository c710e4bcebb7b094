"""Put the times of the exposures, those of the events and ``until=`` on one clock."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, listing
from pandas_bols.inputs.parse.batches import NO_TIME, times_like
from pandas_bols.inputs.parse.columns import Column
from pandas_bols.inputs.parse.dates import SUMMER_TIME
from pandas_bols.inputs.parse.numbers import plain_number
from pandas_bols.inputs.parse.time_text import named_zones, offset_minutes
from pandas_bols.inputs.parse.times import as_times, epoch_unit

# Hours ahead of UTC. CST, IST, BST and AST are missing, since each is in wide use for two zones.
ZONE_HOURS = {
    "hst": -10, "akst": -9, "akdt": -8, "pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cdt": -5,
    "est": -5, "edt": -4, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12,
    "nzdt": 13,
}  # fmt: skip


class Times(NamedTuple):
    """A table's column of times."""

    column: Column
    times: pd.DatetimeIndex  # with an unknown zone, in its winter time
    kind: Literal["naive", "zoned", "epoch", "named", "unknown"]
    written: pd.DatetimeIndex | None = None  # the clock in the text, if that names its zone
    names: frozenset[str] = frozenset()


class Clocks(NamedTuple):
    exposures: pd.DatetimeIndex
    events: pd.DatetimeIndex
    until: pd.Timestamp | None
    unlike: str  # the warning, if it was assumed that the tables are in one zone
    may_differ_from_text: bool  # whether the exposures' times may have left their local clock


def on_one_clock(exposures: Column, events: Column, until: pd.Timestamp | None) -> Clocks:
    seen, happened, unlike = _read(exposures), _read(events), ""
    if happened.times.isna().all():
        happened = seen._replace(times=no_times(len(events.values), like=seen.times))
    elif (seen.kind == "naive") != (happened.kind == "naive"):
        check_zones(seen.kind == "zoned", happened.kind == "zoned")
        unlike = _assumption(seen, happened)
        seen, happened = (
            one if one.written is None else Times(one.column, one.written, "naive")
            for one in (seen, happened)
        )
    elif "unknown" in (seen.kind, happened.kind):
        _check_same_name(seen, happened)
    elif seen.kind == "epoch" and happened.times.tz is not None:
        happened = happened._replace(times=happened.times.tz_convert(None))
    elif happened.kind == "epoch" and seen.times.tz is not None:
        happened = happened._replace(times=happened.times.tz_localize("UTC"))
    may_differ = seen.written is not None or _is_text_in_utc(seen)
    return Clocks(seen.times, happened.times, _until(until, seen), unlike, may_differ)


def no_times(size: int, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return times_like(np.full(size, NO_TIME), like)


def check_zones(exposures_have_one: bool, events_have_one: bool) -> None:
    if exposures_have_one != events_have_one:
        with_zone, without = _this_and_other(exposures_have_one)
        raise BolsError(
            f"the times of the {with_zone} have a time zone, and those of the {without} have "
            f"none, so they cannot be compared. Give the {without} the zone in which they were "
            "logged, as with pd.to_datetime(...).dt.tz_localize(...)."
        )


def until_in_zone(until: pd.Timestamp | None, like: pd.DatetimeIndex) -> pd.Timestamp | None:
    """A time that the clock skips is the first after it, and one that it repeats is the earlier."""
    if until is None or (until.tz is None and like.tz is None):
        return until
    if like.tz is None:
        raise BolsError("until= has a time zone, and the tables' times have none. Give it without.")
    if until.tz is None:
        return until.tz_localize(like.tz, ambiguous=True, nonexistent="shift_forward")
    return until.tz_convert(like.tz)


def _is_text_in_utc(times: Times) -> bool:
    """Text whose offsets differ is read in UTC."""
    return times.column.values.dtype.kind == "O" and str(times.times.tz) == "UTC"


def _local_clock(seen: Times) -> pd.DatetimeIndex | None:
    """The times as they were written, if that was in one place, which no zone stands for."""
    if seen.written is not None or not _is_text_in_utc(seen):
        return seen.written
    try:
        written = as_times(seen.column, by_the_clock=True)
    except BolsError:  # of several places
        return None
    return written if written.tz is None else None


def _until(until: pd.Timestamp | None, seen: Times) -> pd.Timestamp | None:
    """With no zone of its own, it is on the clock of the latest exposure before it."""
    if until is None or seen.times.isna().all():
        return None
    if until.tz is not None:
        return until.tz_convert(None) if seen.kind == "epoch" else until_in_zone(until, seen.times)
    if (written := _local_clock(seen)) is None:
        return until_in_zone(until, seen.times)
    earlier = written.where(written <= until)
    nearest = int(earlier.argmax() if earlier.notna().any() else written.argmin())
    ahead = written[nearest] - seen.times[nearest].tz_localize(None)
    return (until - ahead.as_unit("s")).tz_localize(seen.times.tz)


def _read(column: Column) -> Times:
    has_value = np.zeros(0, bool) if column.values.dtype.kind == "M" else ~pd.isna(column.values)
    first = column.values[int(has_value.argmax())] if has_value.any() else None
    if isinstance(first, str) and (named := named_zones(column, first)) is not None:
        return _from_names(column, *named)
    times, number = as_times(column), plain_number(first)
    if number is not None and epoch_unit(number, number):
        return Times(column, times, "epoch")
    return Times(column, times, "naive" if times.tz is None else "zoned")


def _from_names(column: Column, written: pd.DatetimeIndex, zones: pd.Categorical) -> Times:
    names = frozenset(zones.categories)
    minutes = np.array(
        [60 * ZONE_HOURS[z] if z in ZONE_HOURS else offset_minutes(z) for z in zones.categories]
    )
    if is_unknown := np.isnan(minutes).any():
        minutes = np.array([60 * bool(SUMMER_TIME.fullmatch(zone)) for zone in zones.categories])
    times = written - minutes.astype("m8[m]").astype("m8[s]")[zones.codes]
    if is_unknown:
        return Times(column, times, "unknown", written, names)
    return Times(column, times.tz_localize("UTC"), "named", written, names)


def _check_same_name(seen: Times, happened: Times) -> None:
    """A zone that is not known does no harm if all times are in it, in summer or in winter."""
    names = seen.names | happened.names
    zones = {"gmt" if name == "bst" else re.sub("[sd]t$", "t", name) for name in names}
    if seen.names and happened.names and len(zones) == 1:
        return
    raise BolsError(
        f"the tables' times name their zones ({listing(sorted(map(str.upper, names)))}) in a way "
        "that does not tell how far apart they are. Give both their zones, as with "
        "pd.to_datetime(...).dt.tz_localize(...) on the text without the names."
    )


def _assumption(seen: Times, happened: Times) -> str:
    with_zone, without = _this_and_other(seen.kind != "naive")
    names = listing(sorted(map(str.upper, seen.names | happened.names)))
    zone = names or "UTC, as epoch numbers are"
    return (
        f"the times of the {with_zone} are in {zone}. Those of the {without} have no zone, and "
        "were taken to be in the same. Give them the zone in which they were logged, as with "
        "pd.to_datetime(...).dt.tz_localize(...)."
    )


def _this_and_other(is_exposures: bool) -> tuple[str, str]:
    return ("exposures", "events") if is_exposures else ("events", "exposures")
