"""Find a column by name, or say why the frame does not have it."""

import unicodedata
from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from pandas_bols.errors import BolsError, listing, show

Values: TypeAlias = NDArray[Any] | ExtensionArray

COUNTS_HINT = (
    "If each row is a total, name the counts, as in "
    "df.bols.cells(n='impressions', successes='clicks').bols.test(), "
    "or give the columns 'n', 'mean' and 'var' and no outcome."
)
_COUNT_NAMES = {"n", "count", "size", "total", "trials", "impressions", "visitors", "successes"}
# A byte-order mark, also as it looks when UTF-8 is read as Latin-1, and a zero-width space.
_INVISIBLE = ("\ufeff", "\xef\xbb\xbf", "\u200b")


def normalize_label(name: object) -> object:
    """Text without what people do not see or mean: case, extra spaces, Unicode form."""
    if not isinstance(name, str):
        return name
    for mark in _INVISIBLE:
        name = name.replace(mark, "")
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def matches(names: list[Any], wanted: object) -> list[int]:
    """Positions of `wanted`: its exact spelling if that is there, else any like it."""
    exact = [i for i, name in enumerate(names) if name == wanted]
    return exact or [
        i for i, name in enumerate(names) if normalize_label(name) == normalize_label(wanted)
    ]


def name_list(names: Any) -> list[Hashable]:
    """None, one name or several, as a list."""
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def values_of(column: "pd.Series[Any] | pd.Index[Any]") -> Values:
    """The column's data, not copied. Times stay in pandas' array, which yields Timestamps."""
    dtype = column.dtype
    plain_numpy = isinstance(dtype, np.dtype) and dtype.kind not in "mM"
    return column.to_numpy() if plain_numpy else column.array


class Columns:
    """A frame's columns and index levels."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names: list[Any] = frame.columns.tolist()
        self.levels: list[Any] = [name for name in frame.index.names if name is not None]

    def __contains__(self, name: object) -> bool:
        return bool(matches(self.names + self.levels, name))

    def get(self, role: str, name: Hashable) -> Values:
        """The column that the argument `role` names."""
        if not isinstance(name, Hashable):
            raise BolsError(
                f"{role}= takes one column name, not a {type(name).__name__}. Put the values "
                f"in a column first, as in df.assign({role}=...)."
            )
        found = [self._at(i) for i in matches(self.names + self.levels, name)]
        if not found:
            raise BolsError(
                f"no column {show(name)}. The frame has "
                f"{listing(map(show, self.names + self.levels)) or 'no columns'}.\n"
                + (_misread(self.frame, name) or _naming_hint(role, self.names))
            )
        if not all(pd.Series(other).equals(pd.Series(found[0])) for other in found[1:]):
            raise BolsError(
                f"{len(found)} columns or index levels are called {show(name)}, and they differ. "
                "Rename or drop all but one, as in df.loc[:, ~df.columns.duplicated()]."
            )
        return found[0]

    def spelling(self, role: str, name: Hashable) -> Any:
        """The frame's own spelling of a name."""
        self.get(role, name)
        names = self.names + self.levels
        return names[matches(names, name)[0]]

    def _at(self, i: int) -> Values:
        if i >= len(self.names):
            return values_of(self.frame.index.get_level_values(self.levels[i - len(self.names)]))
        unique = self.frame.columns.is_unique  # by name is much the faster way
        return values_of(self.frame[self.names[i]] if unique else self.frame.iloc[:, i])


def _naming_hint(role: str, names: list[Any]) -> str:
    if role == "outcome" and _COUNT_NAMES & set(map(normalize_label, names)):
        return "Name it, as in df.bols.test(outcome='revenue'). " + COUNTS_HINT
    others = [name for name in names if normalize_label(name) not in ("batch", "arm", "outcome")]
    example = show(others[0] if others else "name")
    if role in ("n", "successes"):
        return f"Name it, as in df.bols.cells({role}={example})."
    if role in ("covariates", "by"):
        return f"Name one of these, as in {role}=[{example}]."
    return f"Name it, as in df.bols.test({role}={example})."


def _misread(frame: pd.DataFrame, name: Hashable) -> str | None:
    """How to read the file again, if the frame looks like a CSV that was read wrongly."""
    header = [str(column) for column in frame.columns]
    for separator in (";", "\t", "|", ",", " "):
        split = [text.split(separator) for text in header]
        if len(header) <= 2 and any(len(parts) > 2 and _holds(parts, name) for parts in split):
            return (
                "The file seems to have been read with the wrong separator. "
                f"Use pd.read_csv(..., sep={separator!r})."
            )
    for row, (index, *values) in enumerate(frame.head(20).itertuples(name=None)):
        fields = [*(index if isinstance(index, tuple) else [index]), *values]
        if _holds(fields, name):
            unnamed = frame.columns.equals(pd.RangeIndex(len(header)))
            separator_hint = f", sep={header[0][4:]!r}" if header[0].startswith("sep=") else ""
            return (
                "The column names seem to be among the data, so the header row was missed. "
                f"Use pd.read_csv(..., header={row + (not unnamed)}{separator_hint})."
            )
    if len(header) == 1:
        return "If it came from a file, check the separator and header row: pd.read_csv(..., sep=)."
    if sum(text.lstrip("-")[:1].isdigit() for text in header) * 2 >= len(header) > 0:
        return (
            "The column names look like data, so the file may have no header row. Use "
            "pd.read_csv(..., header=None, names=['batch', 'arm', 'outcome']) in the file's order."
        )
    return None


def _holds(fields: list[Any], name: Hashable) -> bool:
    return any(
        isinstance(text, str) and normalize_label(text.strip('"')) == normalize_label(name)
        for text in fields
    )
