"""The benchmark of the paper's section 4, which ignores the batches."""

import numpy as np

from pandas_bols.layout import Layout
from pandas_bols.moments import pick, safe_divide
from pandas_bols.stats.contrasts import Contrasts
from pandas_bols.stats.estimates import Estimates
from pandas_bols.stats.estimator import Fit, fit_or_nan


def ols(layout: Layout, estimates: Estimates, contrasts: Contrasts) -> Fit:
    """The contrast of the arms' overall means, with an HC0 standard error."""
    sample, arms = estimates.equivalent_sample(), layout.arms
    n = np.where(sample.n > 0, estimates.n, 0.0)
    # Scaled so that each cell's sum of squares over n^2 is the variance of its mean.
    squares = np.nan_to_num(safe_divide(estimates.hc0 * n**2, estimates.effective_n))
    totals = layout.arm_totals(sample._replace(n=n, squares=squares * (n > 0)))
    k, terms = contrasts.coefficients, contrasts.arms
    estimate = np.sum(k * totals.mean[terms], axis=0)
    estimate += np.sum(k * totals.mean_roundoff[terms], axis=0)
    of_mean = safe_divide(totals.squares, arms.sum(n) ** 2)
    return fit_or_nan(estimate, np.sum(k**2 * pick(of_mean, terms), axis=0))
