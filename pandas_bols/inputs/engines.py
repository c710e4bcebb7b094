"""Aggregate inside Polars, PyArrow, DuckDB, Dask or Spark, through Narwhals."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.columns import Columns
from pandas_bols.inputs.numbers import WORDS, check_finite
from pandas_bols.inputs.table import CellTable, Reader
from pandas_bols.moments import from_sums, no_rows, stack
from pandas_bols.options import Options

_CAST = "Cast it to a number or a boolean in the engine first."


def read_any(frame: Any, names: Options, by: list[Hashable]) -> CellTable:
    """The cell table of a pandas frame or of another engine's."""
    if isinstance(frame, pd.DataFrame):
        return _reader(frame, names, by).cells()
    table = _lazy(frame)
    header = Columns(pd.DataFrame(columns=table.collect_schema().names()))
    roles = [*(("by", name) for name in by), ("batch", names.batch), ("arm", names.arm)]
    keys = [header.spelling(role, name) for role, name in roles]
    outcome = header.spelling("outcome", names.outcome)
    if len({*keys, outcome}) <= len(keys):
        raise BolsError("by=, batch=, arm= and outcome= name a column twice. Name each once.")
    sums = _sums(table, keys, outcome)
    labels = pd.DataFrame({key: sums[f"key{i}"] for i, key in enumerate(keys)})
    rows, n, origin, high, *powers = (
        sums[name].to_numpy(np.float64, na_value=np.nan)
        for name in ("rows", "n", "origin", "high", "first", "second", "third")
    )
    if np.isinf(high).any() and not table.collect_schema()[outcome].is_numeric():
        raise BolsError(
            f"column {show(outcome)} holds text other than yes/no or true/false. {_CAST}"
        )
    check_finite(np.append(origin, high), outcome)
    # As in the pandas pass, rows with no outcome form cells of their own, with a NaN mean.
    gaps = no_rows(len(n))._replace(n=rows - n, mean=np.full(len(n), np.nan))
    parts = stack([from_sums(origin, n, *powers), gaps])
    present = np.flatnonzero(parts.n)
    reader = _reader(labels, names, by)
    return reader.assemble(present % len(n), parts.take(present), whole=False)[0]


def _reader(frame: pd.DataFrame, names: Options, by: list[Hashable]) -> Reader:
    keys = [Columns(frame).spelling("by", name) for name in by]
    return Reader(frame.groupby(keys, observed=True) if keys else frame, names)


def _lazy(frame: Any) -> Any:
    try:
        import narwhals.stable.v2 as nw
    except ImportError:
        raise ImportError(
            "reading other engines needs Narwhals and PyArrow. Install the 'engines' extra, or "
            "run: pip install narwhals pyarrow"
        ) from None
    try:
        return nw.from_native(frame).lazy()
    except TypeError:
        raise BolsError(
            f"cannot read a {type(frame).__name__}. Give a pandas, Polars, Dask or PySpark frame, "
            "a PyArrow table or a DuckDB relation, and name any groups with by=."
        ) from None


def _as_number(table: Any, outcome: Any) -> Any:
    """The outcome as floats. Text may be yes/no or true/false; any other becomes infinite."""
    import narwhals.stable.v2 as nw

    dtype, column = table.collect_schema()[outcome], nw.col(outcome)
    if dtype.is_numeric() or dtype == nw.Boolean:
        return column.cast(nw.Float64)
    if dtype != nw.String:
        raise BolsError(f"column {show(outcome)} has type {dtype}. {_CAST}")
    text = column.str.strip_chars().str.to_lowercase().fill_null("")
    number = nw.lit(np.inf, nw.Float64)
    for word, value in WORDS.items():
        number = nw.when(text == word).then(nw.lit(value, nw.Float64)).otherwise(number)
    return number


def _sums(table: Any, columns: list[Any], outcome: Any) -> pd.DataFrame:
    """Sums of powers around each cell's least value, which takes two scans and no rows.

    Engines' own variances are not all stable far from 0.
    """
    import narwhals.stable.v2 as nw

    keys = [f"key{i}" for i in range(len(columns))]
    y, d = nw.col("y"), nw.col("d")
    rows = table.select(
        *(nw.col(column).alias(key) for column, key in zip(columns, keys, strict=True)),
        y=_as_number(table, outcome),
    ).with_columns(y=y.fill_nan(None))
    origins = rows.group_by(keys, drop_null_keys=True).agg(origin=y.min())
    sums = (
        rows.join(origins, on=keys, how="left")
        .with_columns(d=y - nw.col("origin"))
        .with_columns(second=d * d, third=d * d * d)
        .group_by(keys)
        .agg(
            nw.col("origin").max(),
            nw.col("second", "third").sum(),
            rows=nw.len(),
            n=y.count(),
            high=y.max(),
            first=d.sum(),
        )
    )
    if table.implementation.is_polars():  # its Categorical, unlike its Enum, has no fixed order
        sums = sums.with_columns(nw.selectors.categorical().cast(nw.String))
    frame: pd.DataFrame = sums.collect().to_pandas()
    return frame
