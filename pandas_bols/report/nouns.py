"""An experiment's units and batches in the reader's words, such as users and days."""

import datetime
import re
from typing import Any, NamedTuple

import pandas as pd

from pandas_bols.errors import counted, plural
from pandas_bols.report.wording import day_text, outside_labels

STAMP = r"(\d{4}-\d\d-\d\d \d\d:\d\d):\d\d(?:\.\d+)?"  # as a Timestamp prints
ZONE = r"(?:[+-]\d\d:\d\d)?"


class Nouns(NamedTuple):
    unit: str = "unit"
    batch: str = "batch"

    @property
    def batches(self) -> str:
        return plural(self.batch)

    @property
    def next_look(self) -> str:
        return "tomorrow" if self.batch == "day" else f"after the next {self.batch}"

    def name(self, label: Any) -> str:
        """One batch, such as "3 March 2026", "March 2026" or "batch 4"."""
        if isinstance(label, pd.Period) and self.batch == "week":  # which prints as two dates
            label = label.start_time
        if isinstance(label, datetime.date) and self.batch == "month":
            return f"{label:%B %Y}"
        is_date = isinstance(label, datetime.date)
        if not (is_date or (isinstance(label, str | pd.Period) and self.batch != "batch")):
            return f"{self.batch} {label}"
        return f"{self._before_dates(several=False)}{self._spelled_out(label)}"

    def _before_dates(self, several: bool) -> str:
        if self.batch == "week":  # its label may be its first day or its last
            return "the weeks that include " if several else "the week that includes "
        return "" if self.batch == "day" else f"the {self.batches if several else self.batch} of "

    def _spelled_out(self, label: Any) -> str:
        if not isinstance(label, datetime.date):
            return str(label)
        is_time = isinstance(label, datetime.datetime)
        if is_time and (self.batch == "hour" or f"{label:%T}" != "00:00:00"):
            return f"{day_text(label)} at {label:%H:%M}"
        return day_text(label)

    def during(self, label: Any) -> str:
        return f"{'on' if self.batch == 'day' else 'in'} {self.name(label)}"

    def period(self, first: Any, last: Any, batches: int) -> str:
        """Such as "over 5 days, from 2 March 2026 to 6 March 2026"."""
        length = f"{'in' if self.batch == 'batch' else 'over'} {counted(batches, self.batch)}"
        if isinstance(first, datetime.date) and isinstance(last, datetime.date):
            days = dict.fromkeys(map(day_text, (first, last)))
            return f"{length}, {'from' if len(days) > 1 else 'on'} {' to '.join(days)}"
        return length if batches == 1 else f"{length}, from {self.name(first)} to {self.name(last)}"

    def translate(self, text: str) -> str:
        """A check's sentence, which speaks of units and batches."""
        return outside_labels(text, self._translate)

    def _translate(self, text: str) -> str:
        if self.batch == "day":
            text = re.sub(r"\bin (?=(some |every )?batch(es)? (\d|$|and\b))", "on ", text)
        text = re.sub(rf"\bbatch(es)? (?={STAMP})", lambda m: self._before_dates(bool(m[1])), text)
        time = datetime.datetime.fromisoformat
        text = re.sub(STAMP + ZONE, lambda stamp: self._spelled_out(time(stamp[1])), text)
        for ours, theirs in (("unit", self.unit), ("batch", self.batch)):
            for form in (plural, str, str.capitalize, lambda noun: plural(noun).capitalize()):
                text = re.sub(rf"\b{form(ours)}\b", form(theirs), text)
        return text.replace(" a hour", " an hour")
