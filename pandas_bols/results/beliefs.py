"""The posterior behind `summary` and `allocate`: from pooled totals or, under drift, by batch."""

from collections.abc import Iterator

import numpy as np

from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.errors import BolsError
from pandas_bols.inputs.table import CellTable
from pandas_bols.options import Options
from pandas_bols.pipeline import cell_means
from pandas_bols.stats.drift import DRIFT_P, WithinBatches, drift_p_value
from pandas_bols.stats.posterior import Posterior
from pandas_bols.stats.variance import OF_EACH_CELL

MAX_DRIFT_ARMS, MAX_DRIFT_CELLS = 3000, 30_000_000  # of one experiment: its matrices are dense
SURE, FAINT_P = 0.99, 0.25  # a pooled probability this high must survive even a faint sign of drift
PRIOR_ALONE = 0.5  # of the probability of being best, held by arms that have shown no event


def posteriors(table: CellTable, options: Options) -> Iterator[tuple[Ints, Posterior]]:
    """The arms of like experiments as a matrix, with their posterior. Higher is better in it."""
    layout, estimates, flip = table.layout, cell_means(table), options.goal == "min"
    p = np.full(layout.experiments.size, 0.0 if options.drift else 1.0)
    if options.drift == "auto":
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
        raise BolsError(
            f"the level drifts, and {len(arms):,} arms in {batch[-1] + 1:,} "
            "batches are too many to "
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
