"""Summary lines with their cells. A step that changes data takes these and returns them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.moments import Moments, merge
from pandas_bols.arrays.numeric import Bools, Ints
from pandas_bols.inputs.assemble import Assembled
from pandas_bols.inputs.table import CellTable


class Lines(NamedTuple):
    table: CellTable
    moments: Moments  # of each line
    cell: Ints
    row: Ints  # of the source

    @classmethod
    def of(cls, assembled: Assembled, moments: Moments) -> "Lines":
        row = np.flatnonzero(assembled.cell >= 0)
        return cls(assembled.table, moments.take(row), assembled.cell[row], row)

    @property
    def cells(self) -> Grouping:
        return Grouping(self.cell, len(self.table.group))

    def without_lines(self, dropped: Bools) -> "Lines":
        moments, cell = self.moments.take(~dropped), self.cell[~dropped]
        table = replace(self.table, moments=merge(moments, cell, len(self.table.group)))
        return Lines(table, moments, cell, self.row[~dropped])

    def without_cells(self, dropped: Bools) -> "Lines":
        kept = ~dropped[self.cell]
        cell = (np.cumsum(~dropped) - 1)[self.cell[kept]]
        return Lines(self.table.take(~dropped), self.moments.take(kept), cell, self.row[kept])

    def one_for_each_cell(self, moments: Moments) -> "Lines":
        table = replace(self.table, moments=moments)
        return Lines(table, moments, np.arange(len(moments.n)), self.row[self.cells.example])
