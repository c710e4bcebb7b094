"""Polars, and what DuckDB and Spark share with it, through Narwhals."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import from_sums, no_rows
from pandas_bols.arrays.numeric import Floats
from pandas_bols.arrays.ratios import RatioSums
from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.advice.call import Call
from pandas_bols.inputs.engines.common import (
    ONE_BATCH,
    LabelledParts,
    Ranks,
    Roles,
    SummingEngine,
    needs_times,
    stack_parts,
)
from pandas_bols.inputs.engines.in_memory import as_arrow, column_to_pandas
from pandas_bols.inputs.parse.numbers import LARGEST, WORDS
from pandas_bols.inputs.source import Parts
from pandas_bols.notes import Note

_CAST = "Cast it to a number or a boolean in the engine first."


class LazyEngine(SummingEngine):
    """Columns go by position here, since engines differ on case and on dots in names."""

    def __init__(self, frame: Any, names: list[Any] | None = None) -> None:
        """With `names`, the frame's columns go by position already."""
        self._nw, self._frame = narwhals(), frame
        try:
            self._table = self._nw.from_native(frame).lazy()
        except TypeError:
            raise BolsError(
                f"cannot read a {type(frame).__name__}. Give a pandas, Polars, Dask or PySpark "
                "frame, a PyArrow table or a DuckDB relation, and name any groups with by=."
            ) from None
        self.names = names or self._table.collect_schema().names()
        if names is None:
            self._table = self._table.rename(
                dict(zip(self.names, positions(self.names), strict=True))
            )
        self._types = dict(zip(self.names, self._table.collect_schema().dtypes(), strict=True))
        self._types[ONE_BATCH] = self._nw.Int64

    # What `attribute` needs beyond the sums. DuckDB and Spark have their own of the last four.

    def type_of(self, name: Any) -> Any:
        return self._types[name]

    def comparable_columns(self) -> list[str]:
        """The positions of the columns that can be sorted and grouped by."""
        opaque = self._nw.Object, self._nw.Unknown
        types = zip(positions(self.names), map(self.type_of, self.names), strict=True)
        return [column for column, kind in types if not (kind.is_nested() or kind in opaque)]

    def has_zone(self, name: Any) -> bool:
        dtype = self._types[name]
        if dtype not in (self._nw.Datetime, self._nw.Date):
            raise needs_times(name, dtype)
        return getattr(dtype, "time_zone", None) is not None

    def select(self, **columns: Any) -> Any:
        return self._table.select(**columns)

    def has_any(self, condition: Any) -> bool:
        """Whether some row meets the condition."""
        meets = self.select(meets=condition).filter(self._nw.col("meets"))
        return not self.to_pandas(meets.head(1)).empty

    def is_empty(self, name: Any) -> bool:
        column = self.column(name)
        column = column.fill_nan(None) if self._types[name].is_float() else column
        return not self.has_any(~column.is_null())

    def fraction_as_text(self, column: Any) -> Any:
        return column.cast(self._nw.String)

    def with_microseconds(self, name: Any, alias: str) -> Any:
        """The table, with this column's times as integers."""
        times = self.column(name)
        times = times.cast(self._nw.Datetime("us")) if self._types[name] == self._nw.Date else times
        return self._table.with_columns(times.dt.timestamp("us").alias(alias))

    def from_pandas(self, frame: pd.DataFrame, types: dict[str, Any]) -> Any:
        """A small table that can be joined to this one, on the columns of these types."""
        backend = self._nw.get_native_namespace(self._table)
        table = self._nw.from_arrow(as_arrow(frame), backend=backend).lazy()
        casts = [self._nw.col(name).cast(dtype) for name, dtype in types.items()]
        return table.with_columns(casts) if casts else table

    def native(self, table: Any, names: list[Any]) -> Any:
        """The table as the kind of frame that was given, with these column names."""
        table = table.rename(dict(zip(table.collect_schema().names(), names, strict=True)))
        is_lazy = isinstance(self._nw.from_native(self._frame), self._nw.LazyFrame)
        return (table if is_lazy else table.collect()).to_native()

    def _by_the_minute(self, rows: Any, key: str) -> Any:
        return rows.with_columns(self._nw.col(key).dt.truncate("1m"))

    def _in_own_zone(self, times: "pd.Series[Any]") -> "pd.Series[Any]":
        return times

    def column(self, name: Any) -> Any:
        """A Polars Categorical, unlike an Enum, has no order of its own, so it is read as text."""
        if name == ONE_BATCH:
            return self._nw.lit(1, self._nw.Int64)
        column = self._nw.col(f"c{self.names.index(name)}")
        return column.cast(self._nw.String) if self._types[name] == self._nw.Categorical else column

    def is_text(self, name: Any) -> bool:
        return self._types[name] in (self._nw.String, self._nw.Categorical, self._nw.Enum)

    def collect(self, names: list[Any], rows: int | None = None) -> pd.DataFrame:
        table = self._table.select([self.column(name) for name in names])
        return self.to_pandas(table if rows is None else table.head(rows)).set_axis(names, axis=1)

    def to_pandas(self, table: Any) -> pd.DataFrame:
        arrow = table.collect().to_arrow()
        frame = pd.DataFrame(
            {name: column_to_pandas(arrow[name], True) for name in arrow.column_names}
        )
        for name, dtype in frame.dtypes.items():
            if isinstance(dtype, pd.DatetimeTZDtype):
                frame[name] = self._in_own_zone(frame[name])
        return frame

    def number(self, name: Any) -> Any:
        """A column as floats. Text may be yes/no or true/false; any other becomes infinite."""
        nw, dtype, column = self._nw, self._types[name], self.column(name)
        if dtype.is_numeric() or dtype == nw.Boolean:
            return column.cast(nw.Float64)
        if not self.is_text(name):
            raise BolsError(f"column {show(name)} has type {dtype}. {_CAST}")
        text = column.cast(nw.String).str.strip_chars().str.to_lowercase().fill_null("")
        number = nw.lit(np.inf, nw.Float64)
        for word, value in (WORDS | {"0": 0.0, "1": 1.0}).items():
            number = nw.when(text == word).then(nw.lit(value, nw.Float64)).otherwise(number)
        return number

    def _rows(self, roles: Roles, call: Call) -> Any:
        """The keys, the ids, y and x. The last two are null in a row that lacks anything."""
        nw, keys = self._nw, [self.column(name) for name in roles.keys]
        x = self.number(roles.denominator[0]) if roles.denominator else nw.lit(1.0, nw.Float64)
        rows = self._table.select(
            *(key.alias(f"key{i}") for i, key in enumerate(keys)),
            *(self.column(name).alias(f"id{i}") for i, name in enumerate(roles.cluster)),
            y=self.number(roles.outcome),
            x=x,
        ).with_columns(nw.col("y", "x").fill_nan(None))
        if call.options.cuts_times and self._types[roles.batch] == nw.Datetime:
            rows = self._by_the_minute(rows, _keys(roles)[-2])
        elif call.options.cuts_times and self._types[roles.batch] != nw.Date:
            raise needs_times(roles.batch, self._types[roles.batch])
        complete = ~nw.col("y").is_null() & ~nw.col("x").is_null()
        for i, name in enumerate(roles.cluster):
            complete &= self._has_label(nw.col(f"id{i}"), name)
        return rows.with_columns(y=nw.when(complete).then("y"), x=nw.when(complete).then("x"))

    def _has_label(self, column: Any, name: Any) -> Any:
        if self.is_text(name):
            return column.cast(self._nw.String).str.strip_chars().fill_null("") != ""
        return ~(column.fill_nan(None) if self._types[name].is_float() else column).is_null()

    def sums(self, roles: Roles, call: Call) -> LabelledParts:
        nw, rows, keys = self._nw, self._rows(roles, call), _keys(roles)
        checks = {"rows": nw.len(), "high": nw.col("y").max(), "low": nw.col("y").min()}
        checks |= {"high_x": nw.col("x").max(), "low_x": nw.col("x").min()}
        if roles.cluster:
            sums = self.to_pandas(rows.group_by(keys).agg(n=nw.col("y").count(), **checks))
            parts = Parts(no_rows(len(sums))._replace(n=_floats(sums, "n")[0]))
        elif roles.denominator:
            sums = self.to_pandas(_ratio_sums(nw, rows, keys, checks))
            ratios = RatioSums(*_floats(sums, *RatioSums._fields))
            parts = Parts(no_rows(len(sums))._replace(n=ratios.n), ratios)
        else:
            sums = self.to_pandas(_power_sums(nw, rows, keys, checks))
            parts = Parts(from_sums(*_floats(sums, "low", "n", "first", "second", "third")))
        return self._with_gaps(sums, parts, roles, call)

    def _with_gaps(
        self, sums: pd.DataFrame, parts: Parts, roles: Roles, call: Call
    ) -> LabelledParts:
        """Add parts for the incomplete rows, and mark those that have values out of range."""
        keys = _keys(roles)
        total, low_x = _floats(sums, "rows", "low_x")
        high, low, high_x = np.abs(_floats(sums, "high", "low", "high_x"))
        wild_y, wild_x = np.maximum(high, low) > LARGEST, high_x > LARGEST
        for name, wild in zip([roles.outcome, *roles.denominator], (wild_y, wild_x), strict=False):
            if call.options.errors == "raise" and wild.any():
                found = f"text other than yes/no or true/false. {_CAST}"
                if not self.is_text(name):
                    found = "infinite values, or values too large to compute with. Correct them."
                raise Note.BAD_VALUE.error(f"column {show(name)} holds {found}")
        if call.options.errors == "raise" and np.any(low_x < 0):
            raise Note.BAD_VALUE.error(
                f"column {show(roles.denominator[0])} holds {low_x.min():g}, "
                "but a denominator cannot be negative."
            )
        mean = np.where(wild_y | wild_x | (low_x < 0), np.inf, parts.moments.mean)
        labels = sums[keys].set_axis(roles.keys, axis=1)
        # As in the pandas pass, incomplete rows form parts of their own, with a NaN mean.
        gaps = no_rows(len(sums))._replace(
            n=total - parts.moments.n, mean=np.full(len(sums), np.nan)
        )
        complete = parts._replace(moments=parts.moments._replace(mean=mean))
        labels, parts = stack_parts(
            [LabelledParts(labels, complete), LabelledParts(labels, parts._replace(moments=gaps))]
        )
        present = np.flatnonzero(parts.moments.n)
        return LabelledParts(labels.take(present), parts.take(present))

    def cluster_sums(self, roles: Roles, call: Call, ranks: dict[Any, Ranks]) -> LabelledParts:
        nw, keys = self._nw, _keys(roles)
        *by, batch, arm = keys
        cluster = [*by, *(f"id{i}" for i in range(len(roles.cluster)))]
        rows = self._rows(roles, call)
        coded = {
            key: name
            for key, name in ((batch, roles.batch), (arm, roles.arm))
            if self.is_text(name) or self._types[name] == nw.Boolean
        }
        for key, name in ((batch, roles.batch), (arm, roles.arm)):
            rows = rows.filter(self._has_label(nw.col(key), name))
        for key, name in coded.items():
            rank = dict(zip(ranks[name].labels.tolist(), ranks[name].rank.tolist(), strict=True))
            column = nw.col(key).cast(nw.String) if self.is_text(name) else nw.col(key)
            rows = rows.with_columns(
                column.replace_strict(rank, default=None, return_dtype=nw.Int64)
            )
        first = nw.col(batch) == nw.col("first_batch")
        clusters = (
            rows.drop_nulls(["y"])
            .with_columns(first_batch=nw.col(batch).min().over(cluster))
            .with_columns(first_arm=nw.when(first).then(arm), late=(~first).cast(nw.Int64))
            .group_by(cluster)
            .agg(
                nw.col("y", "x", "late").sum(),
                nw.col(batch, "first_arm").min(),
                least=nw.col(arm).min(),
                most=nw.col(arm).max(),
            )
            .with_columns(
                nw.col("first_arm").alias(arm),
                crossed=(nw.col("least") != nw.col("most")).cast(nw.Int64),
            )
        )
        counts = {name: nw.col(name).sum() for name in ("late", "crossed")}
        sums = self.to_pandas(_ratio_sums(nw, clusters, keys, counts))
        for key, name in coded.items():
            sums[key] = ranks[name].back(sums[key])
        ratios = RatioSums(*_floats(sums, *RatioSums._fields))
        parts = Parts(ratios.linearised(), ratios, *_floats(sums, *counts))
        return LabelledParts(sums[keys].set_axis(roles.keys, axis=1), parts)


