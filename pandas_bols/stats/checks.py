"""The statistics behind `diagnose` and the warnings about thin data."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from pandas_bols.moments import Floats, Moments, is_binary, ratio
from pandas_bols.stats.cells import Cells
from pandas_bols.stats.estimator import SMALLEST_P, Effects
from pandas_bols.stats.moderated import skewness

FEW_EVENTS = 5  # or fewer, and no normal approximation holds


class SumOfSquares(NamedTuple):
    statistic: Floats
    df: Floats


def events(sets: Moments) -> Floats:
    """How many rows carry the information.

    For 0/1 outcomes, the rarer of successes and failures. Otherwise the larger of two measures
    that come to that count when events are rare: n / skewness^2 and sum(y)^2 / sum(y^2).
    """
    n, total = sets.n, sets.n * sets.mean
    slope = ratio(np.nan_to_num(sets.cubes), sets.squares, 0.0)
    by_skew = ratio(sets.squares, slope**2, np.inf)
    by_size = ratio(total**2, sets.squares + total * sets.mean, 0.0)
    general = np.where(sets.squares > 0, np.minimum(np.maximum(by_skew, by_size), n), 0.0)
    return np.where(is_binary(sets), np.round(np.minimum(total, n - total)), general)


def any_effect(cells: Cells, effects: Effects, c: float) -> SumOfSquares:
    """The sum of z_t^2 (Zhang, Janson and Murphy, 2020). Effects of opposite sign do not cancel."""
    return _sum_of_squares(cells, effects, effects.z(c), fitted=0)


def stable_effect(cells: Cells, effects: Effects) -> SumOfSquares:
    """Cochran's Q: the sum of z_t^2 around the one effect that fits best."""
    w, z = effects.w, effects.z(0.0)
    best = ratio(cells.arms.total(w * z), cells.arms.total(w * w), 0.0)
    return _sum_of_squares(cells, effects, z - w * best, fitted=1)


def _sum_of_squares(cells: Cells, effects: Effects, z: Floats, fitted: int) -> SumOfSquares:
    df = cells.arms.sum(effects.used) - fitted
    return SumOfSquares(*np.where(df > 0, [cells.arms.sum(z**2), df], np.nan))


def chi_square_p(test: SumOfSquares) -> Floats:
    """The large-sample p-value."""
    return np.asarray(np.maximum(chdtrc(test.df, test.statistic), SMALLEST_P))


def small_sample_p(test: SumOfSquares, cells: Cells, effects: Effects) -> Floats:
    """A p-value from an F distribution with about the same spread (Satterthwaite).

    Its numerator allows for the heavy tails that rare events give z_t, and its denominator for
    the error of the arms' variances, which all batches share.
    """
    one, other = ratio(1.0, cells.size, 0.0), ratio(1.0, cells.size[cells.partner], 0.0)
    part = ratio(one, one + other, 0.0)  # the treatment's part of v_t, at equal variances

    def average(values: Floats) -> Floats:
        return ratio(cells.arms.sum(effects.used * values), cells.arms.sum(effects.used))

    kurtosis = np.maximum(skewness(cells)[1] - 2, 0)  # exact for 0/1 outcomes, else a lower bound
    excess = average(kurtosis * (part**2 * one + (1 - part) ** 2 * other))
    arm_df = cells.arms.sum(cells.moments.df) + 2
    error = average(part) ** 2 / arm_df + average(1 - part) ** 2 / arm_df[cells.control]
    p = fdtrc(test.df / (1 + excess / 2), 1 / error, test.statistic / test.df)
    return np.maximum(p, SMALLEST_P)
