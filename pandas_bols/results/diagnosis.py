"""The checks' assessments, stacked: as the frame of `diagnose`, and as the report's doubts."""

from collections.abc import Iterator
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import take

from pandas_bols.arrays.numeric import Bools, Ints
from pandas_bols.checks import CHECKS
from pandas_bols.checks.check import Assessment, Row, Rows, experiment_rows
from pandas_bols.errors import show
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import Kind, Note
from pandas_bols.results.tidy import tidy

WITH_ROWS = sorted(((c.row, c) for c in CHECKS if c.row), key=lambda pair: pair[0].place)
COULD_OVERTURN = {check.note for check in CHECKS if check.could_overturn}


class Bearing(IntEnum):
    """What a sentence means for the verdict."""

    FACT = -1  # it is told, and is no doubt
    NOT_RUN = 0
    DOUBT = 1  # it is listed
    CAVEAT = 2  # it could overturn the verdict, whose reason therefore has it
    MISLEADS = 3  # there is no verdict, unless that is that the effect fades
    FAULT = 4  # there is no verdict


GRAVE = Bearing.FAULT, Bearing.MISLEADS


class Section(NamedTuple):
    """The rows of one check, or of one note."""

    name: str
    rows: Rows
    note: Note | None

    @property
    def is_fault(self) -> Bools:
        """Whether a failure of each row makes the result untrustworthy."""
        always = self.note is not None and (self.note.kind is Kind.FAULT or self.note.is_error)
        return np.asarray(np.full(len(self.rows.ok), always) | self.rows.fault)


def sections_of(table: CellTable) -> list[Section]:
    """The checks that have rows of their own, and then every other note."""
    sections, shown = [], {}
    for row, check in WITH_ROWS:
        assessment: Assessment | None = table.notes.assessments.get(row.name)
        if assessment is None or assessment.rows is None:
            continue
        rows_once = cache(assessment.rows)  # a report asks twice
        table.notes.assessments[row.name] = assessment._replace(rows=rows_once)
        rows = rows_once()
        if check.note and table.notes.ignores(check.note):
            rows = rows._replace(fault=False, sentence=[""] * len(rows.ok))
        sections.append(Section(row.name, rows, check.note))
        shown[check.note] = rows.groups[~rows.ok]
    for note in dict.fromkeys(raised.note for raised in table.notes.raised):
        sections.append(Section(note.code, _rows_of_note(table, note, shown.get(note)), note))
    return sections


def _rows_of_note(table: CellTable, note: Note, shown: Ints | None) -> Rows:
    """A row for each experiment that is not `shown` yet. What only informs, or was done, is ok."""
    holds = table.notes.holds(note, table.experiment_groups)
    messages = [r.message for r in table.notes.raised if r.note is note and r.message]
    # A message names the first experiments that it is about, so it suits only a single one.
    detail = sentence = note.meaning
    if messages and holds.sum() == 1:
        own_group = table.in_group(table.layout.experiments.example[holds.argmax()])
        detail, sentence = " ".join(messages), "\n".join(messages).replace(own_group, "")
    # A mere caution that has no message leaves its words to another note.
    is_mute = note.kind is Kind.CAUTION and not messages and note not in COULD_OVERTURN
    if is_mute or note.kind is Kind.INFO:
        sentence = ""
    if shown is not None:
        holds &= ~np.isin(table.experiment_groups, shown)
    size = np.count_nonzero(holds)
    ok = np.full(size, note.kind in (Kind.CHANGE, Kind.INFO))
    rows = experiment_rows(table, np.flatnonzero(holds), ok, [detail] * size)
    return rows._replace(sentence=[sentence] * size, is_fact=note.kind is Kind.CHANGE)


