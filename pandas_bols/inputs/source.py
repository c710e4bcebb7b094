"""The caller's frame, with the columns that the call names."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import Moments
from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.arrays.ratios import RatioSums
from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.advice.call import Call
from pandas_bols.inputs.advice.suggest import Advice
from pandas_bols.inputs.join_record import Record, empty_frame, record_of
from pandas_bols.inputs.parse.batches import Periods, aligned, cut
from pandas_bols.inputs.parse.columns import Column, Columns, Values, values_of
from pandas_bols.inputs.parse.groups import Data, Groups, SegmentedGroups
from pandas_bols.inputs.parse.safe_columns import SafeColumns
from pandas_bols.inputs.parse.times import exact_labels
from pandas_bols.inputs.rows import scan
from pandas_bols.notes import Note
from pandas_bols.options import name_list

T = TypeVar("T")
# Errors that may be due to one outcome, and name no column.
ABOUT_AN_OUTCOME = {n.code for n in (Note.IMPOSSIBLE_DIFFERENCE, Note.MISSING_VALUES, Note.NO_ROWS)}


class Parts(NamedTuple):
    """Sets of units that share their labels. A NaN mean marks a set that lacks a value."""

    moments: Moments
    ratios: RatioSums | None = None
    late_rows: Floats | None = None  # of clusters: their rows in batches after their first
    crossovers: Floats | None = None  # of clusters: how many also appear in another arm

    def take(self, index: Ints | Bools) -> Parts:
        index = np.flatnonzero(index) if index.dtype == bool else index
        return Parts._make(None if field is None else field.take(index) for field in self)


class Source:
    """A frame or a groupby, or some of its rows, and one outcome."""

    def __init__(self, data: Data, call: Call, parts: Parts | None = None) -> None:
        """With `parts`, an engine has summed the rows, and the frame has the labels of each."""
        self.call, self.options, self.parts = call, call.options, parts
        self.outcome: Any = call.options.outcome
        self.is_one_of_several = isinstance(self.outcome, list)
        self.all_outcomes: list[Any] = []  # that will be read from these very rows
        self.by_the_minute: Callable[[], Source] | None = None  # asks the engine again
        self.groups, self.notes = Groups(data), call.new_notes()
        self.columns = Columns(self.groups.frame)
        self._rows: Ints | None = None
        self._shared: dict[Any, Any] = {}  # what all outcomes of these rows work out only once
        if len(self.groups.frame) == 0:
            raise empty_frame(self.groups.frame)
        self.batch = self._batch_column(self.options.batch)  # with a Grouper, the times
        self.arm = self.column("arm", self.options.arm)

    def __len__(self) -> int:
        return len(self.arm.values)

    def _batch_column(self, batch: Any) -> Column:
        frame = self.groups.frame
        if batch is None:
            return Column(None, np.broadcast_to(np.int64(1), len(frame)))
        if isinstance(batch, pd.Series):
            column = aligned(batch, frame)
        elif not isinstance(batch, pd.Grouper):
            column = self.column("batch", batch)
        elif (grouper := cast(Any, batch)).key is not None:
            column = self.column("batch", grouper.key)
        elif isinstance(grouper.level, str):
            column = self.column("batch", grouper.level)
        else:
            index = frame.index.get_level_values(grouper.level or 0)
            column = Column(index.name or "index", values_of(index))
        return column if self.options.cuts_times else Column(column.name, exact_labels(column))

    @property
    def periods(self) -> Periods | None:
        """With a pd.Grouper, the times and how they are cut."""
        if not self.options.cuts_times:
            return None
        groups = self.group_of_each_row if self.groups.columns else None
        return self.once("periods", lambda: cut(self.batch, self.options.batch, groups))

    def group_of_each_row(self) -> Ints:
        return self.groups.at(np.arange(len(self)))[0]

    def batches_at(self, rows: Ints) -> Values:
        return self.batch.values.take(rows) if self.periods is None else self.periods.labels(rows)

    def column(self, role: str, name: Hashable) -> Column:
        """The column that the argument `role` names."""
        if name not in self.columns:
            raise self.advice().no_column(role, name)
        values = self.columns.get(name)
        return Column(name, values if self._rows is None else values.take(self._rows))

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """What is the same for all outcomes of these rows is worked out once."""
        if key not in self._shared:
            self._shared[key] = work()
        return cast(T, self._shared[key])

    @property
    def spare_columns(self) -> list[Hashable]:
        """The columns that the call does not name. Read them through `safe`."""
        return self.once("spare_columns", self._find_spare_columns)

    def _find_spare_columns(self) -> list[Hashable]:
        named = [
            *self.call.options.column_names,
            *self.groups.names,
            *name_list(self.call.own.get("by")),
        ]
        used = self.columns.spellings([*named, self.outcome])
        return [name for name in dict.fromkeys(self.columns.names) if name not in used]

    @property
    def safe(self) -> SafeColumns:
        return self.once("safe", lambda: SafeColumns(self.columns, self._rows))

    @property
    def record(self) -> Record | None:
        """What `attribute` learned, if it made this frame."""
        return self.once("record", lambda: record_of(self.groups.frame.attrs))

    def advice(self) -> Advice:
        return Advice(self.columns, self.call, self.groups.names)

    @property
    def metric(self) -> Any:
        """The name of what is measured."""
        return self.outcome if self.is_one_of_several else self.options.metric

    def for_outcome(self, outcome: Hashable) -> Source:
        """The same rows, with which it shares what is worked out `once`."""
        other = copy.copy(self)
        other.outcome, other.notes = outcome, self.call.new_notes()
        other.options = self.call.options.of_outcome(outcome)
        return other

    def take(self, rows: Ints) -> Source:
        other = self.for_outcome(self.outcome)
        other._rows = rows if self._rows is None else self._rows[rows]
        other._shared, other.all_outcomes = {}, []
        other.groups = self.groups.take(rows)
        other.batch = Column(self.batch.name, self.batch.values.take(rows))
        other.arm = Column(self.arm.name, self.arm.values.take(rows))
        other.parts = None if self.parts is None else self.parts.take(rows)
        return other

    def by_segment(self, by: list[Column]) -> Source:
        """Each segment as an experiment of its own, in the batches of the whole."""
        other = self.for_outcome(self.outcome)
        other.groups = SegmentedGroups(self.groups, by)
        other._shared = self.once("by_segment", lambda: {"periods": self.periods})
        return other

    def coded(self, rows: slice) -> tuple[Ints, int]:
        """For each of a block's rows a code, equal where its labels are, and the codes' number."""
        batch = self.batch.values[rows] if self.periods is None else self.periods.slots(rows)
        keys = [Column(name, values[rows]) for name, values in (*self.groups.columns, self.arm)]
        return scan.part_codes([*keys[:-1], Column(self.batch.name, batch), keys[-1]])

    def located(self, error: BolsError) -> BolsError:
        """The error, with the outcome, group, batch and arm that it is about."""
        row = error.row
        if self.is_one_of_several and error.code in ABOUT_AN_OUTCOME:
            error = BolsError(
                f"{error} This is about the outcome {show(self.outcome)}.", error.code
            )
        if row is None:
            return error
        place = (
            f"batch {show(self.batches_at(np.array([row]))[0])}, arm {show(self.arm.values[row])}"
        )
        if group := self.groups.describe(row):
            place = f"group {group}, {place}"
        return BolsError(f"{error} Found in {place}.", error.code)
