"""The a_t in Z = sum(a_t z_t) / sqrt(sum(a_t^2)). None may depend on its batch's outcomes."""

import numpy as np

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.moments import Floats
from pandas_bols.stats.estimator import Effects


def equal(effects: Effects) -> Floats:
    """The paper's."""
    return np.ones(len(effects.v))


def by_size(effects: Effects, layout: Layout, n: Floats) -> Floats:
    """The root of the whole batch's size, relative to its experiment's first batch."""
    size, experiments = layout.batches.sum(n), layout.batch_experiments
    first = np.maximum(size[experiments.starts[experiments.ids]], 1)
    return np.sqrt(size / first)[effects.terms.batch]
