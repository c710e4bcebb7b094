"""Sums over units that each have an outcome y and a denominator x, and how such sets merge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.moments import Moments
from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide, sum_by

# A sum of squares this far below the outcomes' own is rounding: 12 of 16 digits have cancelled.
ROUNDING = 1e-24


class RatioSums(NamedTuple):
    """One entry per set of units: sums of products of x and e = y - slope x, to third order.

    With a slope near sum(y) / sum(x), little cancels.
    """

    slope: Floats
    n: Floats
    e: Floats
    x: Floats
    ee: Floats
    ex: Floats
    xx: Floats
    eee: Floats
    eex: Floats
    exx: Floats
    xxx: Floats

    def take(self, index: Ints | Bools) -> RatioSums:
        return RatioSums(*(field[index] for field in self))

    def about(self, slope: Floats) -> RatioSums:
        """The same sets, with e measured from another slope."""
        d = self.slope - slope
        return self._replace(
            slope=slope,
            e=self.e + d * self.x,
            ee=self.ee + 2 * d * self.ex + d**2 * self.xx,
            ex=self.ex + d * self.xx,
            eee=self.eee + 3 * d * self.eex + 3 * d**2 * self.exx + d**3 * self.xxx,
            eex=self.eex + 2 * d * self.exx + d**2 * self.xxx,
            exx=self.exx + d * self.xxx,
        )

    def merge(self, ids: Ints, size: int) -> RatioSums:
        """The sums of all units with each id, about their own ratio sum(y) / sum(x)."""
        y = sum_by(self.e + self.slope * self.x, ids, size)
        slope = safe_divide(y, sum_by(self.x, ids, size), 0.0)
        return RatioSums(slope, *(sum_by(sums, ids, size) for sums in self.about(slope[ids])[1:]))

    def linearised(self) -> Moments:
        """The delta method: the moments of R + (y - R x) / mean(x). The slope must be R."""
        scale = safe_divide(self.n, self.x, 0.0)
        scale[self.ee <= ROUNDING * self.slope**2 * self.xx] = 0.0
        zeros = np.zeros(len(scale))
        return Moments(self.n, self.slope, zeros, self.ee * scale**2, self.eee * scale**3)


def ratio_sums(ids: Ints, n: Floats, y: Floats, x: Floats) -> RatioSums:
    """The sums of the units with each id, of which there are `n`."""
    sum_y, sum_x = sum_by(y, ids, len(n)), sum_by(x, ids, len(n))
    slope = safe_divide(sum_y, sum_x, 0.0)
    e = y - slope.take(ids) * x
    ee, xx = e * e, x * x
    products = ee, e * x, xx, ee * e, ee * x, xx * e, xx * x
    sums = (sum_by(product, ids, len(n)) for product in products)
    return RatioSums(slope, n, sum_y - slope * sum_x, sum_x, *sums)


def no_units(size: int) -> RatioSums:
    """This many empty sets."""
    return RatioSums(*np.zeros((len(RatioSums._fields), size)))


def stack_ratios(parts: list[RatioSums]) -> RatioSums:
    return RatioSums(*(np.concatenate(field) for field in zip(*parts, strict=True)))
