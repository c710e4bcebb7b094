"""Which arm, batch and experiment each cell belongs to, and sums over them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.moments import Moments, combine, first_mean, merge
from pandas_bols.arrays.numeric import Floats, Ints


@dataclass(frozen=True)
class Layout:
    """Cells lie in order of experiment, batch and arm.

    Arms and batches are numbered through all experiments, so arm 7 is one arm of one
    experiment. With `sequential`, every sum stops at the cell's own batch.
    """

    arms: Grouping  # the arm of each cell
    batches: Grouping  # the batch of each cell
    arm_experiments: Grouping  # the experiment of each arm
    batch_experiments: Grouping  # the experiment of each batch
    sequential: bool = False

    @cached_property
    def experiments(self) -> Grouping:
        """The experiment of each cell."""
        return Grouping(self.arm_experiments.ids[self.arms.ids], self.arm_experiments.size)

    @cached_property
    def _keys(self) -> Ints:
        return self.batches.ids * self.arms.size + self.arms.ids

    def find_cells(self, batch: Ints, arm: Ints) -> Ints:
        """The cell of each batch and arm, or -1 where there is none. An arm of -1 has none."""
        keys, wanted = self._keys, batch * self.arms.size + arm
        cell = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where((keys[cell] == wanted) & (arm >= 0), cell, -1)

    def pool(self, grouping: Grouping, values: Floats) -> Floats:
        """For each element, the sum over its set: all of it, or so far if `sequential`."""
        return grouping.running(values) if self.sequential else grouping.broadcast_sum(values)

    def over_arm(self, values: Floats) -> Floats:
        """For each cell, the sum over its arm's cells."""
        return self.pool(self.arms, values)

    def over_batch(self, values: Floats) -> Floats:
        """For each cell, the sum over its batch's cells."""
        return self.batches.broadcast_sum(values)

    def over_experiment(self, values: Floats) -> Floats:
        """For each cell, the sum over its experiment's cells."""
        if not self.sequential:
            return self.experiments.broadcast_sum(values)
        of_batches = np.add.reduceat(1.0 * values, self.batches.starts)
        return self.batch_experiments.running(of_batches)[self.batches.ids]

    def arm_moments(self, cells: Moments) -> Moments:
        """For each cell, the moments of its arm's rows."""
        origin = first_mean(cells, self.arms.ids, self.arms.size)[self.arms.ids]
        return combine(cells, origin, origin, self.over_arm)

    def arm_totals(self, cells: Moments) -> Moments:
        """For each arm, the moments of all its rows."""
        return merge(cells, self.arms.ids, self.arms.size)
