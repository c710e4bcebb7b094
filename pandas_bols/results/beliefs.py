"""The posterior behind `summary` and `allocate`: from pooled totals or, under drift, by batch."""

from collections.abc import Iterator

import numpy as np

from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import Note
from pandas_bols.options import Drift
from pandas_bols.pipeline import cell_means
from pandas_bols.stats.drift import DRIFT_P, WithinBatches, drift_p_value
from pandas_bols.stats.posterior import Posterior
from pandas_bols.stats.variance import OF_EACH_CELL

MAX_DRIFT_ARMS, MAX_DRIFT_CELLS = 3000, 30_000_000  # of one experiment: its matrices are dense
SURE, FAINT_P = 0.99, 0.25  # a pooled probability this high must survive even a faint sign of drift


def posteriors(table: CellTable, drift: Drift, flip: bool) -> Iterator[tuple[Ints, Posterior]]:
    """The arms of like experiments as a matrix, with their posterior. Higher is better in it.

    `flip` is for an outcome of which less is better.
    """
    layout, estimates = table.layout, cell_means(table)
    p = np.full(layout.experiments.size, 0.0 if drift else 1.0)
    if drift == "auto":
        p = drift_p_value(layout, estimates)
    suspect = p < DRIFT_P
    for arms, pooled in _pooled(table, ~suspect & (p < FAINT_P), flip):
        suspect[layout.arm_experiments.ids[arms[:, 0]]] = pooled.prob_best().max(axis=1) > SURE

    drifts = np.zeros_like(suspect)
    if suspect.any():
        means = np.nan_to_num(-estimates.mean if flip else estimates.mean)
        precisions = safe_divide(estimates.n, OF_EACH_CELL["moderated"](layout, estimates), 0.0)
        for number in np.flatnonzero(suspect & (layout.experiments.sum(precisions) > 0)):
            arms, within = _within_batches(table, int(number), means, precisions)
            if p[number] < DRIFT_P or within.prob_best().max() <= SURE:
                drifts[number] = True
                yield arms, within
    yield from _pooled(table, ~drifts, flip)


def _pooled(table: CellTable, chosen: Bools, flip: bool) -> Iterator[tuple[Ints, Posterior]]:
    experiments = table.layout.arm_experiments
    binary = table.binary_experiments
    for index in experiments.stacks:
        experiment = experiments.ids[index[:, 0]]
        for kind in np.unique(binary[experiment][chosen[experiment]]):
            alike = index[(binary[experiment] == kind) & chosen[experiment]]
            posterior = Posterior(table.arm_totals.take(alike), bool(kind))
            yield alike, posterior.flipped() if flip else posterior


def _within_batches(
    table: CellTable, experiment: int, means: Floats, precisions: Floats
) -> tuple[Ints, Posterior]:
    layout, chosen = table.layout, np.array([experiment])
    arms = layout.arm_experiments.members(chosen)[1]
    cells = layout.experiments.members(chosen)[1]
    batch = layout.batches.ids[cells] - layout.batches.ids[cells[0]]
    if len(arms) > MAX_DRIFT_ARMS or len(arms) * batch[-1] > MAX_DRIFT_CELLS:
        raise Note.TOO_MANY_ARMS.error(
            f"the level drifts, and {len(arms):,} arms in {batch[-1] + 1:,} "
            "batches are too many to "
            "compare within batches. Select fewer arms, or pool the batches with drift=False."
        )
    grid = np.zeros((2, batch[-1] + 1, len(arms)))
    grid[:, batch, layout.arms.ids[cells] - arms[0]] = (
        means[cells] - means[cells[0]],
        precisions[cells],
    )
    return arms[None], WithinBatches.of(table.arm_totals.take(arms[None]), *grid)
