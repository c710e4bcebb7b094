"""The posterior behind `summary` and `allocate`: from pooled totals or, under drift, by batch."""

from collections.abc import Iterator

import numpy as np

from pandas_bols.arrays.moments import Bools, Floats, Ints, is_binary, safe_divide
from pandas_bols.errors import BolsError
from pandas_bols.inputs.table import CellTable
from pandas_bols.options import Options
from pandas_bols.pipeline import cell_means
from pandas_bols.stats.drift import WithinBatches, level_moves
from pandas_bols.stats.posterior import Posterior
from pandas_bols.stats.variance import OF_EACH_CELL

MAX_DRIFT_ARMS, MAX_DRIFT_CELLS = 3000, 30_000_000  # of one experiment: its matrices are dense
PRIOR_ALONE = 0.5  # of the probability of being best, held by arms that have shown no event


def posteriors(table: CellTable, options: Options) -> Iterator[tuple[Ints, Posterior]]:
    """The arms of like experiments as a matrix, with their posterior. Higher is better in it."""
    layout, experiments, flip = table.layout, table.layout.arm_experiments, options.goal == "min"
    drifts, means, precisions = _drifting(table, options)
    binary = layout.experiments.sum(~is_binary(table.moments)) == 0
    for index in experiments.stacks:
        experiment = experiments.ids[index[:, 0]]
        for kind in np.unique(binary[experiment]):
            alike = index[(binary[experiment] == kind) & ~drifts[experiment]]
            if len(alike):
                posterior = Posterior(table.arm_totals.take(alike), bool(kind))
                yield alike, posterior.flipped() if flip else posterior
    for number in np.flatnonzero(drifts):
        yield _within_batches(table, number, -means if flip else means, precisions)


def _drifting(table: CellTable, options: Options) -> tuple[Bools, Floats, Floats]:
    """Which experiments are compared within batches, and each cell's mean and its precision."""
    layout, estimates = table.layout, cell_means(table)
    drifts = np.full(layout.experiments.size, bool(options.drift))
    if options.drift == "auto":
        drifts = level_moves(layout, estimates)
    means = np.nan_to_num(estimates.mean)
    if not drifts.any():
        return drifts, means, means
    precisions = safe_divide(estimates.n, OF_EACH_CELL["moderated"](layout, estimates), 0.0)
    return drifts & (layout.experiments.sum(precisions) > 0), means, precisions


def _within_batches(
    table: CellTable, experiment: int, means: Floats, precisions: Floats
) -> tuple[Ints, Posterior]:
    layout, chosen = table.layout, np.array([experiment])
    arms, cells = layout.arm_experiments.members(chosen)[1], layout.experiments.members(chosen)[1]
    batch = layout.batches.ids[cells] - layout.batches.ids[cells[0]]
    if len(arms) > MAX_DRIFT_ARMS or len(arms) * batch[-1] > MAX_DRIFT_CELLS:
        raise BolsError(
            f"the level drifts, and {len(arms):,} arms in {batch[-1] + 1:,} batches are too many to "
            "compare within batches. Select fewer arms, or pool the batches with drift=False.",
            code="too_many_arms",
        )
    grid = np.zeros((2, batch[-1] + 1, len(arms)))
    grid[:, batch, layout.arms.ids[cells] - arms[0]] = (
        means[cells] - means[cells[0]],
        precisions[cells],
    )
    return arms[None], WithinBatches.of(table.arm_totals.take(arms[None]), *grid)


def warn_of_prior(table: CellTable, arms: Ints, posterior: Posterior, prob_best: Floats) -> None:
    """Warn if the uniform prior, which expects a rate of 50%, ranks arms with no event first."""
    if not posterior.binary:
        return
    totals = posterior.totals
    unseen = posterior.tried & (totals.mean * totals.n < 0.5)
    held = np.sum(prob_best * unseen, axis=1)
    rare = safe_divide(np.sum(totals.n * totals.mean, axis=1), totals.n.sum(axis=1), 1.0) < 0.5
    found = rare & (held > PRIOR_ALONE)
    if found.any():
        named = arms[unseen & found[:, None]]
        table.flag(
            "prior_dominates",
            f"the prior outweighs the data: {table.describe_arms(named)} showed no event, and yet "
            f"{held[found].max():.0%} of the probability of being best goes there. With so few "
            "events it shows which arms were tried least. Collect more data, or see best().",
            np.isin(table.layout.arms.ids, named),
        )
