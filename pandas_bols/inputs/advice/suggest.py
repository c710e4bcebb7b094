"""What to type next, worked out from a sample of the frame. Only errors and warnings come here."""

import difflib
import re
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Floats
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.advice import misread
from pandas_bols.inputs.advice.call import Call, Code
from pandas_bols.inputs.parse.columns import Columns, Values, name_list
from pandas_bols.inputs.parse.numbers import numbers_or_none
from pandas_bols.options import SUMMARIES

SAMPLE_ROWS = 2000
MOST_ARMS_GUESSED = 100
# The words of a column's name that speak for a role.
WORDS = {
    "batch": "batch date day week month wave period round phase dt ds time timestamp ts hour",
    "arm": "arm variant variation treatment condition group bucket version action item creative",
    "outcome": "outcome y reward converted conversion success click clicked revenue value amount "
    "bought purchase purchased spend score",
    "n": "n count size trials visitors users participants impressions views sessions shown sent",
    "successes": "successes conversions converted clicks orders purchases signups hits opens",
    "mean": "mean avg average",
    "var": "var variance",
    "std": "std sd stddev stdev",
    "sum_squares": "squares sq sumsq ss sum2",
    "sum": "sum total",
    "id": "id uid uuid user customer visitor session",
}
# Per unit of time since 1970, the numbers that stand for the years 1989 to 2096.
EPOCH_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
EPOCH_SECONDS = 6e8, 4e9


