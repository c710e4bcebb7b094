"""The cells of any number of experiments, as flat arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pandas_bols.moments import Bools, Floats, Ints, Moments, combine, first_mean, merge, ratio
from pandas_bols.stats.segments import Segments


@dataclass(frozen=True)
class Cells:
    """Cells in order of experiment, batch and arm.

    Arms and batches are numbered through all experiments, so arm 7 is one arm of one
    experiment. With `sequential`, every pool stops at the cell's own batch.
    """

    moments: Moments
    arms: Segments  # the arm of each cell
    batches: Segments  # the batch of each cell
    arm_experiments: Segments  # the experiment of each arm
    batch_experiments: Segments  # the experiment of each batch
    control: Ints  # for each arm, the arm it is compared with, or -1
    sequential: bool = False

    @classmethod
    def from_grid(cls, grid: Moments) -> Cells:
        """From arrays shaped (experiments, batches, arms). The first arm is the control."""
        experiments, batches, arms = grid.n.shape
        experiment, batch, arm = np.indices(grid.n.shape).reshape(3, -1)
        arm_experiment = np.arange(experiments).repeat(arms)
        return cls(
            moments=grid.reshape(-1),
            arms=Segments(experiment * arms + arm, experiments * arms),
            batches=Segments(experiment * batches + batch, experiments * batches),
            arm_experiments=Segments(arm_experiment, experiments),
            batch_experiments=Segments(np.arange(experiments).repeat(batches), experiments),
            control=arm_experiment * arms,
        )

    @cached_property
    def batch_control(self) -> Ints:
        """For each batch, the control's cell, or -1."""
        own = np.flatnonzero((self.control[self.arms.ids] == self.arms.ids) & (self.moments.n > 0))
        cell = np.full(self.batches.size, -1)
        cell[self.batches.ids[own]] = own
        return cell

    @cached_property
    def partner(self) -> Ints:
        """For each cell, the control's cell in its batch. It means nothing unless `paired`."""
        return self.batch_control[self.batches.ids]

    @cached_property
    def paired(self) -> Bools:
        """Whether a cell is a treatment's, and both it and its partner have rows."""
        treatment = self.control[self.arms.ids] != self.arms.ids
        return np.asarray(treatment & (self.partner >= 0) & (self.moments.n > 0))

    @property
    def rows(self) -> Floats:
        """How many rows each cell holds."""
        return self.moments.n

    @property
    def size(self) -> Floats:
        """The N in Var(mean) = sigma^2 / N."""
        return self.moments.n

    def widened(self, v: Floats) -> Floats:
        """v_t with the errors that the textbook formula leaves out. Plain means have none."""
        return v

    @cached_property
    def arm_totals(self) -> Moments:
        """For each arm, the moments of all its rows."""
        return merge(self.moments, self.arms.ids, self.arms.size)

    def own_variance(self, power: int) -> Floats:
        """Each cell's mean squared residual over (1 - leverage)^power: HC0, HC2, HC3."""
        n = np.where(self.moments.n > 1, self.moments.n, np.nan)
        return ratio(self.moments.squares, n * (1 - 1 / n) ** power)

    def over_arm(self, values: Floats) -> Floats:
        """For each cell, the sum over its arm's cells."""
        return self.arms.running(values) if self.sequential else self.arms.total(values)

    def over_batch(self, values: Floats) -> Floats:
        """For each cell, the sum over its batch's cells."""
        return self.batches.total(values)

    def over_experiment(self, values: Floats) -> Floats:
        """For each cell, the sum over its experiment's cells."""
        pool = self.batch_experiments.running if self.sequential else self.batch_experiments.total
        return pool(self.batches.sum(values))[self.batches.ids]

    def arm_moments(self) -> Moments:
        """For each cell, the moments of its arm's rows."""
        origin = first_mean(self.moments, self.arms.ids, self.arms.size)[self.arms.ids]
        return combine(self.moments, origin, origin, self.over_arm)
