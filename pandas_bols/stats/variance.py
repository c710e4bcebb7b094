"""The choices for sigma^2 of arm a in batch t (the paper's section 3.4)."""

from pandas_bols.moments import Floats, ratio
from pandas_bols.stats.cells import Cells
from pandas_bols.stats.estimator import Effects, batch_effects
from pandas_bols.stats.moderated import moderated

LEVERAGE_POWER = {"hc0": 0, "hc2": 1, "hc3": 2}
VARIANCES = ("moderated", "pooled", *LEVERAGE_POWER, "homoskedastic")


def effects(cells: Cells, variance: str | Floats) -> Effects:
    """Delta_t and v_t under a named estimator, or under each cell's known variance."""
    if not isinstance(variance, str):
        sigma2 = variance
    elif variance == "moderated":
        sigma2 = moderated(cells)
        delta, v = batch_effects(cells, sigma2, sigma2[cells.partner])
        return Effects(delta, cells.widened(v))
    elif variance == "homoskedastic":
        shared = _homoskedastic(cells)
        return batch_effects(cells, shared, shared)
    elif variance == "pooled":
        sigma2 = cells.arm_moments().variance
    else:
        sigma2 = cells.own_variance(LEVERAGE_POWER[variance])
    return batch_effects(cells, sigma2, sigma2[cells.partner])


def _homoskedastic(cells: Cells) -> Floats:
    """The residual variance of one regression on all rows of the pair."""
    treated = cells.arm_moments()
    control = treated.take(cells.partner)
    return ratio(treated.squares + control.squares, treated.df + control.df)
