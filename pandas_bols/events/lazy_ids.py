"""The rule of `ids.py`, as expressions for Polars, DuckDB and Spark."""

from typing import Any, NamedTuple

from pandas_bols.errors import BolsError, show
from pandas_bols.events import ids
from pandas_bols.inputs.engines.lazy import LazyEngine, narwhals


class IdColumn(NamedTuple):
    engine: LazyEngine
    name: Any

    @property
    def dtype(self) -> Any:
        return self.engine.type_of(self.name)

    @property
    def values(self) -> Any:
        """With NaN and blank text as missing."""
        read = self.engine.number if self.dtype.is_float() else self.engine.labels
        return read(self.name)

    @property
    def text(self) -> Any:
        """Engines write a large float with an exponent, so a whole one becomes an integer first."""
        nw, values = narwhals(), self.values
        if not self.dtype.is_float():
            return values.cast(nw.String).str.strip_chars()
        whole = values.cast(nw.Int64).cast(nw.String)
        fraction = self.engine.fraction_as_text(values)
        return nw.when(values == values.round()).then(whole).otherwise(fraction)


class Link(NamedTuple):
    """The two tables' ids in one type."""

    exposed: Any
    events: Any
    has_letters: bool  # whether both may have


def link(exposed: IdColumn, events: IdColumn) -> Link:
    nw, columns = narwhals(), (exposed, events)
    for one in columns:
        if one.dtype.is_float():
            largest = ids.LARGEST_EXACT[4 if one.dtype == nw.Float32 else 8]
            if one.engine.has_any(one.values.abs() >= largest):
                raise ids.too_long_for_floats(one.name)
    are_text = all(one.engine.is_text(one.name) for one in columns)
    if are_text or exposed.dtype == events.dtype:
        return Link(exposed.values, events.values, are_text)
    if not any(one.dtype.is_numeric() for one in columns):
        for one in columns:
            _check_is_text(one)
        return Link(exposed.text, events.text, has_letters=True)
    for one, other in (columns, columns[::-1]):
        if not one.dtype.is_numeric():
            _check_beside_numbers(one, other)
    own, theirs = (one.text if one.dtype.is_integer() else _as_number(one.text) for one in columns)
    return Link(own, theirs, has_letters=False)


def folded(text: Any) -> Any:
    """Without what near matches differ in."""
    return _as_number(text.str.strip_chars().str.to_lowercase())


def _check_is_text(column: IdColumn) -> None:
    try:
        if column.dtype == narwhals().Binary:
            column.engine.has_any(column.text.str.len_chars() < 0)  # which no row has: all are read
    except Exception as error:  # each engine has its own
        raise BolsError(
            f"column {show(column.name)} holds bytes that are no text, and the other table's ids "
            "are of another type. Cast both to one type first."
        ) from error


def _as_number(text: Any) -> Any:
    """As `ids.as_text` does beside numbers."""
    nw = narwhals()
    without_zeros = text.str.replace_all(ids.ZEROS_AFTER_THE_POINT, "")
    number = nw.when(text.str.contains(".", literal=True)).then(without_zeros).otherwise(text)
    for pattern, replacement in ids.ONE_SPELLING:
        number = number.str.replace_all(pattern, replacement)
    number = nw.when(text.str.contains(ids.NUMBER)).then(number).otherwise(text)
    # Most ids need none of that, and an engine may then skip it.
    return nw.when(text.str.contains(ids.ODDLY_SPELLED)).then(number).otherwise(text)


def _check_beside_numbers(texts: IdColumn, numbers: IdColumn) -> None:
    nw, engine, text = narwhals(), texts.engine, texts.text
    number = _as_number(text)
    if numbers.dtype.is_float() and numbers.engine.has_any(
        numbers.values != numbers.values.round()
    ):
        is_long = number.str.len_chars() > ids.LONGEST_FRACTION
        if engine.has_any(number.str.contains(ids.FRACTION) & is_long):
            raise ids.too_long_for_floats(numbers.name)
    is_padded = text.str.contains(ids.PADDED) & text.str.contains(ids.NUMBER)
    if engine.has_any(is_padded):
        spelling = nw.when(is_padded).then(text).otherwise(number)
        spellings = engine.select(number=number, spelling=spelling).drop_nulls().unique()
        shared = spellings.group_by("number").agg(n=nw.len()).filter(nw.col("n") > 1)
        if not engine.to_pandas(shared.head(1)).empty:
            raise ids.alike_as_numbers(texts.name)
