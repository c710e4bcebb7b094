"""What is compared: sums of arms' means with coefficients, and the cells that they take."""

from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.moments import Floats, Ints
from pandas_bols.arrays.segments import Segments


class Contrasts(NamedTuple):
    """One column per contrast, in order of experiment, and one row per term."""

    experiments: Segments  # the experiment of each contrast
    arms: Ints  # -1 for an arm that the experiment lacks
    coefficients: Floats


class Terms(NamedTuple):
    """One column per contrast and batch, in that order, and one row per term."""

    contrasts: Segments  # the contrast of each column
    batch: Ints
    cells: Ints  # -1 where the arm is not in the batch
    coefficients: Floats


def differences(layout: Layout, arm: Ints, other: Ints) -> Contrasts:
    """Each arm's mean less the other's."""
    experiments = Segments(layout.arm_experiments.ids[arm], layout.arm_experiments.size)
    return Contrasts(experiments, np.array([arm, other]), np.tile([[1.0], [-1.0]], len(arm)))


def against_control(layout: Layout, control: Ints) -> Contrasts:
    """Each treatment less its experiment's control. A lone control is kept, to be seen."""
    experiments = layout.arm_experiments
    other = np.where(experiments.lengths > 1, control, -1)[experiments.ids]
    arm = np.flatnonzero(other != np.arange(layout.arms.size))
    return differences(layout, arm, other[arm])


def terms(layout: Layout, contrasts: Contrasts, every_batch: bool) -> Terms:
    """The contrasts in every batch, or just in those that have their first arm."""
    if every_batch:
        columns, batch = layout.batch_experiments.members(contrasts.experiments.ids)
        cells = layout.find_cells(batch, contrasts.arms.take(columns.ids, axis=1))
    else:
        columns, first = layout.arms.members(contrasts.arms[0])
        batch = layout.batches.ids[first]
        others = layout.find_cells(batch, contrasts.arms[1:].take(columns.ids, axis=1))
        cells = np.vstack([first, others])
    return Terms(columns, batch, cells, contrasts.coefficients.take(columns.ids, axis=1))
