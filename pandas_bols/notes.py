"""Every note in one table, and the one way to raise one.

A note reaches people as a warning, and programs as a code in the column ``notes``.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Hashable, Iterator
from enum import Enum, auto
from typing import Any, NamedTuple, SupportsInt

import numpy as np
from numpy.typing import NDArray

from pandas_bols.arrays.numeric import Bools, Ints
from pandas_bols.errors import BolsError, warn


class Kind(Enum):
    FAULT = auto()  # warns: the result cannot be trusted
    CAUTION = auto()  # warns: the result needs a second look
    CHANGE = auto()  # warns: data were left out or changed
    INFO = auto()  # does not warn
    ERROR = auto()  # an experiment cannot be analysed
    CALL_ERROR = auto()  # likewise, but a mistake in the call if it hits every experiment


class Note(Enum):
    """The code is the name in lower case. The manual's list is made from this one."""

    SPLIT_MOVES = Kind.FAULT, "The split between the arms changed within a batch."
    UNITS_REPEAT = Kind.FAULT, "Users or other units have several rows, which are not independent."
    ROWS_PER_CLUSTER_DIFFER = (
        Kind.FAULT,
        "Clusters have more rows in one arm, so a mean per row may not be what you want.",
    )
    PROPENSITY_MISMATCH = Kind.FAULT, "The propensities do not fit the arms that were given."
    UNEVEN_WEIGHTS = Kind.FAULT, "Some propensities are too near 0 or 1 for this many rows."
    NO_OVERLAP = (
        Kind.FAULT,
        "An arm shares no values of a covariate or a trait with the control.",
    )
    MISSING_DIFFERS = Kind.FAULT, "Outcomes are missing more often in one arm, or where they are 0."
    DEAD_BATCHES = Kind.FAULT, "A batch has no events where many were due, as in an outage."
    STRAY_CODE = Kind.FAULT, "An outcome of 0s and 1s has one other value, which may mean missing."
    NOT_AN_ARM = Kind.FAULT, "A label looks like a marker, such as '$multiple' or -1."
    CONTROL_MISSING = Kind.FAULT, "The experiment lacks the control that the other ones have."
    ARMS_VANISHED = Kind.FAULT, "An arm has rows, but no cluster starts in it."
    LINES_REPEATED = Kind.FAULT, "Every line of a batch appears more than once."
    LINES_SHARE_UNITS = Kind.FAULT, "There seems to be a line for each goal, of the same units."
    LOOKS_CUMULATIVE = Kind.FAULT, "The lines look like running totals."
    LOOKS_SUMMARISED = Kind.FAULT, "The rows were taken for units, but look like summaries."
    LOOKS_LIKE_RATE = Kind.FAULT, "The column of successes is named like a rate."
    LOOKS_LIKE_SEM = Kind.FAULT, "The column of standard deviations is named like a standard error."
    DIGITS_LOST = Kind.FAULT, "The sums of squares are mostly rounding error."
    TIMES_IN_1970 = Kind.FAULT, "The times lie in 1970, so they were converted with a wrong unit."
    DIFFERS_BEFORE_EXPOSURE = (
        Kind.FAULT,
        "The arms differ in their events before the exposure, which no arm can affect.",
    )
    EVENTS_ARE_EXPOSURES = (
        Kind.FAULT,
        "An arm's units all have an event at the very moment of their exposure.",
    )
    DOMINANT_BATCH = Kind.FAULT, "A nearly constant batch takes over a fifth of the weight."

    EFFECT_VARIES = (
        Kind.CAUTION,
        "The effect differs sharply between batches. That is a fault if it reverses, collapses "
        "in one arm, or fits late conversions.",
    )
    UNBALANCED = Kind.CAUTION, "The arms differ in a trait of their units, such as the country."
    CONFOUNDED = (
        Kind.CAUTION,
        "Assignment seems to depend on the covariates, so the result relies on their model.",
    )
    REGRESSION_BIAS = Kind.CAUTION, "The bias of many small regressions adds up."
    RATIO_BIAS = Kind.CAUTION, "The bias of many small ratios adds up."
    SKEWED = Kind.CAUTION, "The outcome is too skewed for the size of an arm."
    SKEW_UNKNOWN = Kind.CAUTION, "The outcome looks skewed, and the summaries have no third moment."
    FEW_EVENTS = Kind.CAUTION, "An arm has 5 events or fewer, so its p-values are rough."
    SMALL_CELLS = Kind.CAUTION, "An hc variance met a cell with under 20 rows, or few events."
    ARM_DROPPED_OUT = Kind.CAUTION, "An arm stopped getting traffic, so p-values may be too small."
    NO_USABLE_BATCH = Kind.CAUTION, "No batch could be used, so there is no result."
    LOOKS_STARVED = Kind.CAUTION, "An arm is starved, so further looks have little power."
    PAST_PLAN = (
        Kind.CAUTION,
        "Batches after the plan's end do not count, and it cannot be extended.",
    )
    PRIOR_DOMINATES = Kind.CAUTION, "Arms with no event hold most of the probability of being best."
    CONTROL_NOT_POSITIVE = Kind.CAUTION, "There is no lift over a control whose mean is 0 or less."
    CONTROL_GUESSED = Kind.CAUTION, "The first arm became the control, and another may be meant."
    CLUSTERS_CROSS_ARMS = Kind.CAUTION, "Some clusters appear in several arms."
    LOOKS_LIKE_TOTAL = Kind.CAUTION, "A batch or an arm may be a total of the others. It was kept."
    BATCHES_TOO_FINE = Kind.CAUTION, "The batches may be timestamps or ids."
    ONE_BATCH = Kind.CAUTION, "The period is so long that all rows are one batch."
    ORDER_ASSUMED = Kind.CAUTION, "The order of the batches in time is a guess."
    OUTCOME_NOT_FOUND = Kind.CAUTION, "No column has the outcome's name, so summaries were read."
    COLUMN_UNCLEAR = Kind.CAUTION, "DuckDB may have renamed the column that was meant."
    ALPHA_HIGH = (
        Kind.CAUTION,
        "The error rate alpha is over 0.5, so it may have been meant as a confidence level.",
    )
    FLOOR_UNUSED = Kind.CAUTION, "The floor has no effect without efficient weights."
    GOAL_ASSUMED = Kind.CAUTION, "A guardrail passes only by a direction that was not given for it."
    BELOW_FLOOR = Kind.CAUTION, "An arm got clearly less traffic than the floor guarantees."
    ARM_REVIVED = Kind.CAUTION, "The next batch gives traffic to an arm that had been paused."
    EVENTS_UNMATCHED = (
        Kind.CAUTION,
        "Events match no exposed unit, or their ids are spelled otherwise.",
    )
    EVENTS_REPEATED = Kind.CAUTION, "Some events are exact copies of others. All were counted."
    EVENTS_END_EARLY = (
        Kind.CAUTION,
        "The events end well before the time to which they were taken to be complete.",
    )
    EVENTS_START_LATE = Kind.CAUTION, "The events start well after the first exposures."
    EVENTS_JUST_MISSED = (
        Kind.CAUTION,
        "Many events came just before their exposure, and did not count.",
    )
    TIMES_ARE_DATES = Kind.CAUTION, "One of the two tables has dates, with no time of day."
    ZONE_ASSUMED = Kind.CAUTION, "Times with no zone were taken to be in that of the other table."
    ONLY_NEGATIVE = (
        Kind.CAUTION,
        "Units with only negative values, such as refunds, count as converted.",
    )
    ID_SHARED = Kind.CAUTION, "One id has so many rows that it seems to stand for many visitors."
    GLYPH_MISSING = Kind.CAUTION, "The font of a plot lacks some characters of a label."
    EXPERIMENTS_FAILED = Kind.CAUTION, "Some experiments could not be analysed. Each has its cause."

    ROWS_DROPPED = Kind.CHANGE, "Rows or lines with a missing value were left out."
    BATCHES_LEFT_OUT = Kind.CHANGE, "Batches that lack an arm or a variance were left out."
    TOTALS_DROPPED = Kind.CHANGE, "Lines that are the sum of the others were left out."
    LABELS_MERGED = Kind.CHANGE, "Several spellings of one label were merged."
    RATE_AS_COUNT = Kind.CHANGE, "Percentages were given as successes, and were turned into counts."
    WINDOW_OPEN = Kind.CHANGE, "Units whose conversion window is still open were left out."
    VALUES_MISSING = Kind.CHANGE, "Events with no value were counted as worth 0."
    SEVERAL_ARMS = Kind.CHANGE, "Units saw several arms, and were kept in their first."
    SEGMENT_SUSPECT = Kind.CAUTION, "The arm seems to affect which segment a unit is in."

    MAY_BE_CUMULATIVE = Kind.INFO, "The counts only grow. That fits a ramp-up, or running totals."
    UNEVEN_BATCHES = Kind.INFO, "batch_weights='size' would give a clearly narrower interval."
    COVARIATE_MISSING = Kind.INFO, "Missing values of a covariate were a level of their own."
    SLOPES_BORROWED = Kind.INFO, "A batch was too thin for a regression of its own."
    UNBOUNDED = Kind.INFO, "The control's mean could be 0, so the lift has an infinite bound."
    DRIFT = Kind.INFO, "The outcome's level moves, so the arms' means must not be subtracted."
    NOT_COMPARED = Kind.INFO, "The arm shares no usable batch with another arm."
    THIN_SEGMENT = Kind.INFO, "The segment has too few units or events for a reliable result."

    BAD_VALUE = Kind.ERROR, "A value is infinite, unreadable or out of range."
    IMPOSSIBLE_COUNTS = Kind.ERROR, "There are more successes than units."
    IMPOSSIBLE_DIFFERENCE = Kind.ERROR, "Running totals shrink, so they cannot be differenced."
    REPEATED_CELLS = Kind.ERROR, "Lines of clusters or of running totals cannot be added up."
    MISSING_VALUES = Kind.ERROR, "There are missing values, and the call forbids them."
    NO_ROWS = Kind.ERROR, "No complete row is left."
    ONE_ARM = Kind.ERROR, "There is only one arm, so there is nothing to compare."
    ORDER_UNKNOWN = Kind.ERROR, "The order of the batches is needed, and cannot be known."
    CLUSTERS_SPAN_BATCHES = (
        Kind.ERROR,
        "Repeated looks need clusters with no rows in later batches.",
    )

    UNKNOWN_ARM = (
        Kind.CALL_ERROR,
        "The experiment lacks an arm that was named, such as the control.",
    )
    NO_VARIANCE_GIVEN = Kind.CALL_ERROR, "The known variances lack one of the arms."
    UNREADABLE_TIMES = Kind.CALL_ERROR, "The times cannot be read, or have several readings."
    NOT_BATCHES = Kind.CALL_ERROR, "The column of batches holds timestamps or ids."
    NOT_ARMS = Kind.CALL_ERROR, "The column of arms holds ids."
    NOT_UNITS = Kind.CALL_ERROR, "Each batch and arm has just one row."
    FLOOR_TOO_HIGH = Kind.CALL_ERROR, "The floors of the arms add up to more than 1."
    TOO_MANY_ARMS = Kind.CALL_ERROR, "The arms are too many for one of the size limits."

    def __init__(self, kind: Kind, meaning: str) -> None:
        self.kind, self.meaning, self.code = kind, meaning, self.name.lower()

    @property
    def is_error(self) -> bool:
        return self.kind in (Kind.ERROR, Kind.CALL_ERROR)

    def error(self, message: str, row: SupportsInt | None = None) -> BolsError:
        return BolsError(message, self.code, row)


