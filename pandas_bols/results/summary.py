"""The frame of `summary`: each arm described, and what adapting earned."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import Ints, is_binary, safe_divide
from pandas_bols.inputs.table import CellTable
from pandas_bols.results.tidy import tidy
from pandas_bols.stats.posterior import Posterior


def summary_frame(table: CellTable) -> pd.DataFrame:
    totals, experiments = table.arm_totals, table.layout.arm_experiments
    rows, mean = experiments.total(totals.n), np.where(totals.n > 0, totals.mean, np.nan)
    prob_best = np.empty(len(mean))
    for index, posterior in posteriors(table):
        prob_best[index] = posterior.prob_best()
    arms = np.arange(len(mean))
    columns = {
        "arm": table.arm_labels(arms),
        "n": totals.n.astype(np.int64),
        "share": safe_divide(totals.n, rows),
        "mean": mean,
        "std": np.sqrt(totals.variance),
        "prob_best": np.where(totals.n > 0, prob_best, np.nan),
        "total": totals.n * mean,
        "total_if_even": rows / experiments.lengths[experiments.ids] * mean,
        "total_if_best": totals.n * np.fmax.reduceat(mean, experiments.starts)[experiments.ids],
    }
    return tidy(table, table.arm_groups, columns)


def posteriors(table: CellTable) -> Iterator[tuple[Ints, Posterior]]:
    """The arms of like experiments as a matrix, with their posterior."""
    experiments, totals = table.layout.arm_experiments, table.arm_totals
    binary = experiments.total(table.layout.arms.sum(~is_binary(table.moments))) == 0
    for index in experiments.stacks:
        for kind in np.unique(binary[index[:, 0]]):
            alike = index[binary[index[:, 0]] == kind]
            yield alike, Posterior(totals.take(alike), bool(kind))
