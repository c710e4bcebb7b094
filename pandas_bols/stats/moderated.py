"""The moderated variance: our estimator, not the paper's. `docs/method.md` explains it.

A cell's variance is modelled as (its arm's) x (a factor for its batch) x (a factor of its own).
Each factor moves away from 1 only as far as the data support, so small cells borrow and large
cells keep their own variance. Every array has one entry per cell.
"""

from dataclasses import replace

import numpy as np

from pandas_bols.moments import Floats, ratio
from pandas_bols.stats.cells import Cells

ROUNDS = 2  # of fitting arms and batches in turn; more change the calibration very little
FULL_PULL, NO_PULL = 2.0, 3.5  # a gap in means is taken for chance below, and for real above
UNKNOWN_SKEW2 = 30.0  # without third moments, trust a cell no more than if it were this skewed
FLAT_EVENTS = 5.0  # a batch that should show this many events, and is constant, is not chance


def moderated(cells: Cells) -> Floats:
    """Each cell's variance, and 0 where its batch has none."""
    cells = _without_flat_batches(cells)
    slope, skew2 = skewness(cells)
    factor = own_factor = np.ones_like(slope)
    arm = _arm_variance(cells, slope, factor, own_factor)
    for _ in range(ROUNDS):
        factor, own_factor, batch_trust = _batch_factor(cells, arm, skew2)
        arm = _arm_variance(cells, slope, factor, own_factor)
    unknown = np.isnan(cells.over_experiment(cells.moments.cubes))
    cell_factor, cell_trust = _cell_factor(cells, arm * factor, skew2 + UNKNOWN_SKEW2 * unknown)
    allowance = _allowance(cells, batch_trust, cell_trust)
    return np.where(cells.moments.n > 0, arm * factor * cell_factor * allowance, 0.0)


def skewness(cells: Cells) -> tuple[Floats, Floats]:
    """How much the variance rises with the mean (1 - 2p if binary), and the squared skewness.

    Both are 0 if any cell's third moment is unknown.
    """
    m = cells.moments
    squares = cells.over_experiment(m.squares)
    slope = ratio(cells.over_experiment(m.cubes), squares, 0.0)
    slope[np.isnan(slope)] = 0.0
    return slope, ratio(slope**2 * cells.over_experiment(m.df), squares, 0.0)


def _without_flat_batches(cells: Cells) -> Cells:
    """Set aside batches that are constant beyond chance, as in an outage.

    They would take nearly all the weight. With rare events a constant batch is ordinary, and
    leaving it out would bias the rest, so it stays.
    """
    m = cells.moments
    flat = cells.over_batch(m.squares) == 0
    if not flat.any():
        return cells
    flat &= cells.over_batch(m.df) > FLAT_EVENTS * (4 + skewness(cells)[1])
    return replace(cells, moments=m.emptied(flat))


def _arm_variance(cells: Cells, slope: Floats, factor: Floats, own_factor: Floats) -> Floats:
    """Pool each arm within batches, so that drift in the mean does not count as variance.

    Dividing by the batch factor keeps one noisy day from dominating. Comparing with the batch's
    own level keeps an arm that ran mostly on quiet days from looking quiet itself.
    """
    m = cells.moments
    squares, expected = m.squares / factor, m.df * own_factor / factor
    df = cells.over_experiment(m.df)
    common = ratio(cells.over_experiment(squares), df)
    own = cells.over_arm(squares)
    arm_df = cells.over_arm(expected) * ratio(df, cells.over_experiment(expected), 1.0)
    # Half a row's worth of the common variance, for an arm that has shown next to no spread.
    # The cap keeps a quiet arm from being swamped by a far noisier one.
    borrowed = np.fmin(common, 2 * ratio(np.where(own > 0, own, np.nan), arm_df))
    return _unlink(cells, (own + borrowed / 2) / (arm_df + 1 / 2), common, slope, factor)


def _unlink(cells: Cells, arm: Floats, common: Floats, slope: Floats, factor: Floats) -> Floats:
    """Undo the link between an arm's mean and its variance.

    On skewed data an unlucky arm has a low variance too, and is then starved, so it stays that
    way. If its gap to the other arms could be chance, use the variance it would have without it.
    """
    n = cells.moments.n
    share = ratio(n, cells.over_batch(n), 0.0)
    gap = cells.over_arm(n * _from_batch_mean(cells, share) / factor)
    moved = arm - slope * ratio(gap, cells.over_arm(n), 0.0)
    moved = np.clip(moved, np.minimum(arm, common), np.maximum(arm, common))
    # The cap stops a far noisier arm from making every gap look like chance.
    noise = np.minimum(common, 4 * moved) * cells.over_arm(n * (1 - share) / factor)
    z = ratio(np.abs(gap), np.sqrt(noise), 0.0)
    pull = np.clip((NO_PULL - z) / (NO_PULL - FULL_PULL), 0, 1)
    return np.asarray(arm + pull * (moved - arm))


def _from_batch_mean(cells: Cells, share: Floats) -> Floats:
    """Each cell's mean less its batch's. Centring twice removes the first round's rounding."""
    mean = cells.moments.mean
    near = mean - cells.over_batch(share * mean) + cells.moments.rest
    return near - cells.over_batch(share * near)


def _batch_factor(cells: Cells, arm: Floats, skew2: Floats) -> tuple[Floats, Floats, Floats]:
    """A factor shared by a batch's arms: shrunk, as observed, and how far it is trusted."""
    m = cells.moments
    df = cells.over_batch(m.df)
    observed = ratio(cells.over_batch(ratio(m.squares, arm, 0.0)), df, 1.0)
    trust = _trust(cells, observed, df / (2 + skew2), weight=ratio(m.df, df, 0.0), free=1.0)
    return 1 + trust * (observed - 1), observed, trust


def _cell_factor(cells: Cells, fitted: Floats, skew2: Floats) -> tuple[Floats, Floats]:
    """What is left to the single cell. This step makes the estimator consistent.

    Skewness counts eight times here, since a skewed cell's own variance moves with its own mean.
    """
    m = cells.moments
    observed = ratio(m.squares, fitted * m.df, 1.0)
    free = np.where(m.df > 0, 1 - ratio(m.df, cells.over_batch(m.df)), 0.0)
    trust = _trust(cells, observed, m.df / (2 + 8 * skew2), weight=1.0, free=free)
    return 1 + trust * (observed - 1), trust


def _trust(
    cells: Cells, observed: Floats, precision: Floats, weight: Floats | float, free: Floats | float
) -> Floats:
    """Empirical Bayes: the part of a ratio's distance from 1 that is not sampling noise.

    `free` is the part of the ratio that an earlier step has not fitted already.
    """
    excess = cells.over_experiment(weight * (precision * (observed - 1) ** 2 - free))
    spread = ratio(np.maximum(excess, 0), cells.over_experiment(weight * precision * free**2), 0.0)
    signal = spread * precision * free
    return signal / (signal + 1)


def _allowance(cells: Cells, batch_trust: Floats, cell_trust: Floats) -> Floats:
    """Widen for having estimated the variance: Student's t has variance near 1 + 2 / df."""
    df = cells.moments.df
    return 1 + 2 * (
        1 / (cells.over_arm(df) + 2)
        + batch_trust**2 / (cells.over_batch(df) + 1)
        + cell_trust**2 / (df + 1)
    )
