"""A column of the sample as a few levels, which are chosen for each experiment as if alone."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.inputs.parse.labels import compact
from pandas_bols.inputs.rows.sample import Sample

MOST_LEVELS = 50  # Of more labels the commonest are compared, and of more numbers none
LEAST_UNITS = 10  # of a level: no test can judge a rarer one
RARE, NOT_COUNTED = -1, -2


class Levels(NamedTuple):
    of_units: Ints  # a small number for each, or RARE, or NOT_COUNTED

    def counts(self, sets: Grouping) -> tuple[Floats, Floats]:
        """For each set its units that count, and how many of them are at each level."""
        width = max(int(self.of_units.max()), 0) + 1 - NOT_COUNTED
        key = sets.ids * width + (self.of_units - NOT_COUNTED)
        counts = 1.0 * np.bincount(key, minlength=sets.size * width).reshape(sets.size, width)
        return counts[:, 1:].sum(axis=1), counts[:, 2:]


def levels_of(
    sample: Sample, experiments: Grouping, name: Hashable, missing: bool
) -> Levels | None:
    """With `missing`, a missing value is a level too. None if there are no levels to compare."""
    if (codes := sample.codes(name)) is None or not len(codes):
        return None
    is_number = sample.columns.labels(name) is None
    key = codes + 1
    if experiments.size > 1:
        key = compact(experiments.ids * (key.max() + 1) + key)
    elif is_number and len(set(codes[: 2 * MOST_LEVELS].tolist())) > MOST_LEVELS + 1:
        return None  # quickly, for ids and times
    values = Grouping(key, int(key.max()) + 1)
    experiment = experiments.ids[values.example]
    size = values.lengths * (missing | (codes[values.example] >= 0))
    distinct = np.bincount(experiment, size > 0, experiments.size)[experiment]
    counted = (size > 0) & (distinct > 1) & ((distinct <= MOST_LEVELS) | (not is_number))
    if not len(common := np.flatnonzero(counted & (size >= LEAST_UNITS))):
        return None
    common = common[np.lexsort((-size[common], experiment[common]))]
    rank = np.arange(len(common)) - np.searchsorted(experiment[common], experiment[common])
    level = np.where(counted, RARE, NOT_COUNTED)
    level[common] = np.where(rank < MOST_LEVELS, rank, RARE)
    return Levels(level[key])


def covariate_levels(sample: Sample, experiments: Grouping, name: Hashable) -> Levels | None:
    """Its values or, in an experiment that has too many numbers, its quartiles."""
    own = levels_of(sample, experiments, name, missing=True)
    if own is not None and own.of_units.min() > NOT_COUNTED:
        return own
    if sample.columns.labels(name) is not None or (x := sample.numbers(name)) is None or not len(x):
        return own
    quartile = _quartiles(x, experiments)
    return Levels(
        quartile if own is None else np.where(own.of_units > NOT_COUNTED, own.of_units, quartile)
    )


def _quartiles(x: Floats, experiments: Grouping) -> Ints:
    """The missing values are a fifth level."""
    missing = np.isnan(x)
    ordered = np.sort(x) if experiments.size == 1 else x[np.lexsort((x, experiments.ids))]
    known = experiments.sum(~missing).astype(np.intp)
    edges = experiments.starts + np.maximum(known - 1, 0) * np.arange(1, 4)[:, None] // 4
    above = (x > edge[experiments.ids] for edge in ordered.take(edges, mode="clip"))
    return np.asarray(sum(above, 4 * missing))
