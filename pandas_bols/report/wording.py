"""Numbers and labels, as a person would write them."""

import datetime
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pandas_bols.inputs.table import MOST_NAMED

MOST_DECIMALS = 15
# A label as `show` quotes it, which cuts a long one short. An apostrophe follows a letter.
LABEL = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
LABEL = rf"""(?<!\w)(?:'[^']{{76}}|"[^"]{{76}})\.\.\.|{LABEL}"""


def quoted(label: object) -> str:
    """Whole, however long. A number needs a noun."""
    return f"'{label}'" if isinstance(label, str) else f"arm {label}"


def joined(names: Sequence[str], most: int = MOST_NAMED) -> str:
    """Such as "a, b and c", or "a, b and 7 more"."""
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def names_are(arms: Sequence[Mapping[str, Any]]) -> str:
    """The first few arms as the subject of a sentence, with "is" or "are"."""
    return f"{joined([quoted(arm['arm']) for arm in arms])} {'are' if len(arms) > 1 else 'is'}"


def outside_labels(text: str, change: Callable[[str], str]) -> str:
    """Change the words of a check's message, but not the user's labels in it."""
    parts = re.split(f"({LABEL})", text)
    parts[::2] = map(change, parts[::2])
    return "".join(parts)


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def decimals_for(*values: float) -> int:
    """Enough to show two digits of the largest."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return min(max(1 - math.floor(math.log10(largest)), 0), MOST_DECIMALS) if largest else 0


def signed(value: float, decimals: int, bar: float = 0.0) -> str:
    """With more decimals if rounding would put it on the `bar`, or on the other side."""
    while (
        decimals < MOST_DECIMALS
        and value != bar
        and (round(value, decimals) - bar) * (value - bar) <= 0
    ):
        decimals += 1
    text = f"{value:+,.{decimals}f}"
    return text if round(value, decimals) else text[1:]


def units(row: Mapping[str, Any], name: str) -> tuple[float, str]:
    """The factor and the unit in which an "effect" or a "lift" is shown."""
    if name == "lift":
        return 100.0, "%"
    return (100.0, " points") if row["is_rate"] else (1.0, "")


def amount(row: Mapping[str, Any], name: str, value: float) -> str:
    """A number that the caller gave, such as a margin, in the unit of an "effect" or a "lift"."""
    factor, unit = units(row, name)
    text = np.format_float_positional(factor * value, 10, trim="-")
    return text + (unit.removesuffix("s") if text == "1" else unit)


def rough(row: Mapping[str, Any], name: str, value: float) -> str:
    """A size that was forecast, to two digits."""
    factor, unit = units(row, name)
    return f"{factor * value:,.{decimals_for(factor * value)}f}{unit}"


def as_in_interval(row: Mapping[str, Any], name: str, value: float, bar: float = 0.0) -> str:
    """A value with its sign, and with the decimals of the row's interval."""
    factor, unit = units(row, name)
    return signed(factor * value, _decimals_of(row, name), factor * bar) + unit


def _decimals_of(row: Mapping[str, Any], name: str) -> int:
    estimate, low, high = _ends(row, name)
    if math.isfinite(low) or math.isfinite(high):
        return decimals_for(high - estimate, estimate - low)
    return decimals_for(estimate)


def _ends(row: Mapping[str, Any], name: str) -> list[float]:
    return [units(row, name)[0] * float(row[name + end]) for end in ("", "_low", "_high")]


def change(row: Mapping[str, Any], name: str, bar: float = 0.0) -> str:
    """An "effect" or a "lift" with its interval, such as "+12% (+3% to +22%)"."""
    (factor, unit), (estimate, low, high) = units(row, name), _ends(row, name)
    if math.isnan(estimate):
        return ""
    decimals = _decimals_of(row, name)
    short = unit.strip() if name == "lift" else ""
    ends = [
        signed(end, decimals, factor * bar) + short for end in (low, high) if math.isfinite(end)
    ]
    if len(ends) == 2:
        interval = " to ".join(ends)
    elif ends:
        interval = f"{ends[0]} or {'more' if math.isfinite(low) else 'less'}"
    else:
        interval = "could be anything"
    return f"{signed(estimate, decimals, estimate)}{unit} ({interval})"


def levels(arms: Sequence[Mapping[str, Any]], means: Sequence[float]) -> list[str]:
    """Rates or means, with the decimals that the arms' differences need."""
    factor, unit = (100.0, "%") if arms[0]["is_rate"] else (1.0, "")
    means = [factor * mean for mean in means]
    errors = (factor * (arm["effect_high"] - arm["effect_low"]) / 2 for arm in arms)
    least = min(filter(math.isfinite, errors), default=None)
    decimals = decimals_for(*means) + 1 if least is None else decimals_for(least)
    return ["" if math.isnan(mean) else f"{mean:,.{decimals}f}{unit}" for mean in means]


def day_text(day: datetime.date) -> str:
    return f"{day.day} {day:%B %Y}"
