"""Times that are written as text, and times whose offsets from UTC differ."""

import datetime
import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.parse.columns import Column, normalize_label
from pandas_bols.inputs.parse.dates import SUMMER_TIME, read_dates
from pandas_bols.inputs.parse.numbers import NO_VALUE
from pandas_bols.notes import Note

_ZONE = r"z|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?(?: utc)?|utc|gmt|(?!oct|sept|sat)[a-z]{1,4}[tz]"
_PARTS = (
    r"^(?P<date>.*?)(?:(?:[t ,]| at )+(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]\.?m\.?)?"
    rf" ?(?P<zone>{_ZONE})?(?P<year> \d{{4}})?)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z| UTC|[+-]\d\d(?::?\d\d)?|)")
_OFFSET = re.compile(r"(?:utc|gmt|z)?(?:([+-])(\d\d?):?(\d\d)?)?(?: utc)?")
SHORTEST_SEASON = pd.Timedelta(days=21)  # no zone changes its offset twice within this time


def unreadable_times(
    name: Hashable, found: str, fix: str = "", row: int | None = None
) -> BolsError:
    fix = fix or "Correct it, or convert it with pd.to_datetime(..., format=...)."
    return Note.UNREADABLE_TIMES.error(
        f"this needs times, and column {show(name)} {found}. {fix}", row
    )


def times_at(times: pd.DatetimeIndex, codes: Ints) -> pd.DatetimeIndex:
    """A code of -1 gives NaT."""
    return pd.DatetimeIndex(times.array.take(codes, allow_fill=True))


def from_text(name: Hashable, text: "pd.Series[Any]", by_the_clock: bool) -> pd.DatetimeIndex:
    if (times := _plain_iso(text)) is not None:
        return times
    codes, clock, zones = _clocks_and_zones(name, text)
    return times_at(_in_zones(name, clock, zones, by_the_clock), codes)


def named_zones(column: Column, first: str) -> tuple[pd.DatetimeIndex, pd.Categorical] | None:
    """Each row's clock and zone, if the text has names such as EST. `first` is one value."""
    parts = re.match(_PARTS, str(normalize_label(first)))
    if parts is None or not (parts["zone"] or "").isalpha() or _ISO.fullmatch(first):
        return None
    codes, clock, zones = _clocks_and_zones(column.name, pd.Series(column.values, copy=False))
    named = pd.Categorical(zones)
    if not any(math.isnan(offset_minutes(zone)) for zone in named.categories):
        return None
    return times_at(clock, codes), named.take(codes, allow_fill=True)


def _clocks_and_zones(
    name: Hashable, text: "pd.Series[Any]"
) -> tuple[Ints, pd.DatetimeIndex, "pd.Series[Any]"]:
    """Each row's place among the distinct texts, and what those say."""
    codes, distinct = pd.factorize(text)
    texts = pd.Series([normalize_label(value) for value in distinct.tolist()], dtype=object)
    texts = texts.where(~texts.isin([*NO_VALUE, "nan", "nat"]))
    parts = texts.str.extract(_PARTS)
    dates, time = _dates(name, parts["date"] + parts["year"].fillna("")), _time_of_day(parts)
    try:
        clock = dates + time
    except (pd.errors.OutOfBoundsDatetime, OverflowError):  # nanoseconds end in 2262
        clock = dates + time.as_unit("us")
    if (bad := clock.isna() & texts.notna().to_numpy()).any():
        raise unreadable_times(name, f"holds {show(distinct[int(bad.argmax())])}")
    if parts["zone"].notna().any() and np.any(parts["zone"].isna().to_numpy() & clock.notna()):
        raise unreadable_times(name, "mixes times that have a zone with times that have none")
    return codes, clock, parts["zone"]


def _plain_iso(text: "pd.Series[Any]") -> pd.DatetimeIndex | None:
    """The usual log, which is read fast: ISO 8601 throughout, with one offset or none."""
    match = _ISO.fullmatch(text.iloc[int(text.isna().to_numpy().argmin())])
    if match is None:
        return None
    if suffix := match[1]:
        if not text.str.endswith(suffix, na=True).all():
            return None
        text = text.str.slice(stop=-len(suffix))
    try:
        times = _naive_iso(text)
    except ValueError:
        return None
    return (
        times.tz_localize(fixed_zone(offset_minutes(suffix.strip().lower()))) if suffix else times
    )


