"""The statistics behind `diagnose` and the warnings about thin data."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pandas_bols.moments import Floats, Moments, is_binary, ratio
from pandas_bols.stats.cells import Cells
from pandas_bols.stats.estimator import SMALLEST_P, Effects
from pandas_bols.stats.moderated import skewness

FEW_EVENTS = 5  # or fewer, and no normal approximation holds


class ChiSquare(NamedTuple):
    statistic: Floats
    df: Floats
    p_value: Floats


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


def any_effect(cells: Cells, effects: Effects, c: float) -> ChiSquare:
    """The sum of z_t^2 (Zhang, Janson and Murphy, 2020). Effects of opposite sign do not cancel."""
    return _chi_square(cells, effects, effects.z(c), fitted=0)


def stable_effect(cells: Cells, effects: Effects) -> ChiSquare:
    """Cochran's Q: the sum of z_t^2 around the one effect that fits best."""
    w, z = effects.w, effects.z(0.0)
    best = ratio(cells.arms.total(w * z), cells.arms.total(w * w), 0.0)
    return _chi_square(cells, effects, z - w * best, fitted=1)


def _chi_square(cells: Cells, effects: Effects, z: Floats, fitted: int) -> ChiSquare:
    """With rare events z_t has heavy tails, so the reference is stretched to match its variance."""
    one, other = ratio(1.0, cells.size, 0.0), ratio(1.0, cells.size[cells.partner], 0.0)
    kurtosis = np.maximum(skewness(cells)[1] - 2, 0)  # exact for 0/1 outcomes, else a lower bound
    excess = effects.used * kurtosis * ratio(one**3 + other**3, (one + other) ** 2, 0.0)
    batches = cells.arms.sum(effects.used)
    stretch = 1 + ratio(cells.arms.sum(excess), batches) / 2
    df = np.where(batches > fitted, batches - fitted, np.nan)
    statistic = np.where(batches > fitted, cells.arms.sum(z**2), np.nan)
    p = chdtrc(df / stretch, statistic / stretch)
    return ChiSquare(statistic, df, np.maximum(p, SMALLEST_P))
