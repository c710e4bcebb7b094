"""O'Brien and Fleming's (1979) boundary, for a planned number T of looks.

It rejects once the walk sum(z_t) passes a constant b. The chance of ever doing so is integrated
look by look (Armitage, McPherson and Rowe, 1969), for a range of b. The p-value at a look is
that chance for the b which the walk has reached, so it agrees with the interval.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.stats.estimator import SMALLEST_P, sides

KNOTS = np.array(
    [0, 0.15, 0.3, 0.45, 0.6, 0.8, 1, 1.25, 1.5, 1.8, 2.1, 2.5, 3, 3.6, 4.4, 5.5, 7]
)  # of b / sqrt(T)
SPACING = 0.25  # of the grid, in standard deviations of one step; Simpson's error is then 1e-5
STEP_REACH = 9.0  # standard deviations beyond which a step's density is below 1e-17
DEPTH = 4.0  # times sqrt(T) below 0: a one-sided walk that sinks so far does not come back
MOST_INTEGRATED = 1000  # looks; beyond, only the overshoot changes
OVERSHOOT = 0.5826  # of a Gaussian walk past a distant boundary (Siegmund, 1985)


class OBrienFleming(NamedTuple):
    planned: Ints  # for each look
    alternative: str

    def p_value(self, walk: Floats, variance: Floats) -> Floats:
        p = np.ones(len(walk))
        for looks, reached, z in self._curves():
            p[looks] = 2 * ndtr(-np.interp(walk[looks] / np.sqrt(self.planned[looks]), reached, z))
        return np.where(walk > 0, np.maximum(p, SMALLEST_P), 1.0)

    def boundary(self, alpha: Floats, variance: Floats) -> Floats:
        wanted, found = (
            np.broadcast_to(-ndtri(alpha / 2), self.planned.shape),
            np.sqrt(self.planned),
        )
        for looks, reached, z in self._curves():
            found[looks] *= np.interp(wanted[looks], z, reached)
        return np.asarray(found)

    def _curves(self) -> Iterator[tuple[Bools, Floats, Floats]]:
        for planned in np.unique(self.planned):
            yield self.planned == planned, *_curve(int(planned), sides(self.alternative))


@lru_cache(maxsize=32)
def _curve(looks: int, sides: int) -> tuple[Floats, Floats]:
    """b / sqrt(T), and the z-score that has the same two-sided p-value. It is nearly a line."""
    from scipy.interpolate import CubicSpline

    integrated = min(looks, MOST_INTEGRATED)
    root = np.sqrt(integrated)
    z = -ndtri(
        np.array([crossing_probability(knot * root, integrated, sides) for knot in KNOTS]) / 2
    )
    fine = np.linspace(0, KNOTS[-1], 1401)
    smooth = np.maximum.accumulate(CubicSpline(KNOTS, z)(fine))
    fine = fine + OVERSHOOT * (1 / root - 1 / np.sqrt(looks))
    return np.append(fine, fine[-1] + 40), np.append(smooth, smooth[-1] + 40)


def crossing_probability(b: float, looks: int, sides: int) -> float:
    """The chance that a standard Gaussian walk is ever above b or, with two sides, below -b."""
    low = -b if sides == 2 else -DEPTH * np.sqrt(looks)
    if b == low:
        return 1.0
    x, h = np.linspace(low, b, 2 * int(np.ceil((b - low) / SPACING / 2)) + 9, retstep=True)
    simpson = h / 3 * np.r_[1, np.resize([4, 2], len(x) - 2), 1]
    reach = min(int(STEP_REACH / h), len(x) - 1)
    step = _density(h * np.arange(-reach, reach + 1))
    leaves = ndtr(x - b) + (sides == 2) * ndtr(-b - x)
    crossed, density = sides * ndtr(-b), _density(x)
    for _ in range(looks - 1):
        mass = simpson * density
        crossed += mass @ leaves
        density = np.convolve(mass, step)[reach : reach + len(x)]
    return float(min(crossed, 1.0))


def _density(x: Floats) -> Floats:
    return np.asarray(np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi))
