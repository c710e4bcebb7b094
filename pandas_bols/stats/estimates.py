"""Cell estimates: each cell's mean, with what its variance is worked out from."""

from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.moments import Moments
from pandas_bols.arrays.numeric import Bools, Floats, safe_divide
from pandas_bols.arrays.ratios import RatioSums
from pandas_bols.notes import Note


class Estimates(NamedTuple):
    """One entry per cell. However the mean was made, its variance is sigma^2 / effective_n."""

    n: Floats  # the units in the cell
    origin: Floats  # near the mean; NaN if there is none
    offset: Floats  # from there to the mean. Kept apart, so that differences are exact near 1e9
    effective_n: Floats
    df: Floats  # the degrees of freedom of `squares`
    squares: Floats  # df times the cell's own unbiased sigma^2
    cubes: Floats  # df + 1 times its third central moment
    hc0: Floats  # its own sigma^2, with no correction for leverage
    hc3: Floats  # and with that correction made twice
    bias: Floats  # of the mean, where it is divided by a random sum
    slopes: Floats  # a row per cell, scaled so that |row|^2 is the covariate mix's variance
    denominator: Floats  # per unit: 1 but for ratios. Where it is 0 there is no mean
    flags: dict[Note, Bools]  # with the cells that they are about

    @property
    def mean(self) -> Floats:
        return self.origin + self.offset

    @property
    def hc2(self) -> Floats:
        return safe_divide(self.squares, self.df)

    def equivalent_sample(self) -> Moments:
        """Independent rows that would give this mean, variance, skewness and df."""
        absent = np.isnan(self.origin)
        sample = Moments(self.df + 1, self.origin, self.offset, self.squares, self.cubes)
        return sample.emptied(absent) if absent.any() else sample


def plain_means(cells: Moments) -> Estimates:
    """The paper's case: each cell's sample mean."""
    n, df, variance = cells.n, cells.df, cells.variance
    return Estimates(
        n=n,
        origin=np.where(n > 0, cells.mean, np.nan),
        offset=cells.mean_roundoff,
        effective_n=n,
        df=df,
        squares=cells.squares,
        cubes=cells.cubes,
        hc0=safe_divide(variance * df, n),
        hc3=safe_divide(variance * n, df),
        bias=np.zeros(len(n)),
        slopes=np.zeros((len(n), 0)),
        denominator=np.ones(len(n)),
        flags={},
    )


def ratio_means(cells: RatioSums) -> Estimates:
    """sum(y) / sum(x), by the delta method. For clusters, x counts rows if nothing else."""
    return plain_means(cells.linearised())._replace(
        origin=np.where(cells.x > 0, cells.slope, np.nan),
        bias=safe_divide(-cells.ex, cells.x**2, 0.0),
        denominator=safe_divide(cells.x, cells.n, 0.0),
    )
