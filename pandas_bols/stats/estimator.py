"""The BOLS estimator of Kemper and Rostam-Afschar (2025), in the paper's order and symbols.

Per-batch quantities have one entry per cell: that cell against the control's in the same
batch. Combined quantities have one entry per arm.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pandas_bols.moments import Bools, Floats, pick, ratio
from pandas_bols.stats.cells import Cells

ALTERNATIVES = ("two-sided", "greater", "less")
SMALLEST_P = np.finfo(np.float64).tiny


class Effects(NamedTuple):
    """Delta_t and v_t. NaN where they do not exist."""

    delta: Floats
    v: Floats

    @property
    def used(self) -> Bools:
        return self.v > 0

    @property
    def w(self) -> Floats:
        """Section 3.1: w_t = 1 / sqrt(v_t), and 0 for a batch that is left out."""
        return ratio(1.0, np.sqrt(self.v), 0.0)

    def z(self, c: float) -> Floats:
        """Equation 6, left: z_t, and 0 for a batch that is left out."""
        return np.where(self.used, (self.delta - c) * self.w, 0.0)


class Fit(NamedTuple):
    estimate: Floats
    std_error: Floats


def batch_effects(cells: Cells, treated_variance: Floats, control_variance: Floats) -> Effects:
    """Equations 1 and 2: each batch's difference in means, and its variance."""
    delta = cells.moments.minus(cells.moments.take(cells.partner))
    v = ratio(treated_variance, cells.size) + ratio(control_variance, cells.size[cells.partner])
    return Effects(np.where(cells.paired, delta, np.nan), np.where(cells.paired, v, np.nan))


def weights(cells: Cells, effects: Effects, emphasis: Floats | float = 1.0) -> Floats:
    """Section 3.1: w_t / S.

    The paper counts every z_t equally. `emphasis` is our extension: it multiplies each z_t,
    and must not depend on the outcomes.
    """
    w = emphasis * effects.w
    return ratio(w, cells.arms.total(w), 0.0)


def bols(cells: Cells, effects: Effects, emphasis: Floats | float = 1.0) -> Fit:
    """Equations 3 to 5: the weighted estimate, and its standard error sqrt(T) / S."""
    weight, used = weights(cells, effects, emphasis), effects.used
    estimate = cells.arms.sum(np.where(used, weight * effects.delta, 0.0))
    variance = cells.arms.sum(np.where(used, weight**2 * effects.v, 0.0))
    return _fit(estimate, variance)


def ols(cells: Cells) -> Fit:
    """Section 4's benchmark: the difference in overall means, with an HC0 standard error."""
    arms = cells.arm_totals
    part = ratio(arms.squares, arms.n**2)
    variance = part + pick(part, cells.control)
    own = cells.control == np.arange(cells.arms.size)
    return _fit(arms.minus(arms.take(cells.control)), np.where(own, np.nan, variance))


def _fit(estimate: Floats, variance: Floats) -> Fit:
    """An arm with nothing to go on gets NaN."""
    known = np.where(variance > 0, 1.0, np.nan)
    return Fit(known * estimate, known * np.sqrt(variance))


def statistic(fit: Fit, c: float) -> Floats:
    """Equation 6, right: Z."""
    return (fit.estimate - c) / fit.std_error


def p_value(z: Floats, alternative: str) -> Floats:
    """Theorem 1: Z is standard normal. Taken from the small tail, so it never rounds to 0."""
    if alternative == "two-sided":
        p = 2 * ndtr(-np.abs(z))
    else:
        p = ndtr(-z if alternative == "greater" else z)
    return np.asarray(np.maximum(p, SMALLEST_P))


def interval(fit: Fit, alpha: float, alternative: str) -> tuple[Floats, Floats]:
    """Corollary 1: the values of c that the test does not reject."""
    z = -ndtri(alpha / 2 if alternative == "two-sided" else alpha)
    below = np.inf if alternative == "less" else z
    above = np.inf if alternative == "greater" else z
    return fit.estimate - below * fit.std_error, fit.estimate + above * fit.std_error
