"""Single units, a block at a time, for the estimates that no cell table can give."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pandas_bols.arrays.numeric import Bools, Floats, Ints


class UnitBlock(NamedTuple):
    cell: Ints
    y: Floats
    denominator: Floats | None
    weight: Floats | None  # 1 / propensity
    level: NDArray[np.int16] | None  # of the categorical covariate that has the most levels
    columns: list[Floats]  # the other covariates: numbers, and dummies of their levels


class Units(NamedTuple):
    blocks: Callable[[], Iterator[UnitBlock]]  # each call is one pass
    levels: int
    is_dummy: Bools  # for each of the columns
    weighted: bool
    ratio: bool

    def without_weights(self) -> "Units":
        def blocks() -> Iterator[UnitBlock]:
            return (block._replace(weight=None) for block in self.blocks())

        return self._replace(blocks=blocks, weighted=False)

    def in_cells(self, cell: Ints) -> "Units":
        """The same units, after their cells were merged into these."""

        def blocks() -> Iterator[UnitBlock]:
            return (block._replace(cell=cell.take(block.cell)) for block in self.blocks())

        return self._replace(blocks=blocks)
