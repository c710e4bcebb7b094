"""Number the ids of two tables together, so that 7, "7" and 7.0 are one."""

import contextlib
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Ints
from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.parse.columns import Column, values_of
from pandas_bols.inputs.parse.labels import combined, factorize, id_codes, nan_as_missing

LARGEST_EXACT = 2.0**53  # a float cannot tell larger whole numbers apart
LARGEST_EXACT_SINGLE = 2.0**24
_WHOLE = re.compile(r"\+?0*(\d+?)(\.0*)?")


def joint_keys(pairs: list[tuple[Column, Column]]) -> tuple[Ints, Ints]:
    """For the rows of each table, codes that are equal where all ids are. -1 if one is missing."""
    codes, rows = combined([_joint_codes(*pair) for pair in pairs]), len(pairs[0][0].values)
    return codes[:rows], codes[rows:]


def _joint_codes(left: Column, right: Column) -> Ints:
    one, other = (_plain(column) for column in (left, right))
    kinds = {_kind(one), _kind(other)}
    if kinds != {"number"} and (len(kinds) > 1 or "mixed" in kinds):
        one, other = (
            _as_text(left.name, one, "number" in kinds),
            _as_text(right.name, other, "number" in kinds),
        )
    elif kinds == {"number"} and one.dtype != other.dtype:
        one, other = _as_one_type(one, other)
    both = pd.concat([one, other], ignore_index=True)
    return id_codes([Column(left.name, values_of(both))])


def _plain(column: Column) -> "pd.Series[Any]":
    name, values = column
    if isinstance(values, pd.Categorical):
        categories, has_gaps = values.categories, bool(values.isna().any())
        is_whole = categories.dtype.kind in "iu"  # floats could not hold long ones
        plain = categories.astype("Int64") if is_whole and has_gaps else categories
        values = values_of(pd.Series(plain.array.take(values.codes, allow_fill=has_gaps)))
    series = pd.Series(values, copy=False)
    exact = LARGEST_EXACT_SINGLE if getattr(series.dtype, "itemsize", 8) < 8 else LARGEST_EXACT
    if series.dtype.kind == "f" and (series.abs() >= exact).any():
        raise BolsError(
            f"column {show(name)} has ids that were stored as floats and are too long for that, so "
            "different ones may have become equal. Read them as text, or as 'Int64'."
        )
    return series


def _kind(ids: "pd.Series[Any]") -> str:
    if ids.dtype.kind in "iuf":
        return "number"
    found = pd.api.types.infer_dtype(ids, skipna=True)
    return found if found in ("string", "bytes", "datetime64", "boolean") else "mixed"


def _as_one_type(*columns: "pd.Series[Any]") -> list["pd.Series[Any]"]:
    """Nullable integers, since floats would merge long ids."""
    for dtype in ("Int64", "UInt64"):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if dtype == "UInt64" or all(not column.max() >= 2**63 for column in columns):
                return [column.astype(pd.api.types.pandas_dtype(dtype)) for column in columns]
    return [column.astype(np.float64) for column in columns]


def as_text(value: object, beside_numbers: bool) -> str:
    """Leading zeros count, unless the other table has numbers, which have lost them."""
    text = str(value).strip()
    whole = _WHOLE.fullmatch(text)
    padded = len(text) > 1 and text[0] == "0" and text[1] != "."
    return whole[1] if whole and (beside_numbers or not padded) else text


def _as_text(name: Hashable, ids: "pd.Series[Any]", beside_numbers: bool) -> "pd.Series[Any]":
    codes, distinct = factorize(nan_as_missing(values_of(ids)), name)
    labels = distinct.tolist()
    texts = [as_text(label, beside_numbers) for label in labels]
    if beside_numbers and len(set(texts)) < len({as_text(label, False) for label in labels}):
        raise BolsError(
            f"column {show(name)} has ids that differ only in leading zeros, and the other table "
            "has numbers, which cannot tell them apart. Read both as text."
        )
    return pd.Series(np.array([*texts, None], dtype=object)[codes], dtype=object)
