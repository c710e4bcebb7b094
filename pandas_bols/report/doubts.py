"""What the checks have to say: each thing once, with all the arms that it concerns."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pandas_bols.checks.check import ARMS
from pandas_bols.inputs.table import MOST_NAMED
from pandas_bols.notes import BY_CODE
from pandas_bols.report.nouns import Nouns
from pandas_bols.report.wording import LABEL, joined, sentence
from pandas_bols.results.diagnosis import Bearing

MOST_ARMS = 50  # that a page names in one doubt or table; the frames have all
CODE = re.compile(r"\w=|\w\(|\b(pd|df)\.")  # a keyword, a call, or a name from pandas
END_OF_CLAUSE = re.compile(r"[.;] |$")


class Doubt(NamedTuple):
    bearing: Bearing
    code: str  # of its note; empty if it has none
    text: str  # with a line for each warning, or perhaps with the place-holder ARMS
    is_warning: bool  # whether the text is the note's warning, as its check has no rows
    remarks: dict[int, tuple[str, str]]  # by each arm's code: its label, and what is true of it

    def concerns(self, arm_codes: Iterable[int]) -> bool:
        return not self.remarks or not self.remarks.keys().isdisjoint(arm_codes)

    def for_the_analyst(self) -> str:
        """In a verdict's reason, which has any code that mends it."""
        text = self.text.replace("\n", " ")
        return sentence(text.replace(ARMS, self._arms(MOST_NAMED, Nouns())))

    def for_a_colleague(self, nouns: Nouns) -> str:
        otherwise = BY_CODE[self.code].meaning if self.code else self.text
        findings = (sentence(without_code(line) or otherwise) for line in self.text.split("\n"))
        text = nouns.translate(" ".join(dict.fromkeys(findings)))
        return text.replace(ARMS, self._arms(MOST_ARMS, nouns))

    def _arms(self, most: int, nouns: Nouns) -> str:
        if not self.remarks:
            return ""
        labels = [label for label, _ in self.remarks.values()]
        remarks = [nouns.translate(remark) for _, remark in self.remarks.values()]
        noun = "arm" if len(labels) == 1 else "arms"
        if len(set(remarks)) > 1:
            return f"{noun} {joined(list(map('{} ({})'.format, labels, remarks)), most)}"
        each = "" if len(labels) == 1 else "for each, "
        return f"{noun} {joined(labels, most)}" + (f" ({each}{remarks[0]})" if remarks[0] else "")


def merged(rows: Iterable[Mapping[str, Any]]) -> list[Doubt]:
    """From an outcome's rows in the frame of doubts."""
    doubts: dict[tuple[str, str], Doubt] = {}
    for row in rows:
        new = Doubt(row["bearing"], row["code"], row["sentence"], row["check"] == row["code"], {})
        doubt = doubts.setdefault((row["check"], row["sentence"]), new)
        if row["arm_code"] >= 0:
            doubt.remarks[row["arm_code"]] = row["arm_label"], row["remark"]
    return list(doubts.values())


def without_code(message: str) -> str:
    """A warning has a finding and then a mend. Cut it off before the first clause with code."""
    masked = re.sub(LABEL, lambda label: "_" * len(label[0]), message)
    if not (code := CODE.search(masked)):
        return message
    ends = [end.start() for end in END_OF_CLAUSE.finditer(masked) if end.start() < code.start()]
    return f"{message[: ends[-1]]}." if ends else ""
