"""Sums within groups of a flat array, so that ragged data need no padding and no loop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pandas_bols.moments import Bools, Floats, Ints, sum_by


@dataclass(frozen=True)
class Segments:
    """Says which of `size` segments each element of an array belongs to."""

    ids: Ints
    size: int

    @cached_property
    def lengths(self) -> Ints:
        return np.bincount(self.ids, minlength=self.size)

    @cached_property
    def starts(self) -> Ints:
        """Where each segment begins, once the elements are sorted by segment."""
        return np.cumsum(self.lengths) - self.lengths

    def sum(self, values: Floats | Bools) -> Floats:
        """One sum per segment."""
        return sum_by(values, self.ids, self.size)

    def total(self, values: Floats) -> Floats:
        """For each element, the sum of its segment."""
        return self.sum(values)[self.ids]

    def running(self, values: Floats) -> Floats:
        """For each element, the sum of its segment up to and including itself."""
        out = np.empty(len(values))
        for index in self.stacks:
            out[index] = values[index].cumsum(axis=1)
        return out

    @cached_property
    def stacks(self) -> list[Ints]:
        """Element positions as matrices: one row per segment, one matrix per length."""
        order = np.argsort(self.ids, kind="stable")
        return [
            order[self.starts[self.lengths == length, None] + np.arange(length)]
            for length in np.unique(self.lengths[self.lengths > 0])
        ]
