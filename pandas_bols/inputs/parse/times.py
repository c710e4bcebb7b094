"""Read a column as times, where only one reading is plausible: times, numbers or text."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_bols.inputs.parse.columns import Column, Values, values_of
from pandas_bols.inputs.parse.numbers import numbers_or_none
from pandas_bols.inputs.parse.time_text import from_text, times_at, unreadable_times, with_offsets

# Ticks of each unit in a second. The numbers from 1989 to 2096 do not overlap between the units.
TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
EPOCH_SECONDS = 6e8, 4e9
SERIAL_DAYS = 32_874, 73_050  # a spreadsheet's numbers for the years 1990 to 2099
SERIAL_ORIGIN = pd.Timestamp("1899-12-30")
DIGIT_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def as_times(column: Column, by_the_clock: bool = False) -> pd.DatetimeIndex:
    """The column as times, not copied if it has them already.

    If its offsets from UTC differ, the times are in UTC or, with `by_the_clock`, as the local
    clock showed them.
    """
    name, values = column
    if isinstance(values, pd.Categorical):
        used = values.remove_unused_categories()
        times = as_times(Column(name, values_of(used.categories)), by_the_clock)
        return times_at(times, used.codes)
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M" and isinstance(values.dtype, pd.ArrowDtype):
        import pyarrow as pa

        return pd.DatetimeIndex(pa.array(values).to_pandas())
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values, copy=False)
    if values.dtype.kind in "iuf":
        return _from_numbers(name, values)
    if pd.isna(values).all():
        return pd.DatetimeIndex(np.full(len(values), "NaT", dtype="M8[s]"))
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in ("datetime", "date"):
        return _from_objects(name, np.asarray(values), by_the_clock)
    if kind == "string" and not _is_number(values[int(pd.isna(values).argmin())]):
        return from_text(name, pd.Series(values, copy=False), by_the_clock)
    numbers = numbers_or_none(values, name) if values.dtype.kind != "b" else None
    if numbers is None:
        raise unreadable_times(name, f"has the type {values.dtype}, and values that are no times")
    return _from_numbers(name, numbers)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"\s*\d+(\.\d+)?\s*", text))


def epoch_unit(low: float, high: float) -> str | None:
    """The unit in which numbers from `low` to `high` are times of our era."""
    first, last = EPOCH_SECONDS
    fits = (u for u, per in TICKS_PER_SECOND.items() if first * per <= low <= high <= last * per)
    return next(fits, None)


def _from_numbers(name: Hashable, values: Values) -> pd.DatetimeIndex:
    numbers = pd.Series(values, copy=False)
    low, high = numbers.min(), numbers.max()
    if pd.isna(low):
        return pd.DatetimeIndex(np.full(len(values), "NaT", dtype="M8[s]"))
    unit, as_digits = epoch_unit(low, high), _from_digits(numbers, low, high)
    if unit and as_digits is not None:
        raise unreadable_times(
            name,
            f"holds numbers like {low:.0f}, which may be hours written as YYYYMMDDHH, or seconds "
            "since 1970",
            "Convert it with pd.to_datetime, and either format='%Y%m%d%H' or unit='s'.",
        )
    if as_digits is not None:
        return as_digits
    if unit and isinstance(values, np.ndarray) and values.dtype.kind in "iu":
        ticks = values.astype(np.int64, copy=False)
        return pd.DatetimeIndex(ticks.view(f"M8[{unit}]"), copy=False)
    if unit:
        return _since(pd.Timestamp(0), numbers, 1 / TICKS_PER_SECOND[unit], "us")
    if SERIAL_DAYS[0] <= low <= high <= SERIAL_DAYS[1]:
        return _since(SERIAL_ORIGIN, numbers, 86_400, "ms")
    raise unreadable_times(
        name,
        f"holds numbers from {low:.15g} to {high:.15g}, which are not all epoch times of one unit, "
        "nor all spreadsheet serials",
        "Correct the stray ones, or convert it with pd.to_datetime(..., unit=...).",
    )


def _since(
    origin: pd.Timestamp, numbers: "pd.Series[Any]", seconds_each: float, unit: str
) -> pd.DatetimeIndex:
    """Rounded to the `unit`, since a float cannot hold midnight exactly."""
    ticks = numbers.to_numpy(np.float64, na_value=np.nan) * (seconds_each * TICKS_PER_SECOND[unit])
    steps = np.round(np.nan_to_num(ticks)).astype(np.int64).view(f"m8[{unit}]")
    times = origin.to_datetime64().astype(f"M8[{unit}]") + steps
    return pd.DatetimeIndex(pd.Series(times).where(~np.isnan(ticks)))


def _from_digits(numbers: "pd.Series[Any]", low: float, high: float) -> pd.DatetimeIndex | None:
    """Numbers such as 20260302, if every one of them spells a time."""
    first, last = f"{low:.0f}", f"{high:.0f}"
    if (
        len(first) not in DIGIT_FORMATS
        or len(last) != len(first)
        or not "1990" < first <= last < "21"
    ):
        return None
    codes, distinct = pd.factorize(numbers)
    if np.any(distinct.to_numpy(np.float64) % 1 > 0):
        return None
    texts = distinct.astype(np.int64).astype(str)
    times = pd.to_datetime(texts, format=DIGIT_FORMATS[len(first)], errors="coerce")
    return None if times.hasnans else times_at(times, codes)


def _from_objects(name: Hashable, values: NDArray[Any], by_the_clock: bool) -> pd.DatetimeIndex:
    """Python dates and datetimes."""
    known = ~pd.isna(values)
    zones = {getattr(value, "tzinfo", None) for value in values[known]}
    if zones == {None}:
        return pd.DatetimeIndex(values)
    if None in zones:
        raise unreadable_times(name, "mixes times that have a zone with times that have none")
    instants = pd.to_datetime(values, utc=True, cache=False)
    if len(set(map(str, zones))) == 1:
        return instants.tz_convert(zones.pop())
    offsets = np.zeros(len(values))
    offsets[known] = [value.utcoffset().total_seconds() / 60 for value in values[known]]
    return with_offsets(name, instants.tz_localize(None), offsets, by_the_clock)


def exact_labels(column: Column) -> Values:
    """Batch labels, with Python datetimes that have a zone turned into pandas times.

    Python takes the two 01:00 hours at the end of daylight saving for equal.
    """
    values = column.values
    if values.dtype != object or pd.api.types.infer_dtype(values, skipna=True) != "datetime":
        return values
    zones = [value.tzinfo for value in values[pd.notna(values)]]
    if not zones or not all(zones):
        return values
    return pd.to_datetime(np.asarray(values), utc=True, cache=False).tz_convert(zones[0]).array
