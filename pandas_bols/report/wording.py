"""Numbers and labels, as a person would write them."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.errors import counted

MOST_DECIMALS = 15


def quoted(label: object) -> str:
    """Whole, however long. A number needs a noun."""
    return f"'{label}'" if isinstance(label, str) else f"arm {label}"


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


def units(row: "pd.Series[Any]", name: str) -> tuple[float, str]:
    """The factor and the unit in which an "effect" or a "lift" is shown."""
    if name == "lift":
        return 100.0, "%"
    return (100.0, " points") if row["is_rate"] else (1.0, "")


def change(row: "pd.Series[Any]", name: str, bar: float = 0.0) -> str:
    """An "effect" or a "lift" with its interval, such as "+12% (+3% to +22%)"."""
    factor, unit = units(row, name)
    estimate, low, high = (factor * float(row[name + end]) for end in ("", "_low", "_high"))
    if math.isnan(estimate):
        return ""
    decimals = (
        decimals_for(high - estimate, estimate - low)
        if math.isfinite(low) or math.isfinite(high)
        else decimals_for(estimate)
    )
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


def levels(arms: pd.DataFrame) -> list[str]:
    """The arms' rates or means, with the decimals that their differences need."""
    factor, unit = (100.0, "%") if arms["is_rate"].iloc[0] else (1.0, "")
    means, errors = factor * arms["mean"], factor * (arms["effect_high"] - arms["effect_low"]) / 2
    errors = errors[np.isfinite(errors.astype(float))]
    decimals = decimals_for(errors.min()) if len(errors) else decimals_for(*means) + 1
    return ["" if pd.isna(mean) else f"{mean:,.{decimals}f}{unit}" for mean in means]


def period(first: Any, last: Any, batches: int) -> str:
    if not (isinstance(first, datetime.date) and isinstance(last, datetime.date)):
        return "in one batch" if batches == 1 else f"in {batches:,} batches, from {first} to {last}"
    days = dict.fromkeys(f"{day.day} {day:%B %Y}" for day in (first, last))
    return (
        f"in {counted(batches, 'batch')}, {'from' if len(days) > 1 else 'on'} {' to '.join(days)}"
    )