def diagnosis_frame(table: CellTable, sections: list[Section]) -> pd.DataFrame:
    """`ok` is False where something speaks against trusting `test`."""
    labels = cast(Any, table.arm.distinct)
    labels = pd.array(labels) if labels.dtype.kind in "biu" else labels  # integers stay integers
    is_fault = np.concatenate([section.is_fault for section in sections])
    columns = {
        "check": _names(sections),
        "arm": take(labels, _stacked(sections, "arms"), allow_fill=True),
        **{name: _stacked(sections, name) for name in ("statistic", "p_value", "ok")},
        "detail": _stacked(sections, "detail", object),
        "severity": np.where(is_fault, "fault", "caution").astype(object),
    }
    groups = _stacked(sections, "groups")
    order = np.argsort(groups, kind="stable")
    return tidy(table, groups[order], {name: values[order] for name, values in columns.items()})


def doubts_frame(table: CellTable, sections: list[Section]) -> pd.DataFrame:
    """What a verdict and its report have to say about each experiment's checks."""
    bearings = [_bearing(section) for section in sections]
    for row, rows in _not_run(table, sections):
        sections = [*sections, Section(row.name, rows, None)]
        bearings.append(np.full(len(rows.ok), Bearing.NOT_RUN))
    sentence = _stacked(sections, "sentence", object)
    columns = {
        "check": _names(sections),
        "bearing": np.concatenate(bearings),
        "sentence": sentence,
        "code": _of_each_row(sections, [one.note.code if one.note else "" for one in sections]),
        "arm_code": _stacked(sections, "arms"),
        "remark": np.concatenate([_remarks(section.rows) for section in sections]),
    }
    said = np.flatnonzero(sentence != "")
    columns = {name: values[said] for name, values in columns.items()}
    labels = [show(table.arm.distinct[code]) if code >= 0 else "" for code in columns["arm_code"]]
    columns["arm_label"] = np.array(labels, dtype=object)
    return tidy(table, _stacked(sections, "groups")[said], columns, give_way=[*columns, "notes"])


def experiments_with(bearing: Bearing, table: CellTable, sections: list[Section]) -> Bools:
    groups = [one.rows.groups[_bearing(one) == bearing] for one in sections]
    return np.isin(table.experiment_groups, np.concatenate(groups))


def _bearing(section: Section) -> Ints:
    mild = Bearing.CAVEAT if section.note in COULD_OVERTURN else Bearing.DOUBT
    mild = Bearing.FACT if section.rows.is_fact else mild
    severe = np.where(section.rows.of_the_average, Bearing.MISLEADS, Bearing.FAULT)
    return np.where(section.is_fault & ~section.rows.ok, severe, mild)


def _not_run(table: CellTable, sections: list[Section]) -> Iterator[tuple[Row, Rows]]:
    """For each check that needs more than some experiments have, a row for each of those."""
    measured = {section.name: section.rows for section in sections}
    for row, _ in WITH_ROWS:
        assessment: Assessment | None = table.notes.assessments.get(row.name)
        if not row.needs or assessment is None or (assessment.ran and assessment.rows is None):
            continue
        lacking = np.ones(len(table.experiment_groups), dtype=bool)
        if (rows := measured.get(row.name)) is not None:
            has_number = ~(np.isnan(rows.statistic) & np.isnan(rows.p_value))
            lacking = ~np.isin(table.experiment_groups, rows.groups[has_number])
        size = np.count_nonzero(lacking)
        rows = experiment_rows(table, np.flatnonzero(lacking), np.ones(size, bool), [""] * size)
        yield row, rows._replace(sentence=[f"{row.needs}."] * size)


def _remarks(rows: Rows) -> NDArray[np.object_]:
    return np.array(rows.remark or [""] * len(rows.ok), dtype=object)


def _names(sections: list[Section]) -> NDArray[np.object_]:
    return _of_each_row(sections, [section.name for section in sections])


def _of_each_row(sections: list[Section], texts: list[str]) -> NDArray[np.object_]:
    return np.array(texts, dtype=object).repeat([len(section.rows.ok) for section in sections])


def _stacked(sections: list[Section], field: str, dtype: Any = None) -> NDArray[Any]:
    return np.concatenate([np.asarray(getattr(s.rows, field), dtype) for s in sections])