def _power_sums(nw: Any, rows: Any, keys: list[str], more: dict[str, Any]) -> Any:
    """Around each cell's least value, in two scans: engines' variances are not all stable."""
    d = nw.col("d")
    origins = rows.group_by(keys, drop_null_keys=True).agg(origin=nw.col("y").min())
    return (
        rows.join(origins, on=keys, how="left")
        .with_columns(d=nw.col("y") - nw.col("origin"))
        .with_columns(first=d, second=d * d, third=d * d * d)
        .group_by(keys)
        .agg(nw.col("first", "second", "third").sum(), n=nw.col("y").count(), **more)
    )


def _ratio_sums(nw: Any, units: Any, keys: list[str], more: dict[str, Any]) -> Any:
    """The fields of `RatioSums`, in two scans."""
    e, x = nw.col("e"), nw.col("x")
    totals = units.group_by(keys, drop_null_keys=True).agg(nw.col("y", "x").sum())
    divisor = nw.when(x > 0).then(x)
    slopes = totals.select(*keys, slope=(nw.col("y") / divisor).fill_null(0.0))
    products = {"ee": e * e, "ex": e * x, "xx": x * x, "eee": e * e * e}
    products |= {"eex": e * e * x, "exx": e * x * x, "xxx": x * x * x}
    return (
        units.join(slopes, on=keys, how="left")
        .with_columns(e=nw.col("y") - nw.col("slope") * x)
        .with_columns(**products)
        .group_by(keys)
        .agg(
            nw.col("slope").max(), nw.col("e", "x", *products).sum(), n=nw.col("y").count(), **more
        )
    )


def _floats(frame: pd.DataFrame, *names: str) -> Floats:
    """These columns as rows. Sums over nothing are 0, and wild ones are refused by their cause."""
    columns = [frame[name].to_numpy(np.float64, na_value=0.0) for name in names]
    return np.nan_to_num(columns, posinf=2 * LARGEST, neginf=-2 * LARGEST)


def _keys(roles: Roles) -> list[str]:
    return [f"key{i}" for i in range(len(roles.keys))]


def positions(names: list[Any]) -> list[str]:
    return [f"c{i}" for i in range(len(names))]


def narwhals() -> Any:
    try:
        import narwhals.stable.v2 as nw
    except ImportError:
        raise ImportError(
            "reading other engines needs Narwhals and PyArrow. Install the 'engines' extra, or "
            "run: pip install narwhals pyarrow"
        ) from None
    return nw