BY_CODE = {note.code: note for note in Note}


class Scope(NamedTuple):
    """What a note is about."""

    groups: Ints | None = None  # None for the whole call
    since: Ints | None = None  # for each of the groups, the batch code from which on it holds
    rows: Bools | None = None  # of a result, if it is about some of a group's rows only

    def holds(self, groups: Ints, batches: Ints | None = None) -> Bools:
        """Whether it holds for each of these groups, as of these batches or of the end."""
        own, since = self.groups, self.since
        if own is None:
            return np.ones(len(groups), dtype=bool)
        if batches is None or since is None:
            return np.isin(groups, own)
        first = np.full(max(groups.max(), own.max(initial=0)) + 1, np.iinfo(np.intp).max)
        np.minimum.at(first, own, since)
        return np.asarray(first[groups] <= batches)


EVERYTHING, NOTHING = Scope(), Scope(np.zeros(0, dtype=np.intp))


class Raised(NamedTuple):
    note: Note
    message: str  # empty if another one says it
    scope: Scope
    has_warned: bool = False  # in the call that made the frame

    @property
    def warns(self) -> bool:
        return bool(self.message) and not self.has_warned and self.note.kind is not Kind.INFO


class Notes:
    """Collects while a call runs. The warnings are given once it has a result."""

    def __init__(self, ignored: Collection[str] = (), in_every_frame: bool = False) -> None:
        """With `in_every_frame`, even the methods that have no column of notes get one."""
        self.in_every_frame = in_every_frame
        self.raised: list[Raised] = []
        self.assessments: dict[str, Any] = {}  # of the checks that have a row in diagnose()
        self.ignored = ignored

    def ignores(self, note: Note) -> bool:
        return note.code in self.ignored

    def add(
        self, note: Note, message: str, scope: Scope = EVERYTHING, has_warned: bool = False
    ) -> None:
        if not self.ignores(note):
            self.raised.append(Raised(note, message, scope, has_warned))

    def holds(self, note: Note, groups: Ints) -> Bools:
        """Whether the note was raised for each of these groups."""
        holds = np.zeros(len(groups), dtype=bool)
        for raised in self.raised:
            if raised.note is note:
                holds |= raised.scope.holds(groups)
        return holds

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Forget afterwards what is raised within, as for a result that is not the main one."""
        before = self.raised.copy(), self.assessments.copy()
        yield
        self.raised, self.assessments = before

    def column(
        self, groups: Ints, batches: Ints | None = None, rows: Ints | None = None
    ) -> NDArray[np.object_]:
        """The codes of a frame's rows, in alphabetical order and joined by commas.

        `rows` says which row of the result each stands for. Without it, each gets all the codes
        of its group.
        """
        holds: dict[str, Bools] = {}
        for raised in self.raised:
            if rows is None or raised.scope.rows is None:
                found = raised.scope.holds(groups, batches)
            else:
                found = raised.scope.rows[rows]
            holds[raised.note.code] = holds.get(raised.note.code, False) | found
        column = np.full(len(groups), "", dtype=object)
        for code, found in sorted(holds.items()):
            column[found] = np.where(column[found] == "", code, column[found] + f",{code}")
        return column

    def warn(self) -> None:
        for raised in self.raised:
            if raised.warns:
                warn(raised.message, raised.note.code)


def check_size(what: str, noun: str, size: int, limit: int, other_way: str = "") -> None:
    if size > limit:
        fix = f"Select fewer arms or groups, {other_way}" if other_way else "Select fewer arms"
        raise Note.TOO_MANY_ARMS.error(
            f"{what} would be {size:,} {noun}; the limit is {limit:,}. {fix}."
        )


def own_name(column: str, keys: Collection[Hashable]) -> str:
    """What a result calls a column of its own that gives way to a group key of that name."""
    return own_name(f"{column}_", keys) if column in keys else column
