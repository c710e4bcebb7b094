"""What a check is, and what it hands back.

A check is a function from what its stage has to an `Assessment`. It changes nothing. The warning,
the column of notes, `diagnose` and the report are all read off that assessment.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import EVERYTHING, Note, Scope

# Where a sentence has this, the report names all the arms that share it. No quoted label has it.
ARMS = "\x1farms"


class Stage(Enum):
    """When a check runs, and what it gets."""

    CALL = auto()  # the Call
    CELLS = auto()  # a Reading, in every method; it may be just a chunk of an experiment
    EXPERIMENTS = auto()  # a Reading, in every method that draws a conclusion
    UNITS = auto()  # a Reading, for its times and spare columns: once for all outcomes
    CONTROL = auto()  # a Study, in the methods that have a control
    COMPARISON = auto()  # the Result of each arm against the control, in every such method
    RESULT = auto()  # the method's own Result
    LOOKS = auto()  # a Result with a look after every batch
    DIAGNOSIS = auto()  # a Diagnosis, in diagnose() and report()
    DECISION = auto()  # the Guardrails of the arms to ship, in decide() and report()
    BELIEFS = auto()  # Beliefs, in summary() and allocate()
    NEXT_BATCH = auto()  # a NextBatch, in allocate() without arms=
    SEGMENTS = auto()  # a Segmentation, in segments()
    EVENTS = auto()  # a Tally, in attribute()


class Rows(NamedTuple):
    """What a check measured. Each entry is a row of `diagnose`."""

    groups: Ints
    arms: Ints  # the codes of their labels; -1 in a row about the whole experiment
    statistic: Floats
    p_value: Floats
    ok: Bools
    detail: list[str]
    sentence: list[str]  # for the report; empty if there is nothing to say
    fault: Bools | bool = False  # where a failure is one, though the note is only a caution
    of_the_average: Bools | bool = False  # where that fault is only that the average misleads
    is_fact: bool = False  # whether the sentences only tell, and raise no doubt
    remark: list[str] | None = None  # what the report puts in brackets after each of the ARMS


LazyRows: TypeAlias = Callable[[], Rows]  # only `diagnose` and the report ask for them


class Assessment(NamedTuple):
    failed: Scope | None = None
    message: str = ""  # the warning; empty if the code says it all, or another note does
    rows: LazyRows | None = None  # an experiment with no number in them could not be checked
    ran: bool = True


PASSED, NOT_RUN = Assessment(), Assessment(ran=False)


def failed(message: str, where: Scope = EVERYTHING, rows: LazyRows | None = None) -> Assessment:
    return Assessment(where, message, rows)


def passed(rows: LazyRows) -> Assessment:
    return Assessment(rows=rows)


class Row(NamedTuple):
    """For a check that has rows in `diagnose` even when it passes."""

    name: str
    place: int  # among the others. Programs may rely on the order, so a new one comes last
    needs: str = ""  # what the report says if it could not be run
    stays: bool = False  # whether the rows are still there, as cautions, if the note is ignored


class Check(NamedTuple):
    assess: Callable[[Any], Assessment]
    stage: Stage
    note: Note | None  # has the code and the severity. Without one, it only measures
    row: Row | None
    could_overturn: bool  # whether a verdict must mention it, though it is no fault


def check(
    stage: Stage, note: Note | None, row: Row | None = None, *, could_overturn: bool = False
) -> Callable[[Callable[[Any], Assessment]], Check]:
    """Make a check of a function in one of the modules beside this one."""
    return lambda assess: Check(assess, stage, note, row, could_overturn)


def arm_rows(
    table: CellTable,
    arms: Ints,
    ok: Bools,
    detail: Iterable[str],
    sentence: str = "",
    statistic: Floats | None = None,
    p_value: Floats | None = None,
) -> Rows:
    """The `sentence` is for the rows that are not ok. It may have {arms} and {detail} in it."""
    details, unknown = list(detail), np.full(len(arms), np.nan)
    sentences = [""] * len(arms)
    for i in np.flatnonzero(~ok):
        sentences[i] = sentence.format(arms=ARMS, detail=details[i])
    statistic, p_value = (unknown if values is None else values for values in (statistic, p_value))
    groups, codes = table.arm_groups[arms], table.arm_codes[arms]
    return Rows(groups, codes, statistic, p_value, ok, details, sentences)


def experiment_rows(
    table: CellTable,
    experiments: Ints,
    ok: Bools,
    detail: Iterable[str],
    sentence: str = "",
    statistic: Floats | None = None,
    p_value: Floats | None = None,
) -> Rows:
    first_arms = table.layout.arm_experiments.starts[experiments]
    rows = arm_rows(table, first_arms, ok, detail, sentence, statistic, p_value)
    return rows._replace(arms=np.full(len(experiments), -1))


def evidence(p_value: Floats, significant: Bools, claim: str) -> list[str]:
    """The details of a check that is a test."""
    return [
        "too few usable batches to tell" if unknown else f"{'' if yes else 'no '}evidence {claim}"
        for unknown, yes in zip(np.isnan(p_value), significant, strict=True)
    ]
