"""The frame of `summary`: each arm described, and what adapting earned."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pandas_bols.moments import Ints, is_binary, ratio
from pandas_bols.results.study import Study
from pandas_bols.stats.cells import Cells
from pandas_bols.stats.posterior import Posterior


def summary_frame(study: Study) -> pd.DataFrame:
    totals, experiments = study.cells.arm_totals, study.cells.arm_experiments
    rows, mean = experiments.total(totals.n), np.where(totals.n > 0, totals.mean, np.nan)
    prob_best = np.empty(len(mean))
    for index, posterior in posteriors(study.cells):
        prob_best[index] = posterior.prob_best()
    arms = np.arange(len(mean))
    columns = {
        "arm": study.arm_labels(arms),
        "n": totals.n.astype(np.int64),
        "share": ratio(totals.n, rows),
        "mean": mean,
        "std": np.sqrt(totals.variance),
        "prob_best": np.where(totals.n > 0, prob_best, np.nan),
        "total": totals.n * mean,
        "total_if_even": rows / experiments.lengths[experiments.ids] * mean,
        "total_if_best": totals.n * np.fmax.reduceat(mean, experiments.starts)[experiments.ids],
    }
    return study.frame(arms, columns)


def posteriors(cells: Cells) -> Iterator[tuple[Ints, Posterior]]:
    """The arms of like experiments as a matrix, with their posterior."""
    experiments = cells.arm_experiments
    binary = experiments.total(cells.arms.sum(~is_binary(cells.moments))) == 0
    for index in experiments.stacks:
        for kind in np.unique(binary[index[:, 0]]):
            alike = index[binary[index[:, 0]] == kind]
            yield alike, Posterior(cells.arm_totals.take(alike), bool(kind))
