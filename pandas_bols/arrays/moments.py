"""The count, mean and central sums of a set of rows, and how such sets merge."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide, sum_by


class Moments(NamedTuple):
    """One entry per set of rows. An empty set is all zeros."""

    n: Floats
    mean: Floats
    mean_roundoff: Floats  # what rounding took from `mean`: keeps differences exact near 1e9
    squares: Floats  # sum of (y - mean)^2
    cubes: Floats  # sum of (y - mean)^3, NaN where unknown

    @property
    def known_cubes(self) -> Floats:
        """0 where the third moment is unknown."""
        return np.where(np.isnan(self.cubes), 0.0, self.cubes)

    @property
    def df(self) -> Floats:
        return np.maximum(self.n - 1, 0)

    @property
    def variance(self) -> Floats:
        """The sample variance, NaN below two rows."""
        return safe_divide(self.squares, self.df)

    def take(self, index: Ints | Bools) -> Moments:
        return Moments(*(field[index] for field in self))

    def emptied(self, sets: Bools) -> Moments:
        """The same, but with no rows in these sets."""
        return Moments(*(np.where(sets, 0.0, field) for field in self))

    def reshape(self, *shape: int) -> Moments:
        return Moments(*(field.reshape(shape) for field in self))

    def minus(self, other: Moments) -> Floats:
        """The difference in means."""
        return (self.mean - other.mean) + (self.mean_roundoff - other.mean_roundoff)


def from_sums(origin: Floats, n: Floats, first: Floats, second: Floats, third: Floats) -> Moments:
    """Moments from the sums of (y - origin), its square and its cube.

    With one of the set's own values as origin, little cancels and a constant set has
    exactly no variance.
    """
    step = safe_divide(first, n, 0.0)
    mean = origin + step
    squares = np.maximum(second - step * first, 0.0)
    cubes = third - step * (3 * squares + step * first)
    return Moments(n, mean, step - (mean - origin), squares, cubes)


def no_rows(size: int) -> Moments:
    """This many empty sets."""
    return Moments(*np.zeros((len(Moments._fields), size)))


def of_rows(y: Floats) -> Moments:
    """Each row as a set of its own."""
    zeros = np.zeros(len(y))
    return Moments(zeros + 1, y, zeros, zeros, zeros)


def from_counts(n: Floats, successes: Floats) -> Moments:
    """Moments of a 0/1 outcome."""
    rate = safe_divide(successes, n, 0.0)
    squares = successes * (1 - rate)
    return Moments(n, rate, np.zeros_like(rate), squares, squares * (1 - 2 * rate))


def is_binary(sets: Moments) -> Bools:
    """Whether each set has the mean and variance of 0s and 1s, to about six stored digits."""
    if not (sets.squares <= sets.n / 3).any():  # quickly: 0s and 1s have a variance of 1/4 at most
        return np.zeros(sets.n.shape, dtype=bool)
    total = sets.n * sets.mean
    successes = np.clip(np.round(total), 0, sets.n)
    slack = 1e-5 * np.minimum(successes, sets.n - successes)
    return (np.abs(total - successes) <= slack + 1e-6 * successes) & (
        np.abs(sets.squares - from_counts(sets.n, successes).squares) <= slack
    )


def combine(
    parts: Moments, about: Floats, origin: Floats, add: Callable[[Floats], Floats]
) -> Moments:
    """Merge parts exactly: `add` sums over the parts that belong together.

    `about` is the origin for each part, and `origin` the same values for each result.
    """
    d = (parts.mean - about) + parts.mean_roundoff
    first = parts.n * d
    second = parts.squares + first * d
    third = parts.cubes + d * (2 * parts.squares + second)
    return from_sums(origin, add(parts.n), add(first), add(second), add(third))


def without(whole: Moments, part: Moments) -> Moments:
    """The moments of the other rows. Negative squares show that `part` is not among `whole`."""
    n, gap = whole.n - part.n, np.where(part.n > 0, part.minus(whole), 0.0)
    step = safe_divide(-part.n * gap, n, 0.0)  # from the whole's mean to that of the others
    squares = whole.squares - part.squares - part.n * gap**2 - n * step**2
    of_part = part.cubes + 3 * gap * part.squares + part.n * gap**3
    cubes = whole.cubes - of_part - 3 * step * squares - n * step**3
    return Moments(n, whole.mean + step, whole.mean_roundoff, squares, cubes)


def first_mean(parts: Moments, ids: Ints, size: int) -> Floats:
    """For each id, the mean of its first part that has rows."""
    backwards = np.flatnonzero(parts.n)[::-1]
    origin = np.zeros(size)
    origin[ids[backwards]] = parts.mean[backwards]
    return origin


def merge(parts: Moments, ids: Ints, size: int) -> Moments:
    """The moments of all rows with each id, from 0 to `size` - 1."""
    origin = first_mean(parts, ids, size)
    return combine(parts, origin[ids], origin, lambda x: sum_by(x, ids, size))


def stack(parts: list[Moments]) -> Moments:
    return Moments(*(np.concatenate(field) for field in zip(*parts, strict=True)))
