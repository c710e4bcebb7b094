"""Read a column of any dtype as numbers, or show a value that is not one."""

import math
import re
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.columns import Values, normalize_label
from pandas_bols.inputs.labels import factorize
from pandas_bols.moments import Floats

LARGEST = 1e90  # in size: the sums of cubes of anything larger could overflow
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
        numbers = [_parse(value, name) for value in distinct.tolist()]
        return np.array([*numbers, math.nan])[codes]
    if isinstance(values, np.ndarray):
        return values.astype(np.float64, copy=False)
    return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))


def to_finite(values: Values, name: Hashable) -> Floats:
    numbers = to_floats(values, name)
    check_finite(numbers, name)
    return numbers


def check_finite(numbers: Floats, name: Hashable) -> None:
    """Refuse infinity, and values so large that their cubes would overflow."""
    wild = numbers[np.abs(numbers) > LARGEST]
    if len(wild):
        cause = "infinite values" if np.isinf(wild[0]) else "values too large to compute with"
        raise BolsError(
            f"column {show(name)} has {cause}, such as {wild[0]}. Correct them, or mark them "
            f"as missing, as in df.replace(float('{wild[0]}'), float('nan'))."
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
    try:
        return WORDS[text] if text in WORDS else float(text)
    except ValueError:
        raise BolsError(
            f"column {show(name)} holds {show(value)}, which is not a number, yes/no or "
            f"true/false. {_fix(text, name)}"
        ) from None


def _fix(text: str, name: Hashable) -> str:
    if re.fullmatch(r"[-+]?[\d. ]*,[\d,.]+(e[-+]?\d+)?", text):
        return (
            "If the comma is the decimal mark, use pd.read_csv(..., decimal=','); "
            "if it separates thousands, use thousands=','."
        )
    if text == normalize_label(name):
        return "The header row is repeated among the data: drop those rows."
    return (
        "Map such values to numbers, or mark them as missing with "
        f"pd.to_numeric(df[{show(name)}], errors='coerce')."
    )
