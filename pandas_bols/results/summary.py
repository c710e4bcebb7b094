"""The frame of `summary`: each arm described, and what adapting earned."""

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import safe_divide
from pandas_bols.checks import Stage, run_checks
from pandas_bols.inputs.table import CellTable
from pandas_bols.options import Drift
from pandas_bols.results.beliefs import posteriors
from pandas_bols.results.tidy import arm_frame
from pandas_bols.stats.drift import WithinBatches
from pandas_bols.study import Beliefs


def summary_frame(table: CellTable, drift: Drift, flip: bool) -> pd.DataFrame:
    totals, experiments = table.arm_totals, table.layout.arm_experiments
    sign = -1 if flip else 1
    exposure = totals.n if table.ratios is None else table.layout.arms.sum(table.ratios.x)
    mean = np.where(exposure > 0, totals.mean, np.nan)
    prob_best, comparable = np.empty(len(mean)), mean.copy()  # the means, had all arms run alike
    for arms, posterior in posteriors(table, drift, flip):
        prob_best[arms] = posterior.prob_best()
        run_checks(Stage.BELIEFS, Beliefs(table, arms, posterior, prob_best[arms]), table.notes)
        if isinstance(posterior, WithinBatches):
            effects = sign * posterior.effects
            level = np.average(totals.mean[arms] - effects, weights=exposure[arms])
            comparable[arms] = level + effects
    best = sign * np.fmax.reduceat(sign * comparable, experiments.starts)[experiments.ids]
    even = experiments.broadcast_sum(exposure) / experiments.lengths[experiments.ids]
    columns = {
        "n": totals.n.astype(np.int64),
        "share": safe_divide(totals.n, experiments.broadcast_sum(totals.n)),
        "mean": mean,
        "std": np.sqrt(totals.variance),
        "prob_best": np.where(totals.n > 0, prob_best, np.nan),
        "total": exposure * mean,
        "total_if_even": even * comparable,
        "total_if_best": exposure * (mean + (best - comparable)),
    }
    return arm_frame(table, np.arange(len(mean)), columns)
