"""From estimates to the columns of a test. The accessor and the Monte Carlo both end here."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pandas_bols.moments import Floats, pick
from pandas_bols.stats import estimator, variance
from pandas_bols.stats.cells import Cells
from pandas_bols.stats.estimator import Effects, Fit
from pandas_bols.stats.multiple import adjusted

Table = dict[str, NDArray[Any]]  # columns, each with one entry per arm


class Question(NamedTuple):
    c: float
    alpha: float
    alternative: str
    adjust: str
    batch_weights: str


BATCH_WEIGHTS = ("equal", "size")


def batch_emphasis(cells: Cells, batch_weights: str) -> Floats | float:
    """What multiplies each z_t: 1 as in the paper, or the root of the batch's total size."""
    return np.sqrt(cells.over_batch(cells.rows)) if batch_weights == "size" else 1.0


def bols_test(cells: Cells, effects: Effects, question: Question) -> Table:
    used, rows = effects.used, cells.rows
    emphasis = batch_emphasis(cells, question.batch_weights)
    counts = (cells.arms.sum(used * x) for x in (1.0, rows, rows[cells.partner]))
    return _test(cells, estimator.bols(cells, effects, emphasis), question, *counts)


def ols_test(cells: Cells, question: Question) -> Table:
    present, rows = cells.moments.n > 0, cells.arm_totals.n
    control = pick(rows, cells.control, 0.0)
    return _test(cells, estimator.ols(cells), question, cells.arms.sum(present), rows, control)


def three_tests(cells: Cells, effects: Effects, question: Question) -> dict[str, Table]:
    """The paper's section 4: robust BOLS beside the two tests it improves on."""
    homoskedastic = variance.effects(cells, "homoskedastic")
    return {
        "bols": bols_test(cells, effects, question),
        "bols_homoskedastic": bols_test(cells, homoskedastic, question),
        "ols": ols_test(cells, question),
    }


def _test(cells: Cells, fit: Fit, question: Question, *counts: Floats) -> Table:
    z = estimator.statistic(fit, question.c)
    p = estimator.p_value(z, question.alternative)
    low, high = estimator.interval(fit, question.alpha, question.alternative)
    names = "n_batches", "n_treated", "n_control"
    return {
        "estimate": fit.estimate,
        "std_error": fit.std_error,
        "statistic": z,
        "p_value": p,
        "p_adjusted": adjusted(p, cells.arm_experiments, question.adjust),
        "conf_low": low,
        "conf_high": high,
        "c": np.full(len(z), question.c),
        **{name: count.astype(np.int64) for name, count in zip(names, counts, strict=True)},
    }
