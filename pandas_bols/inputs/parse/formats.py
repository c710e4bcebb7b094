"""Numbers as spreadsheets write them, and pairs of labels, where a column has just one reading."""

import itertools
import math
import re
from typing import Any

from pandas_bols.inputs.parse.columns import normalize_label

_CURRENCY = r"(?:[a-z]{1,2}\$|[$€£¥₹₩₽₺₪]|usd|eur|gbp|chf|jpy|cad|aud|inr)"
_AMOUNT = re.compile(
    rf"(?P<before>[-+(]? ?(?P<sign>{_CURRENCY})? ?[-+(]?) ?(?P<digits>\d[\d.,' ]*?|\.\d+)"
    rf" ?(?P<unit>{_CURRENCY}|%)? ?(?P<after>[-)]?)"
)
# The digits, if the decimal mark is a point, and if it is a comma.
_DIGITS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d+)?"),
    ",": re.compile(r"(\d+|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?"),
}
_NEGATION = re.compile(r"(did not|didn't|does not|doesn't|never|not|non|no|un)[ _-]?")
OPPOSITES = {
    "y": "n",
    "t": "f",
    "success": "failure",
    "pass": "fail",
    "passed": "failed",
    "won": "lost",
}
STEM = 4  # letters that "voted" and "no vote" must share


def read_formatted(labels: list[Any], plain: list[float | None], whole: bool) -> list[float | None]:
    """A number for each of a column's distinct values, or None where there is no sure reading.

    `plain` has the numbers of those that need no context. Counts are known to be `whole`.
    """
    texts = {
        i: str(normalize_label(label))
        .replace("\N{MINUS SIGN}", "-")
        .replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        for i, label in enumerate(labels)
        if isinstance(label, str) and not math.isnan(plain[i] or 0)
    }
    found = _opposites(texts) if all(plain[i] is None for i in texts) else {}
    found = found or _amounts(texts, plain, whole)
    return [found.get(i, number) for i, number in enumerate(plain)]


def _opposites(texts: dict[int, str]) -> dict[int, float]:
    """Two labels, of which one is the negation of the other."""
    if len(texts) != 2:
        return {}
    for yes, no in itertools.permutations(texts):
        negation = _NEGATION.match(texts[no])
        negated = texts[no][negation.end() :] if negation else ""
        if OPPOSITES.get(texts[yes]) == texts[no] or negated[:STEM] == texts[yes][:STEM]:
            return {yes: 1.0, no: 0.0}
    return {}


def _amounts(texts: dict[int, str], plain: list[float | None], whole: bool) -> dict[int, float]:
    """Money in one currency, percentages, or bare numbers with grouped digits."""
    matches = {i: match for i, text in texts.items() if (match := _AMOUNT.fullmatch(text))}
    units = {unit for match in matches.values() for unit in match.group("sign", "unit") if unit}
    digits = [match["digits"] for match in matches.values()]
    marks = [mark for mark, pattern in _DIGITS.items() if all(map(pattern.fullmatch, digits))]
    commas_group = units in ({"$"}, {"£"}) or (whole and not units)  # as in $1,095, or 1,095 users
    if len(marks) == 2 and commas_group and not any("." in text for text in digits):
        marks = ["."]
    unclear = len(marks) == 2 and any("," in text or "." in text for text in digits)
    bare = any(number for number in plain if number is not None and not math.isnan(number))
    if len(units) > 1 or not marks or unclear or (units == {"%"} and bare):
        return {}
    found = {}
    for i, match in matches.items():
        signs = re.sub(r"[^-+()]", "", match["before"] + match["after"])
        if signs in ("", "+", "-", "()"):  # accountants put a negative amount in brackets
            number = re.sub(rf"[^\d{marks[0]}]", "", match["digits"]).replace(",", ".")
            found[i] = float(
                f"{'-' if signs in ('-', '()') else ''}{number}e{-2 if '%' in units else 0}"
            )
    return found