def named_like(name: Hashable, role: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()
    return bool(set(re.findall(r"[a-z]+2?", spaced)) & set(WORDS[role].split()))


def epoch_unit(values: Values) -> str | None:
    """The unit in which these numbers would be times of our era."""
    numbers = pd.Series(values[:SAMPLE_ROWS]).dropna()
    if numbers.dtype.kind not in "iuf" or numbers.empty:
        return None
    low, high = EPOCH_SECONDS
    fits = (
        unit for unit, per in EPOCH_UNITS.items() if numbers.between(low * per, high * per).all()
    )
    return next(fits, None)


class Advice:
    def __init__(self, columns: Columns, call: Call, keys: list[Hashable]) -> None:
        self.columns, self.call = columns, call
        rows = np.unique(np.linspace(0, len(columns.frame) - 1, SAMPLE_ROWS).astype(int))
        self.sample = {name: columns.at(i).take(rows) for i, name in enumerate(columns.names)}
        taken = columns.spellings([*keys, *call.options.column_names])
        self.free = [name for name in self.sample if name not in taken]

    def no_column(self, role: str, name: Hashable) -> BolsError:
        hint = (
            misread.how_to_read(self.columns.frame, name) or self.wide() or self._name(role, name)
        )
        return BolsError(f"{self.columns.not_found(name)}\n{hint}")

    def _name(self, role: str, name: Hashable) -> str:
        """The call with a column for this role, and for any other that lacks one."""
        options = self.call.options
        changes: dict[str, Any] = {}
        if role not in ("batch", "arm", "outcome") or isinstance(options.outcome, list):
            free = {str(column): column for column in self.free}
            close = difflib.get_close_matches(str(name), free, n=1)
            if not close:
                return f"Name one of these with {role}=."
            given = self.call.own.get(role, getattr(options, role, None))
            fixed = [free[close[0]] if other == name else other for other in name_list(given)]
            changes[role] = fixed if isinstance(given, list) else free[close[0]]
            return f"Name it, as in {self.call.text(**changes)}."
        if isinstance(options.batch, str) and options.batch not in self.columns:
            changes["batch"] = self.batch()
        if options.arm not in self.columns:
            changes["arm"] = self._best("arm", options.arm)
        if options.n is None and options.outcome not in self.columns and not self._has_summary():
            found = self._described() or self.summary()
            if not found and self._lacks_spread():
                return f"The lines look like summaries, but lack a part: {SUMMARIES}"
            changes |= found or {"outcome": self._best("outcome", options.outcome)}
        if lacking := [role for role, column in changes.items() if column is None]:
            return f"No column looks like the {lacking[0]}. Add one, or name it with {lacking[0]}=."
        what = "If each line is a summary, name its parts" if "n" in changes else "Name it"
        return f"{what}, as in {self.call.text(**changes)}."

    def _has_summary(self) -> bool:
        return "mean" in self.columns and ("n" in self.columns or "count" in self.columns)

    def _described(self) -> dict[str, Any]:
        """The first column that agg() or describe() has summarised, if there are several."""
        tops = [name[0] for name in self.free if isinstance(name, tuple) and name[1:] == ("mean",)]
        return {"outcome": max(tops, key=lambda top: named_like(top, "outcome"))} if tops else {}

    def _lacks_spread(self) -> bool:
        names = [str(name).lower() for name in self.free]
        return bool({"n", "count", "size"} & set(names) and {"sum", "mean"} & set(names))

    def _best(self, role: str, asked: object = "") -> Any:
        """Take the free column that suits the role best: by its values, and then by its name."""

        def merit(name: Hashable) -> tuple[float, ...]:
            likeness = difflib.SequenceMatcher(None, str(asked), str(name)).ratio()
            other_roles = sum(named_like(name, other) for other in ("batch", "arm", "id"))
            return likeness > 0.8, named_like(name, role), -other_roles, self._numbers(name) is None

        best = max((name for name in self.free if self._suits(name, role)), key=merit, default=None)
        if best is not None:
            self.free.remove(best)
        return best

    def _suits(self, name: Hashable, role: str) -> bool:
        values, numbers = self.sample[name], self._numbers(name)
        distinct = pd.Series(values).dropna().astype(str).nunique()
        if role == "batch":
            return self._is_time(name) or named_like(name, "batch")
        if self._is_time(name) or (named_like(name, "batch") and not named_like(name, role)):
            return False
        if role == "arm":
            whole = numbers is None or not np.any(numbers % 1 > 0)
            measure = any(named_like(name, other) for other in ("outcome", "n", "successes"))
            few = distinct <= min(MOST_ARMS_GUESSED, len(values) / 2)
            return named_like(name, "arm") or (whole and few and distinct > 1 and not measure)
        label = named_like(name, "id") or named_like(name, "arm") or str(name).startswith("Unnamed")
        return numbers is not None and (named_like(name, role) or not label)

    def _numbers(self, name: Hashable) -> Floats | None:
        try:
            return numbers_or_none(np.asarray(self.sample[name]), name)
        except BolsError:
            return None

    def _is_time(self, name: Hashable) -> bool:
        values = self.sample[name]
        dated = pd.Series(values).dropna().astype(str).str.match(r"\d+[-/]\d+[-/]\d+")
        epoch = epoch_unit(values) and not named_like(name, "id")
        return bool(epoch or (len(dated) and dated.all()))

    def batch(self) -> Any:
        """A free column of batches, or else the days of a free column of times."""
        coarse = [n for n in self.free if self._suits(n, "batch") and not self._is_fine(n)]
        name = coarse[0] if coarse else self._best("batch")
        if name in self.free:
            self.free.remove(name)
        return name if coarse or name is None else self.days(name)

    def _is_fine(self, name: Hashable) -> bool:
        texts = pd.Series(self.sample[name]).astype(str)
        return self._is_time(name) and texts.nunique() > max(len(texts) / 5, 50)

    def days(self, name: Hashable) -> Any:
        """The argument that makes daily batches of a column, or None if it holds no times."""
        name = self.columns.spelling(name)
        values = self.sample[name]
        if values.dtype.kind == "M":
            return pd.Grouper(key=name, freq="D")
        if not self._is_time(name):
            return None
        unit = epoch_unit(values)
        zoned = pd.Series(values).astype(str).str.contains(r":\d\d.*(?:[+-]\d\d|Z)").any()
        how = f"unit={unit!r}" if unit else "format='mixed'" + ", utc=True" * bool(zoned)
        return Code(f"pd.to_datetime(df[{name!r}], {how}).dt.floor('D')")

    def summary(self) -> dict[str, Any]:
        """The keywords that read the free columns as summaries, if they look like that."""
        numeric = {name: x for name in self.free if (x := self._numbers(name)) is not None}
        numeric = dict(sorted(numeric.items(), key=lambda item: "cum" in str(item[0]).lower()))
        counts = {name: x for name, x in numeric.items() if not np.any((x % 1 > 0) | (x < 0))}
        n = next((name for name in counts if named_like(name, "n")), None)
        if n is None or not np.nanmax(counts[n], initial=0) > 1:
            return {}
        found: dict[str, Any] = {}
        for role in ("mean", "var", "std", "sum_squares", "sum"):
            spare = (name for name in numeric if name != n and name not in found.values())
            found[role] = next((name for name in spare if named_like(name, role)), None)
        for roles in (("mean", "var"), ("mean", "std"), ("sum", "sum_squares")):
            if all(found[role] is not None for role in roles):
                return {"n": n, **{role: found[role] for role in roles}}
        within = [
            name
            for name, x in counts.items()
            if name != n and not np.any(x > counts[n]) and self._suits(name, "successes")
        ]
        within.sort(key=lambda name: not named_like(name, "successes"))
        return {"n": n, "successes": within[0]} if within else {}

    def as_summaries(self) -> str:
        """The call that reads the lines as summaries, of which the outcome is a count or a rate."""
        outcome = self.columns.spelling(self.call.options.outcome)
        self.free.insert(0, outcome)
        found, y = self.summary(), self._numbers(outcome)
        if outcome in found.values():
            return self.call.text(outcome=None, **found)
        for name in self.free[1:]:
            if y is not None and is_rate_of(y, self._numbers(name)):
                frame = with_successes(outcome, name)
                return self.call.text(frame, outcome=None, n=name, successes="successes")
        return ""

    def wide(self) -> str | None:
        """How to melt a table that has a set of columns for each arm."""
        for position in (-1, 0):
            arms: dict[str, dict[Hashable, str]] = defaultdict(dict)
            for name in self.sample:
                words = re.split(r"[_. ]+", str(name))
                if isinstance(name, str) and len(words) > 1 and self._numbers(name) is not None:
                    arm = words.pop(position)
                    arms[arm][name] = "_".join(words)
            sets: dict[frozenset[str], list[str]] = defaultdict(list)
            for arm, renaming in arms.items():
                sets[frozenset(renaming.values())].append(arm)
            for stems, labels in sets.items():
                counted = len(stems) > 1 and any(named_like(stem, "n") for stem in stems)
                if counted and len(labels) > 1:
                    parts = (f"df.rename(columns={arms[a]!r}).assign(arm={a!r})" for a in labels)
                    return (
                        "The table is wide: it has columns for each of "
                        f"{listing(map(show, labels))}"
                        ". Melt it to one line per batch and arm with "
                        f"pd.concat([{', '.join(parts)}], join='inner', ignore_index=True). If "
                        "its lines are running totals, also pass cumulative=True."
                    )
        return None


def with_successes(rate: Hashable, n: Hashable) -> str:
    """The code that adds a column of successes, from those of rates and counts."""
    return f"df.assign(successes=(df[{rate!r}] * df[{n!r}]).round())"


def is_rate_of(y: Floats, n: Floats | None) -> bool:
    """Whether y looks like successes over the counts n."""
    if n is None or np.any((y < 0) | (y > 1) | (n % 1 > 0)) or not np.any(y % 1 > 0):
        return False
    whole = np.abs(y * n - np.round(y * n)) < 1e-6
    return bool(np.nanmax(n, initial=0) > 1 and np.all(whole | np.isnan(y * n)))
