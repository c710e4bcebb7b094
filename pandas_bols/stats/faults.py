"""Faults in the data that the cells, or the logged propensities, give away."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.moments import Moments, is_binary
from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.stats.covariates.propensity import WeightSums, is_even, unevenness

LEAST_EXPECTED = 5  # units in a cell; with fewer, an empty cell is likely and shows no propensity
LEAST_EXPECTED_IF_UNEVEN = 40  # there the expectation is itself drawn, and would select lucky cells
UNSEEN_SPREAD = 2.0  # with three arms or more, no row shows the chances that were never drawn
OUTLIER_REACH = 30  # times as far out as the extremes of the other cells: heavy tails seldom are
OUTLIER_SHARE = 0.1  # of the other rows' sum of squares, below which one row does little harm


class SampleRatio(NamedTuple):
    """One entry per arm, over the batches that can be judged."""

    observed: Floats
    expected: Floats  # going by the other arms' counts
    p_value: Floats


def sample_ratio(layout: Layout, n: Floats, sums: WeightSums) -> SampleRatio:
    """An arm's weights 1 / p should sum to its batch's size, in each batch and on the whole.

    That sum has the mean and variance of a scaled binomial count, whose signed root deviance is
    close to normal. A batch may have drawn none of the large weights, so their spread is also
    judged from the arm's other batches, and from the other arm's rows.
    """
    size, weight, uneven = layout.over_batch(n), sums.w, ~is_even(layout, n, sums)
    rate, share = safe_divide(weight, sums.w2, 0.0), safe_divide(n, size, 0.0)
    spread = safe_divide(
        layout.over_arm(uneven * sums.w2 * share), layout.over_arm(uneven * weight), 1.0
    )
    spread = np.maximum(spread, unevenness(layout, n, sums))
    spread *= np.where(layout.batches.lengths[layout.batches.ids] > 2, UNSEEN_SPREAD, 1.0)
    rate = np.where(uneven, np.minimum(rate, share / np.maximum(spread, 1)), rate)
    least = np.where(uneven, LEAST_EXPECTED_IF_UNEVEN, LEAST_EXPECTED)
    judged = (size * np.minimum(rate, 1 - rate) >= least) & (n > 0)
    z = judged * _signed_deviance(weight, size, np.where(judged, rate, 0.5))
    batches = np.where(layout.arms.sum(judged) > 0, layout.arms.sum(judged), np.nan)
    p = np.minimum(
        chdtrc(1, layout.arms.sum(z) ** 2 / batches), chdtrc(batches, layout.arms.sum(z**2))
    )
    # Uneven batches are also judged together, since most are too small to judge alone.
    rest = uneven & (n > 0)
    rest_size = layout.arms.sum(rest * size)
    rest_rate = safe_divide(rest_size, layout.arms.sum(rest * safe_divide(size, rate, 0.0)), 0.5)
    rest_z = _signed_deviance(layout.arms.sum(rest * weight), rest_size, np.minimum(rest_rate, 0.5))
    p = np.fmin(p, np.where(rest_size * rest_rate >= LEAST_EXPECTED, chdtrc(1, rest_z**2), np.nan))
    counted = judged | rest
    expected = counted * safe_divide((size - n) * n, weight - n, 0.0)
    return SampleRatio(
        layout.arms.sum(counted * n), layout.arms.sum(expected), np.minimum(2 * p, 1)
    )


def _signed_deviance(weight: Floats, size: Floats, rate: Floats) -> Floats:
    count, mean = np.minimum(weight * rate, size), size * rate
    deviance = xlogy(count, safe_divide(count, mean, 1.0))
    deviance += xlogy(size - count, safe_divide(size - count, size - mean, 1.0))
    return np.asarray(np.sign(count - mean) * np.sqrt(2 * np.maximum(deviance, 0)))


class Outliers(NamedTuple):
    """One entry per experiment."""

    cell: Ints  # the one with the most extreme row
    value: Floats  # about that row's outcome
    reach: Floats  # its distance from the cell's mean, over that of the other cells' extremes
    found: Bools


def outliers(layout: Layout, cells: Moments) -> Outliers:
    """cubes / squares is about the distance of a row that makes up most of its cell's squares."""
    experiments = layout.experiments
    signed = safe_divide(np.nan_to_num(cells.cubes), cells.squares, 0.0)
    distance = np.maximum(np.abs(signed), np.sqrt(np.nan_to_num(cells.variance)))
    order = np.lexsort((-distance, experiments.ids))
    worst = order[experiments.starts]
    # With enough cells the second is passed over too, since it may hold another outlier.
    rank = np.minimum(np.where(experiments.lengths >= 8, 2, 1), experiments.lengths - 1)
    reach = safe_divide(np.abs(signed[worst]), distance[order[experiments.starts + rank]], 0.0)
    others = experiments.sum(cells.squares) - signed[worst] ** 2
    found = (reach > OUTLIER_REACH) & (signed[worst] ** 2 > OUTLIER_SHARE * others)
    found &= experiments.sum(~is_binary(cells)) > 0
    n = cells.n[worst]
    value = cells.mean[worst] + signed[worst] * safe_divide(n - 1, n - 2, 1.0)
    return Outliers(worst, value, reach, found)


def stray_codes(layout: Layout, cells: Moments) -> tuple[Floats, Floats]:
    """For each experiment whose outcomes are 0, 1 and one other value: that value, and its count.

    Only that value c adds to the sums of y (y - 1) and y^2 (y - 1), so their ratio is c.
    """
    n, mean = cells.n, cells.mean
    first, second = n * mean, cells.squares + n * mean**2
    third = cells.cubes + 3 * mean * cells.squares + n * mean**3
    excess, total = layout.experiments.sum(second - first), layout.experiments.sum
    code = np.round(safe_divide(total(third - second), excess, 0.0))
    own = code[layout.experiments.ids]
    count = safe_divide(second - first, own * (own - 1), 0.0)
    ones = first - own * np.round(count)
    whole = (np.abs(count - np.round(count)) < 1e-6) & (np.abs(ones - np.round(ones)) < 1e-3)
    fits = whole & (count > -0.5) & (ones > -0.5) & (ones + count < n + 0.5)
    found = (total(~fits) == 0) & (total(count) > 0.5) & (total(ones) > 0.5)
    return np.where(found, code, np.nan), np.round(total(count))
