"""Looks that count time in information and not in batches: our extension of the paper.

A bandit starves the losing arm, so most of the information comes early. The walk W = sum(a_t z_t)
has the variance tau = sum(a_t^2), which is at most 1 by the last planned batch. It is rejected at

    |W| > A (1 + k tau) - overshoot(a_t)

A larger k is less strict early, and more strict at the end.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pandas_bols.arrays.numeric import Floats, safe_divide
from pandas_bols.stats.estimator import SMALLEST_P, Effects, critical_value, sides
from pandas_bols.stats.planned import OVERSHOOT

SLOPE_EARLY, SLOPE_NO_FLOOR = 1.25, 2.0  # k, which is otherwise 0, as for O'Brien and Fleming
# Siegmund's allowance is for small steps, and too large for a plan of a few batches. With this
# term, the boundary is within 2% of O'Brien and Fleming's exact one for any number of equal steps.
LARGE_STEP = 0.52
LEAST_LATER_INFORMATION = 0.04  # of an even batch's: even with no floor, starving takes some days
HALVINGS = 50  # of the range in which A is sought


def slope_for(floor: float | None, early: bool) -> float:
    """k. With no floor an arm may be gone within days, and then nothing more can be learned."""
    if floor == 0:
        return SLOPE_NO_FLOOR
    return SLOPE_EARLY if early else 0.0


def expected_by(horizon: float, floor: float) -> float:
    """With an open end: the information of so many batches, in units of the first one's.

    It supposes that the first batch is split evenly, and that the others are at the floor.
    """
    return 1 + max(horizon - 1, 0) * max(4 * floor * (1 - floor), LEAST_LATER_INFORMATION)


class StraightLine(NamedTuple):
    slope: float
    step: Floats  # for each look, the a_t of its latest usable batch
    alternative: str

    def p_value(self, walk: Floats, variance: Floats) -> Floats:
        reached = (walk + self._overshoot()) / (1 + self.slope * variance)
        single_look = sides(self.alternative) * ndtr(-safe_divide(walk, np.sqrt(variance), 0.0))
        p = np.maximum(self._crossing(np.maximum(reached, 0)), single_look)
        return np.where(walk > 0, np.clip(p, SMALLEST_P, 1.0), 1.0)

    def boundary(self, alpha: Floats, variance: Floats) -> Floats:
        levels, level = np.unique(alpha, return_inverse=True)
        low, high = np.zeros(len(levels)), np.full(len(levels), 40.0)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            too_low = self._crossing(middle) > levels
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        line = high[level] * (1 + self.slope * variance) - self._overshoot()
        single_look = critical_value(alpha, self.alternative) * np.sqrt(variance)
        return np.asarray(np.maximum(line, single_look))

    def _overshoot(self) -> Floats:
        """A walk in steps passes a line later than one that moves all the time."""
        return np.asarray(OVERSHOOT * self.step * (1 - LARGE_STEP * self.step))

    def _crossing(self, a: Floats) -> Floats:
        """The chance that Brownian motion passes A (1 + k tau) by tau = 1, on a tested side."""
        k = self.slope
        one_side = ndtr(-a - k * a) + np.exp(-2 * k * a**2) * ndtr(k * a - a)
        return np.asarray(sides(self.alternative) * one_side)


def latest_step(effects: Effects, z_weight: Floats) -> Floats:
    """So that a look with nothing new repeats the one before."""
    counts = effects.used & (z_weight > 0)
    return z_weight[np.maximum.accumulate(counts * np.arange(len(counts)))]
