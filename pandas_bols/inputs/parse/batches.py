"""Batches given as a `pd.Grouper` or a Series, and times that look alike but are not."""

import copy
import datetime
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.parse.columns import Column, Values, values_of


def aligned(series: "pd.Series[Any]", frame: pd.DataFrame) -> Column:
    """The Series in the order of the frame's rows. As in pandas, the index decides."""
    if not series.index.equals(frame.index):
        if not (series.index.is_unique and frame.index.isin(series.index).all()):
            raise BolsError(
                "the Series given as batch= does not line up with the frame's index. Make it from "
                "the same frame, or put its values in a column first."
            )
        series = series.reindex(frame.index)
    return Column("batch" if series.name is None else series.name, values_of(series))


def as_times(column: Column) -> pd.DatetimeIndex:
    name, values = column.name, with_offsets(column.values)
    kind = pd.api.types.infer_dtype(values[:100], skipna=True)
    if values.dtype.kind != "M" and kind not in ("datetime", "date"):
        raise BolsError(
            f"a pd.Grouper with freq= needs times, and column {show(name)} has the type "
            f"{values.dtype}. Convert it first, with pd.to_datetime."
        )
    if isinstance(values.dtype, pd.ArrowDtype):
        import pyarrow as pa

        return pd.DatetimeIndex(pa.array(values).to_pandas())
    return pd.DatetimeIndex(values)


def binned(times: pd.DatetimeIndex, grouper: Any) -> Values:
    """Each time's period. pandas cuts the sorted times, so its rules for zones and DST hold."""
    grouper = copy.copy(grouper)  # pandas stores state on it
    grouper.key, grouper.level = "time", None
    order = times.dropna().sort_values()
    if order.empty:
        return times.array
    sizes = pd.DataFrame({"time": order}).groupby(grouper).size()
    sizes = sizes[sizes > 0]
    last = order.take(sizes.cumsum().to_numpy() - 1)
    period = np.searchsorted(last.to_numpy(np.int64), times.to_numpy(np.int64))
    labels: Values = sizes.index.array
    return take(labels, np.where(times.isna(), -1, period), allow_fill=True)


def with_offsets(values: Values) -> Values:
    """Python datetimes with a zone as pandas times.

    Python takes the two 01:00 hours at the end of daylight saving for equal.
    """
    if values.dtype != object:
        return values
    first = next((value for value in values[:1000] if not pd.isna([value]).all()), None)
    if not isinstance(first, datetime.datetime) or first.tzinfo is None:
        return values
    if not all(getattr(value, "tzinfo", None) for value in values[pd.notna(values)]):
        return values
    times = pd.to_datetime(np.asarray(values), utc=True, cache=False)
    return times.tz_convert(first.tzinfo).array
