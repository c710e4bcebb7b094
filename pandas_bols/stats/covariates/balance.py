"""Whether assignment seems to depend on the covariates."""

import numpy as np
from scipy.special import chdtrc

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Bools, Floats, safe_divide
from pandas_bols.stats.covariates.regression import Batches
from pandas_bols.stats.covariates.strata import Strata

LEAST_EXPECTED = 5  # units of a level in a cell, for Pearson's chi-square to hold
IMBALANCE_P = 1e-4  # so small because starved cells give these statistics long tails


def is_imbalanced(
    layout: Layout,
    strata: Strata,
    batches: Batches,
    shift: Floats,
    mix: Floats,
    borrowed: Bools,
    modelled: Bools,
) -> Bools:
    """Whether the arms differ in the covariates beyond chance.

    Three chi-square statistics ask that: of the fitted outcome, the columns, and common levels.
    The second is over the `modelled` cells, and the others over those that `borrowed` their slopes.
    """
    n = strata.n.sum(axis=1)
    total = layout.over_batch(n)
    free = 1 - safe_divide(n, total, 1.0)
    fitted_variance = total * np.sum(mix**2, axis=1)
    gap = np.einsum("cl,clp->cp", strata.n, batches.z - batches.target[:, None]) * batches.scale
    expected = n[:, None] * batches.share
    common = expected >= LEAST_EXPECTED
    tests = [
        (safe_divide(n * shift**2, fitted_variance, 0.0), 1.0 * (fitted_variance > 0)),
        (safe_divide(np.sum(gap**2, axis=1), n, 0.0), np.count_nonzero(batches.scale, axis=1)),
        (
            np.sum(common * safe_divide((strata.n - expected) ** 2, expected, 0.0), axis=1),
            np.sum(common * (1 - batches.share), axis=1),
        ),
    ]
    found = np.zeros(len(n), dtype=bool)
    for cells, (statistic, directions) in zip((borrowed, modelled, borrowed), tests, strict=True):
        df = layout.over_experiment(cells * free * directions)
        found |= chdtrc(np.maximum(df, 1), layout.over_experiment(cells * statistic)) < IMBALANCE_P
    return found & modelled
