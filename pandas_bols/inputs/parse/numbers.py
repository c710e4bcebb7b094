"""Read a column of any dtype as numbers, or show a value that is not one."""

import math
import re
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Bools, Floats
from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.parse.columns import Column, Values, normalize_label
from pandas_bols.inputs.parse.labels import factorize

LARGEST = 1e90  # in size: the sums of cubes of anything larger could overflow
# Spaces and apostrophes only ever group digits. A comma or a point may be the decimal mark.
_GROUPED = re.compile(r"[-+]?\d{1,3}([ '\N{RIGHT SINGLE QUOTATION MARK}]\d{3})+(\.\d+)?")
_POINT_GROUPED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
_POINT_ADVICE = (
    "If the point separates thousands, use pd.read_csv(..., thousands='.', decimal=',')."
)
WORDS = {
    **dict.fromkeys(("yes", "true"), 1.0),
    **dict.fromkeys(("no", "false"), 0.0),
    **dict.fromkeys(("", "na", "n/a", "<na>", "null", "none"), math.nan),
}


def numbers_or_none(values: Values, name: Hashable) -> Floats | None:
    """The column's numbers if it is numeric, even when stored as text. Categories never are."""
    if isinstance(values, pd.Categorical):
        return None
    try:
        numbers = to_floats(values, name)
    except BolsError:
        return None
    check_finite(numbers, name)
    return numbers


def to_floats(values: Values, name: Hashable) -> Floats:
    """The values as float64, with NaN for missing ones. This may be a view: do not write to it."""
    if values.dtype.kind not in "biuf":
        codes, distinct = factorize(values, name)
        numbers = []
        for code, value in enumerate(distinct.tolist()):
            try:
                numbers.append(_parse(value, name))
            except BolsError as error:
                raise BolsError(str(error), "bad_value", np.argmax(codes == code)) from None
        return np.array([*numbers, math.nan])[codes]
    if isinstance(values, np.ndarray):
        return values.astype(np.float64, copy=False)
    return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))


def to_finite(column: Column) -> Floats:
    return block_of(column, slice(0, None))[0]


def block_of(column: Column, rows: slice) -> tuple[Floats, bool]:
    """Some rows as finite floats, and whether none of them is missing."""
    try:
        numbers = to_floats(column.values[rows], column.name)
        complete = bool(-LARGEST <= numbers.min() <= numbers.max() <= LARGEST)
        if not complete:
            check_finite(numbers, column.name)
    except BolsError as error:
        error.row = None if error.row is None else error.row + rows.start
        raise
    return numbers, complete


def to_counts(column: Column) -> Floats:
    name, values = column
    if values.dtype.kind not in "biuf":  # text shows the zeros that tell "30.000" from 30
        texts = pd.Series(values).astype(str).str.strip()
        marked = texts.str.fullmatch(_POINT_GROUPED.pattern).to_numpy(bool, na_value=False)
        if marked.any():
            message = f"column {show(name)} holds {show(texts[marked].iloc[0])}. {_POINT_ADVICE}"
            raise BolsError(message, "bad_value", marked.argmax())
    counts = to_finite(column)
    fraction = counts % 1 > 0
    why = "which is not a count. Give whole numbers, not rates or weights."
    if fraction.any() and all(
        _POINT_GROUPED.fullmatch(f"{x:.3f}") and float(f"{x:.3f}") == x for x in counts[fraction]
    ):
        why = f"which is not a count. {_POINT_ADVICE}"
    refuse((counts < 0) | fraction, counts, name, why)
    return counts


def refuse(
    bad: Bools,
    values: Floats,
    name: Hashable,
    why: str,
    rows: slice = slice(0, None),
    code: str = "bad_value",
) -> None:
    """Raise for the first bad value, if there is one. The values are those of `rows`."""
    if bad.any():
        message = f"column {show(name)} holds {values[bad][0]:.10g}, {why}"
        raise BolsError(message, code, rows.start + bad.argmax())


def check_finite(numbers: Floats, name: Hashable) -> None:
    """Refuse infinity, and values so large that their cubes would overflow."""
    wild = np.abs(numbers) > LARGEST
    if wild.any():
        value = numbers[wild][0]
        cause = "infinite values" if np.isinf(value) else "values too large to compute with"
        raise BolsError(
            f"column {show(name)} has {cause}, such as {value}. Correct them, or mark them "
            f"as missing, as in df.replace(float('{value}'), float('nan')).",
            code="bad_value",
            row=wild.argmax(),
        )


def _parse(value: object, name: Hashable) -> float:
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if not isinstance(value, str):
        fix = "Convert the column to numbers first"
        if isinstance(value, pd.Timedelta):
            fix += f", as in df[{show(name)}].dt.total_seconds()"
        raise BolsError(f"column {show(name)} holds {show(value)}, which is not a number. {fix}.")
    text = str(normalize_label(value)).replace("\N{MINUS SIGN}", "-")
    if _GROUPED.fullmatch(text):
        text = re.sub(r"[^-+.\d]", "", text)
    try:
        return WORDS[text] if text in WORDS else float(text)
    except ValueError:
        raise BolsError(
            f"column {show(name)} holds {show(value)}, which is not a number, yes/no or "
            f"true/false. {_fix(value, text, name)}"
        ) from None


def _fix(value: str, text: str, name: Hashable) -> str:
    if re.fullmatch(r"[-+]?[\d ]+,\d+(e[-+]?\d+)?|[-+]?[\d,]+,\d{3}\.?\d*", text):
        return (
            "If the comma is the decimal mark, use pd.read_csv(..., decimal=','); "
            "if it separates thousands, use thousands=','."
        )
    if re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+(,\d+)?", text):
        return _POINT_ADVICE
    if text == normalize_label(name):
        return "The header row is repeated among the data: drop those rows."
    if re.fullmatch(r"[^\w.,<>(]{0,2}\d{1,3}(,?\d{3})*(\.\d+)?[^\w.,]{0,2}", text):
        cleaned = f"df[{name!r}].str.replace(r'[^-.0-9]', '', regex=True)"
        return f"Take off the signs around the numbers, as in df.assign(**{{{name!r}: {cleaned}}})."
    if re.search(r"\d", text) and not text.startswith("#"):
        return "Convert the column to plain numbers first."
    return (
        "Map such values to numbers, or mark this one as missing with "
        f"df.replace({{{name!r}: {{{value!r}: None}}}})."
    )
