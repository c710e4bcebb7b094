"""The statistics behind `diagnose` and the warnings about thin data."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.moments import Moments, is_binary
from pandas_bols.arrays.numeric import Bools, Floats, safe_divide
from pandas_bols.stats.estimates import Estimates
from pandas_bols.stats.estimator import SMALLEST_P, Effects, weights
from pandas_bols.stats.moderated import ARM_DF_OFFSET, skewness

FEW_EVENTS = 5  # or fewer, and no normal approximation holds
QUIET = 25  # times less variance than the median batch: it then weighs as much as five of them
HEAVY = 0.2  # of the weight, from which on one batch can turn a result
MANY_LOST = 0.1  # of its batches: an arm that drops out of more moves the error rate noticeably
LOW_FLOORS = 0.02, 0.1  # of an even split: floors of 1% to 5% with two arms
ROWS_EXPECTED = 5.3  # at such a floor. Getting none of them has a chance of 0.5%


class SumOfSquares(NamedTuple):
    statistic: Floats
    df: Floats


def events(sets: Moments) -> Floats:
    """How many rows carry the information.

    For 0/1 outcomes, the rarer of successes and failures. Otherwise the larger of two measures
    that come to that count when events are rare: n / skewness^2 and sum(y)^2 / sum(y^2).
    """
    n, total = sets.n, sets.n * sets.mean
    slope = safe_divide(sets.known_cubes, sets.squares, 0.0)
    by_skew = safe_divide(sets.squares, slope**2, np.inf)
    by_size = safe_divide(total**2, sets.squares + total * sets.mean, 0.0)
    general = np.minimum(np.maximum(by_skew, by_size), n) * (sets.squares > 0)
    rarer = np.round(np.minimum(total, n - total))
    return np.where(is_binary(sets), rarer, general)


def has_dropped_out(layout: Layout, n: Floats) -> Bools:
    """Whether each arm has missed many batches, and is gone at the end beyond what chance explains.

    Under a floor, an arm misses tiny batches now and then, which does no harm.
    """
    experiments, experiment = layout.batch_experiments, layout.arm_experiments.ids
    first = layout.batches.ids[layout.arms.order[layout.arms.starts]]
    end = (experiments.starts + experiments.lengths)[experiment]
    many_lost = end - first - layout.arms.lengths > MANY_LOST * experiments.lengths[experiment]

    rows = np.cumsum(layout.batches.sum(n))
    rows_since = rows[end - 1] - rows[layout.batches.ids[layout.arms.example]]
    least_share = np.ones(layout.arms.size)
    np.minimum.at(least_share, layout.arms.ids, safe_divide(n - 1, layout.over_batch(n), 0.0))
    even = 1 / layout.arm_experiments.lengths[experiment]
    floor = np.clip(least_share, LOW_FLOORS[0] * even, LOW_FLOORS[1] * even)
    return np.asarray(many_lost & (floor * rows_since > ROWS_EXPECTED))


def nearly_constant(
    estimates: Estimates, effects: Effects, z_weight: Floats
) -> tuple[Bools, Floats]:
    """The batches that weigh much because their outcomes hardly vary, and all batches' weights."""
    terms, weight = effects.terms, weights(effects, z_weight)
    heavy = (weight > HEAVY) & (terms.contrasts.broadcast_sum(1.0 * effects.used) > 2)
    if not heavy.any():
        return heavy, weight
    per_variance = safe_divide(terms.coefficients**2, estimates.effective_n[terms.cells]).sum(
        axis=0
    )
    variance = np.where(effects.used, effects.v / per_variance, np.nan)
    return heavy & (
        QUIET * variance < terms.contrasts.median(variance)[terms.contrasts.ids]
    ), weight


def any_effect(effects: Effects, c: float) -> SumOfSquares:
    """The sum of z_t^2 (Zhang, Janson and Murphy, 2020). Effects of opposite sign do not cancel."""
    return _sum_of_squares(effects, effects.z(c), fitted=0)


def stable_effect(effects: Effects, scale: Floats | float = 1.0) -> SumOfSquares:
    """Cochran's Q: the sum of z_t^2 around the one effect that fits best.

    With each batch's level as the `scale`, it is the one relative effect.
    """
    w, z, contrasts = effects.w * scale, effects.z(0.0), effects.terms.contrasts
    best = safe_divide(contrasts.broadcast_sum(w * z), contrasts.broadcast_sum(w * w), 0.0)
    return _sum_of_squares(effects, z - w * best, fitted=1)


def _sum_of_squares(effects: Effects, z: Floats, fitted: int) -> SumOfSquares:
    df = effects.n_batches - fitted
    statistic = effects.terms.contrasts.sum(z**2)
    return SumOfSquares(np.where(df > 0, statistic, np.nan), np.where(df > 0, df, np.nan))


def chi_square_p(test: SumOfSquares) -> Floats:
    """The large-sample p-value."""
    return np.asarray(np.maximum(chdtrc(test.df, test.statistic), SMALLEST_P))


def small_sample_p(
    test: SumOfSquares, layout: Layout, estimates: Estimates, effects: Effects
) -> Floats:
    """A p-value from an F distribution with about the same spread (Satterthwaite).

    Its numerator allows for the heavy tails that rare events give z_t, and its denominator for
    the error of the arms' variances, which all batches share.
    """
    terms, sample = effects.terms, estimates.equivalent_sample()

    def over_batches(values: Floats) -> Floats:
        return safe_divide(terms.contrasts.sum(effects.used * values), effects.n_batches)

    inverse_n = safe_divide(1.0, estimates.effective_n[terms.cells], 0.0)
    parts = inverse_n * safe_divide(1.0, inverse_n.sum(axis=0), 0.0)  # of v_t, at equal variances
    skew2 = skewness(layout, sample)[1][terms.cells[0]]
    kurtosis = np.maximum(skew2 - 2, 0)  # exact for 0/1 outcomes, else a lower bound
    excess = over_batches(kurtosis * np.sum(parts**2 * inverse_n, axis=0))
    arm_df = layout.over_arm(sample.df)[terms.cells] + ARM_DF_OFFSET
    error = sum(over_batches(part) ** 2 for part in parts / np.sqrt(arm_df))
    p = fdtrc(test.df / (1 + excess / 2), 1 / error, test.statistic / test.df)
    return np.asarray(np.maximum(p, SMALLEST_P))
