"""Number the arms and batches: which labels are the same, and which comes first."""

import math
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, listing, show, warn
from pandas_bols.inputs.columns import Values, normalize_label
from pandas_bols.inputs.dates import read_dates
from pandas_bols.moments import Bools, Floats, Ints, sum_by

_YEAR_AT_END = re.compile(r"^(\D*\d\d?\D+)((?:19|20)\d\d)$")


class AmbiguousOrder(NamedTuple):
    """Why the order of the batches is not certain."""

    message: str
    ambiguous: bool  # the labels have several readings, so what needs the order must refuse
    visible: bool  # and the readings give different orders


class Labels(NamedTuple):
    codes: Ints  # for each value, its position in `distinct`; -1 if it is missing
    distinct: Values

    def take(self, index: Ints | Bools) -> "Labels":
        return Labels(self.codes[index], self.distinct)


def factorize(values: Values, name: Hashable) -> Labels:
    try:
        codes, distinct = pd.factorize(values)  # type: ignore[arg-type]
    except (TypeError, NotImplementedError) as error:
        raise BolsError(
            f"column {show(name)} holds lists or other nested values ({error}). "
            "Give one plain value per row, for instance with df.explode(...)."
        ) from None
    return Labels(codes, distinct)


def read_labels(values: Values, name: Hashable) -> Labels:
    """Number the values as they come. Blank text is missing."""
    codes, distinct = factorize(values, name)
    arrow = getattr(distinct.dtype, "pyarrow_dtype", None)
    if arrow is not None and hasattr(arrow, "index_type"):  # Arrow cannot sort its dictionaries
        distinct = pd.Series(distinct.tolist()).astype(pd.ArrowDtype(arrow.value_type)).array
    if is_text(distinct):
        blank = [i for i, label in enumerate(distinct.tolist()) if normalize_label(label) == ""]
        if blank:
            codes = np.where(np.isin(codes, blank), -1, codes)
    return Labels(codes, distinct)


def order_arms(labels: Labels, rows: Floats, noun: str = "arm") -> Labels:
    """Arms in the order of their categories, or from the smallest label."""
    labels = _observed(labels)
    if not is_text(labels.distinct):
        return _in_order(labels, labels.distinct.argsort())
    return _merge(labels, [_natural(text) for text in _texts(labels)], rows, noun)


def order_batches(labels: Labels, rows: Floats) -> tuple[Labels, AmbiguousOrder | None]:
    """Batches in time order."""
    labels = _observed(labels)
    distinct = labels.distinct
    if not (is_text(distinct) or _is_alphabetical_category(distinct)):
        return _in_order(labels, distinct.argsort()), None
    keys, doubt = _time_keys(_texts(labels))
    if isinstance(distinct, pd.Categorical):  # categories are never merged
        return _in_order(labels, np.array(sorted(range(len(keys)), key=keys.__getitem__))), doubt
    return _merge(labels, keys, rows, "batch"), doubt


def is_text(values: Values) -> bool:
    """Text, or objects of any kind, which compare by their text."""
    return values.dtype.type in (np.object_, str)


def _is_alphabetical_category(values: Values) -> bool:
    """Whether the order of text categories is just what `astype("category")` makes."""
    return (
        isinstance(values, pd.Categorical)
        and not values.ordered
        and values.categories.inferred_type == "string"
        and values.categories.is_monotonic_increasing
    )


def _texts(labels: Labels) -> list[str]:
    return [str(normalize_label(str(label))) for label in labels.distinct.tolist()]


def _observed(labels: Labels) -> Labels:
    return _in_order(labels, np.flatnonzero(np.bincount(labels.codes)))


def _in_order(labels: Labels, order: Ints) -> Labels:
    position = np.empty(len(labels.distinct), dtype=np.intp)
    position[order] = np.arange(len(order))
    return Labels(position[labels.codes], labels.distinct.take(order))


def _natural(text: str) -> tuple[Any, ...]:
    """A sort key under which "-1" < "0.5" < "10" < "wave 2" < "wave 10"."""
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text):
        return float(text), [], text
    parts = re.split(r"(\d+)", text)
    return math.inf, [int(part) if i % 2 else part for i, part in enumerate(parts)], text


def _time_keys(texts: list[str]) -> tuple[list[Any], AmbiguousOrder | None]:
    """Sort keys for text batches: equal for two spellings of one day."""
    declare = "Give the batch as dates, numbers or an ordered pd.Categorical."
    dates = read_dates(texts)
    if dates is None:
        # A year at the end, as in "Q3 2023" or "11/2023", counts first.
        keys = [_natural(_YEAR_AT_END.sub(r"\2 \1", text)) for text in texts]
        if len({tuple(key[1][::2]) for key in keys}) == 1:  # they differ in numbers alone
            return keys, None
        examples = listing(map(show, sorted(set(texts), key=_natural)), 3)
        message = f"the batches ({examples}) are taken in alphabetical order. {declare}"
        return keys, AmbiguousOrder(message, ambiguous=False, visible=False)

    undated = [text for text, absent in zip(texts, dates.times.isna(), strict=True) if absent]
    doubt = None
    if undated:
        message = f"batch {show(undated[0])} is not a date, as others are, so its place is unknown."
        doubt = AmbiguousOrder(f"{message} {declare}", ambiguous=True, visible=True)
    elif dates.ambiguous:
        message = (
            f"day and month cannot be told apart in batches like {show(dates.ambiguous)}. Convert "
            "them with pd.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
        doubt = AmbiguousOrder(message, ambiguous=True, visible=dates.order_differs)
    elif dates.yearless:
        message = f"the batches name no year, so they are taken to lie in one. {declare}"
        doubt = AmbiguousOrder(message, ambiguous=False, visible=False)
    return [
        (1, _natural(text)) if pd.isna(time) else (0, time)
        for text, time in zip(texts, dates.times, strict=True)
    ], doubt


def _merge(labels: Labels, keys: list[Any], rows: Floats, noun: str) -> Labels:
    """Sort by key. Labels with one key become one, spelled as most of their rows spell it."""
    spellings = labels.distinct.tolist()
    counts = sum_by(rows, labels.codes, len(keys))
    order = sorted(range(len(keys)), key=lambda i: (keys[i], -counts[i], str(spellings[i])))
    kept: list[int] = []
    position = np.empty(len(keys), dtype=np.intp)
    merged = []
    for i in order:
        if not kept or keys[i] != keys[kept[-1]]:
            kept.append(i)
        elif normalize_label(str(spellings[i])) == normalize_label(str(spellings[kept[-1]])):
            merged.append(f"{show(spellings[i])} as {show(spellings[kept[-1]])}")
        position[i] = len(kept) - 1
    if merged:
        warn(
            f"{noun} labels that differ only in case or spaces are one {noun}: read "
            f"{listing(merged, 5)}. To keep them apart, make the column categorical."
        )
    distinct = labels.distinct.take(kept)
    for new, old in enumerate(kept):
        if isinstance(spellings[old], str) and spellings[old] != spellings[old].strip():
            distinct[new] = spellings[old].strip()
    return Labels(position[labels.codes], distinct)