def _naive_iso(text: "pd.Series[Any]") -> pd.DatetimeIndex:
    """Raises a ValueError if any value is something else."""
    if isinstance(text.array, pd.arrays.ArrowExtensionArray):
        import pyarrow as pa

        return pd.DatetimeIndex(pa.array(text.array).cast(pa.timestamp("ns")).to_pandas())
    if text.str.contains(r":.*[-+Z]", na=False).any():
        raise ValueError("some of the times have a zone")
    return pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601"))


def _dates(name: Hashable, texts: "pd.Series[Any]") -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(texts)
    dates = read_dates(distinct.tolist())
    if dates is None:
        return pd.DatetimeIndex(np.full(len(texts), "NaT", dtype="M8[s]"))
    if dates.ambiguous:
        raise Note.UNREADABLE_TIMES.error(f"in column {show(name)}, {dates.ambiguous}")
    if dates.yearless:
        raise unreadable_times(name, f"holds dates with no year, such as {show(distinct[0])}")
    return times_at(dates.times.tz_localize(None), codes)


def _time_of_day(parts: pd.DataFrame) -> pd.TimedeltaIndex:
    hour, minute, second = (
        parts[name].astype("string").str.replace(",", ".").fillna("0").to_numpy(np.float64)
        for name in ("hour", "minute", "second")
    )
    half = parts["half"].astype("string").fillna("").str[:1].to_numpy(str)
    possible = (hour <= np.where(half == "", 24, 12)) & (minute < 60) & (second < 61)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    nanoseconds = np.round((3600 * hour + 60 * minute + second) * 1e9).astype(np.int64)
    return pd.TimedeltaIndex(
        np.where(possible, nanoseconds.view("m8[ns]"), np.timedelta64("NaT", "ns"))
    )


def offset_minutes(zone: str) -> float:
    """A zone's offset from UTC, or NaN if it is only named."""
    match = _OFFSET.fullmatch(zone)
    if match is None:
        return math.nan
    sign, hours, minutes = match.groups("0")
    return (60 * int(hours) + int(minutes)) * (-1 if sign == "-" else 1)


def fixed_zone(minutes: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(minutes=float(minutes)))


def _in_zones(
    name: Hashable, clock: pd.DatetimeIndex, zones: "pd.Series[Any]", by_the_clock: bool
) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(zones)
    if not len(distinct):
        return clock
    minutes = np.array([offset_minutes(zone) for zone in distinct])
    if not np.isnan(minutes).any():
        instants = clock - pd.to_timedelta(minutes[codes], unit="min")
        return with_offsets(name, instants, minutes[codes], by_the_clock)
    # A name such as CST stands for several zones, so only the local clock is known.
    summer = np.array([bool(SUMMER_TIME.fullmatch(zone)) for zone in distinct])
    if len(distinct) > len(set(summer)):
        raise unreadable_times(name, f"names several zones ({listing(map(show, distinct), 4)})")
    if by_the_clock or len(distinct) == 1:
        return clock
    return pd.DatetimeIndex(clock - pd.to_timedelta(1 * summer[codes], unit="h"))


def with_offsets(
    name: Hashable, utc: pd.DatetimeIndex, minutes: Floats, by_the_clock: bool
) -> pd.DatetimeIndex:
    """Instants, each of which was written with its own offset.

    Offsets that change with the season are of one place, whose clock makes the days. Offsets that
    alternate are of several places, and nothing says whose midnight is meant.
    """
    offsets = pd.Series(minutes, index=utc)[utc.notna()].sort_index(kind="stable")
    if offsets.nunique() == 1:
        return utc.tz_localize("UTC").tz_convert(fixed_zone(offsets.iloc[0]))
    if not by_the_clock:
        return utc.tz_localize("UTC")
    changes = offsets.index[offsets.diff().fillna(0) != 0].to_series()
    if (changes.diff() < SHORTEST_SEASON).any() or offsets.max() - offsets.min() > 60:
        raise unreadable_times(
            name,
            "has times from several zones, so it is not clear where a day begins",
            "Convert it to the zone in which the split was changed, with "
            "pd.to_datetime(..., utc=True).dt.tz_convert(zone).",
        )
    return utc + pd.to_timedelta(minutes, unit="min")
