"""The caller's frame, with the columns that the call names."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import Moments
from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.arrays.ratios import RatioSums
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.advice.call import Call
from pandas_bols.inputs.advice.suggest import Advice
from pandas_bols.inputs.parse import batches
from pandas_bols.inputs.parse.columns import Column, Columns, Values
from pandas_bols.inputs.parse.groups import Data, Groups
from pandas_bols.inputs.parse.labels import is_text
from pandas_bols.inputs.parse.numbers import numbers_or_none
from pandas_bols.inputs.rows import scan
from pandas_bols.notes import Notes

EMPTY_FRAME = "the frame is empty. Check the filter or query that made it."


class Parts(NamedTuple):
    """Sets of units that share their labels. A NaN mean marks a set that lacks a value."""

    moments: Moments
    ratios: RatioSums | None = None
    late_rows: Floats | None = None  # of clusters: their rows in batches after their first
    crossovers: Floats | None = None  # of clusters: how many also appear in another arm

    def take(self, index: Ints | Bools) -> Parts:
        index = np.flatnonzero(index) if index.dtype == bool else index
        fields: list[Any] = [None if field is None else field.take(index) for field in self]
        return Parts(*fields)


class Source:
    """A frame or a groupby, or some of its rows, and one outcome."""

    def __init__(self, data: Data, call: Call, parts: Parts | None = None) -> None:
        """With `parts`, an engine has summed the rows, and the frame has the labels of each."""
        self.call, self.options, self.parts = call, call.options, parts
        self.outcome: Any = call.options.outcome
        self.is_one_of_several = isinstance(self.outcome, list)
        self.groups, self.notes = Groups(data), Notes()
        self.columns = Columns(self.groups.frame)
        self._rows: Ints | None = None
        self._kept_blocks: list[scan.Block] = []
        if len(self.groups.frame) == 0:
            raise BolsError(EMPTY_FRAME)
        self.times: Any = None  # the timestamps behind the batches, if they were given
        name, batch = self._batch_column(self.options.batch)
        self.batch = Column(name, batches.with_offsets(batch))
        self.arm = self.column("arm", self.options.arm)

    def __len__(self) -> int:
        return len(self.arm.values)

    def _batch_column(self, batch: Any) -> Column:
        frame = self.groups.frame
        if isinstance(batch, pd.Series):
            return batches.aligned(batch, frame)
        if not isinstance(batch, pd.Grouper):
            return self.column("batch", batch)
        grouper: Any = batch
        if grouper.key is None:
            index = frame.index.get_level_values(grouper.level or 0)
            column = Column(index.name or "index", index.array)
        else:
            column = self.column("batch", grouper.key)
        if grouper.freq is None:
            return column
        self.times = batches.as_times(column)
        return Column(column.name, batches.binned(self.times, grouper))

    def column(self, role: str, name: Hashable) -> Column:
        """The column that the argument `role` names."""
        if name not in self.columns:
            raise self.advice().no_column(role, name)
        return Column(name, self.own_rows(self.columns.get(name)))

    def own_rows(self, values: Values) -> Values:
        """Of a whole column of the frame."""
        return values if self._rows is None else values.take(self._rows)

    def advice(self) -> Advice:
        return Advice(self.columns, self.call, self.groups.names)

    def for_outcome(self, outcome: Hashable) -> Source:
        """The same rows, whose labels are coded only once."""
        other = copy.copy(self)
        other.outcome, other.notes = outcome, Notes()
        return other

    def take(self, rows: Ints) -> Source:
        other = self.for_outcome(self.outcome)
        other._rows = rows if self._rows is None else self._rows[rows]
        other._kept_blocks = []
        other.groups = self.groups.take(rows)
        other.batch = Column(self.batch.name, self.batch.values.take(rows))
        other.arm = Column(self.arm.name, self.arm.values.take(rows))
        other.times = None if self.times is None else self.times.take(rows)
        other.parts = None if self.parts is None else self.parts.take(rows)
        return other

    def blocks(self) -> Iterator[scan.Block]:
        """The rows in blocks, with their labels coded. The codes are kept for further outcomes."""
        blocks = scan.blocks([*self.groups.columns, self.batch, self.arm])
        if not isinstance(self.options.outcome, list):
            return blocks
        if not self._kept_blocks:
            self._kept_blocks.extend([block.packed() for block in blocks])
        return (block._replace(part=block.part.astype(np.intp)) for block in self._kept_blocks)

    def located(self, error: BolsError) -> BolsError:
        """The error, with the group, batch and arm of the row that it is about."""
        if (row := error.row) is None:
            return error
        keys = [show(column.values[row]) for column in (self.batch, self.arm)]
        group = self.groups.describe(row)
        place = f"group {group}, " * bool(group) + f"batch {keys[0]}, arm {keys[1]}"
        return BolsError(f"{error} Found in {place}.", error.code)

    def stored_outcomes(self) -> list[Any]:
        """The outcomes of a cell table that has several, and names them in a column."""
        if not all(name in self.columns for name in ("outcome", "n", "mean", "var")):
            return []
        values = self.column("outcome", "outcome").values
        named = is_text(values) or isinstance(values, pd.Categorical)
        if not named or numbers_or_none(np.asarray(values[:100]), "outcome") is not None:
            return []
        return list(pd.Series(values).dropna().unique())


def for_each_outcome(source: Source) -> list[Source]:
    """A source for each outcome that the call names, or that a cell table has."""
    asked = source.options.outcome
    stored = [] if "outcome" in source.groups.names else source.stored_outcomes()
    outcomes = stored if stored and asked == "outcome" else asked
    source.is_one_of_several = isinstance(outcomes, list)
    found = [
        source.for_outcome(name)
        for name in (outcomes if isinstance(outcomes, list) else [outcomes])
    ]
    if not stored:
        return found
    if unknown := [one.outcome for one in found if one.outcome not in stored]:
        raise BolsError(
            f"outcome={show(unknown[0])} is not in this cell table, which has "
            f"{listing(map(show, stored))}. Name one of those, or none for all."
        )
    names = pd.Series(source.columns.get("outcome"))
    return [one.take(np.flatnonzero(names.isin([one.outcome]))) for one in found]
