"""Inference that stays valid however often one looks: our extension of the paper.

Under the true effect the z_t are close to independent standard normals, so their running sum is
a Gaussian random walk. A boundary says how far it may stray.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import lambertw, log_ndtr

from pandas_bols.arrays.numeric import Floats
from pandas_bols.stats.estimator import SMALLEST_P, Effects, Fit, fit_or_nan, sides

EARLY_HORIZON = 0.2  # with early=True and an open end, the boundary is tightest this far along
NEWTON_STEPS = 8  # the one-sided boundary has settled to rounding after five


def running_fit(effects: Effects, z_weight: Floats) -> tuple[Fit, Floats]:
    """The BOLS fit after each batch, and the variance of the walk sum(a_t z_t) so far."""
    running = effects.terms.contrasts.running
    variance = running(z_weight**2 * effects.used)
    total_weight = np.where(variance > 0, running(z_weight * effects.w), np.nan)
    estimate = running(z_weight * effects.z(0.0)) / total_weight
    return fit_or_nan(estimate, variance / total_weight**2), variance


class Boundary(Protocol):
    """Arrays have one entry per look. `variance` is that of the walk so far."""

    def p_value(self, walk: Floats, variance: Floats) -> Floats:
        """The least alpha at which the walk is past the boundary."""

    def boundary(self, alpha: Floats, variance: Floats) -> Floats: ...


class NormalMixture(NamedTuple):
    """Robbins's boundary, for any number of looks.

    The walk's likelihood ratio, averaged over normal drifts, is a martingale. By Ville's
    inequality it ever passes 1 / alpha with probability at most alpha. A one-sided test
    averages over the drifts of one sign.
    """

    alpha: float
    alternative: str
    horizon: float

    def p_value(self, walk: Floats, variance: Floats) -> Floats:
        spread, penalty = self._mixture(variance)
        log_ratio = self._log_gain(walk / spread) - penalty
        return np.clip(np.exp(-log_ratio), SMALLEST_P, 1.0)

    def boundary(self, alpha: Floats, variance: Floats) -> Floats:
        spread, penalty = self._mixture(variance)
        target = penalty - np.log(alpha)
        u = np.sqrt(2 * target)
        if sides(self.alternative) == 2:
            return np.asarray(u * spread)
        for _ in range(NEWTON_STEPS):
            gain = self._log_gain(u)
            u = u - (gain - target) / (u + np.sqrt(2 / np.pi) * np.exp(-gain))
        return np.asarray(u * spread)

    def _mixture(self, variance: Floats) -> tuple[Floats, Floats]:
        """The walk's spread under the mixture, and the log of what mixing costs."""
        best_ratio = -lambertw(-(self.alpha**2) / np.e, -1).real - 1
        rho = self.horizon / best_ratio  # so that the boundary is tightest at the horizon
        return np.sqrt(variance + rho), np.log1p(variance / rho) / 2

    def _log_gain(self, u: Floats) -> Floats:
        one_sided = 0.0 if sides(self.alternative) == 2 else np.log(2) + log_ndtr(u)
        return np.asarray(u**2 / 2 + one_sided)
