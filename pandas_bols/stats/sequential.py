"""Inference that stays valid however often one looks: our extension of the paper.

Under the true effect the z_t are close to independent standard normals, so a likelihood ratio
of their running sum, averaged over normal alternatives, is a martingale. By Ville's inequality
it passes 1 / alpha with probability at most alpha, ever (Robbins's normal mixture).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from pandas_bols.moments import Floats, ratio
from pandas_bols.stats.estimator import SMALLEST_P, Effects
from pandas_bols.stats.segments import Segments


class Looks(NamedTuple):
    estimate: Floats
    p_value: Floats
    conf_low: Floats
    conf_high: Floats
    n_batches: Floats


def looks(effects: Effects, series: Segments, c: float, alpha: float, horizon: float) -> Looks:
    """The result after each batch. Before a usable one, p is 1 and the interval is everything."""
    t, s = series.running(effects.used * 1.0), series.running(effects.w)
    weighted = series.running(effects.z(0.0))
    rho = horizon / (-lambertw(-(alpha**2) / np.e, -1).real - 1)  # tightest at the horizon
    penalty = np.log1p(t / rho)
    log_ratio = ((weighted - c * s) ** 2 / (t + rho) - penalty) / 2
    boundary = np.sqrt((t + rho) * (penalty - 2 * np.log(alpha)))
    return Looks(
        estimate=ratio(weighted, s),
        p_value=np.clip(np.exp(-log_ratio), SMALLEST_P, 1.0),
        conf_low=ratio(weighted - boundary, s, -np.inf),
        conf_high=ratio(weighted + boundary, s, np.inf),
        n_batches=t,
    )
