"""Tests of what the method assumes about assignment. Each gives a p-value for each experiment."""

import numpy as np
from scipy.special import chdtrc, ndtr

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Floats, Ints, safe_divide, sum_by

LEAST_VARIANCE = 5.0  # of a count, for its normal approximation to hold far into the tail
MANY_IDS = 20  # that repeat; fewer, or no more than the cells, are levels of some trait
LEAST_REPEATS = 0.05  # of the rows; fewer move a standard error by under 5%
LEAST_CHANGES = 12  # changes of arm, if repeats drew their arms afresh, to tell that they do not
STAYS = 0.25  # of those changes, at most, for ids that keep their arm


def steady_split(layout: Layout, cell: Ints, time: Floats, n: Floats) -> Floats:
    """If the split is constant within a batch, its arms have the same mean time there.

    `n` units of a `cell` came at each `time`. This is an analysis of variance in each batch.
    """
    size, batches = len(layout.arms.ids), layout.batches
    in_batch = Grouping(batches.ids[cell], batches.size)
    time = time - time[in_batch.example][in_batch.ids]
    rows = in_batch.sum(n)
    time = time - safe_divide(in_batch.sum(n * time), rows, 0.0)[in_batch.ids]
    variance = safe_divide(in_batch.sum(n * time**2), rows - 1, 0.0)
    count = sum_by(n, cell, size)
    between = batches.sum(safe_divide(sum_by(n * time, cell, size) ** 2, count, 0.0))
    df = layout.batch_experiments.sum((variance > 0) * (batches.sum(count > 0) - 1))
    statistic = layout.batch_experiments.sum(safe_divide(between, variance, 0.0))
    return np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), np.nan)


def same_shares(layout: Layout, n: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Whether a kind of unit is as common in each arm as in the rest of its batches.

    `counts` has a row for each cell and a column for each kind. This is Mantel and Haenszel's test
    of each arm and kind, after Bonferroni. Each arm's z-score for each kind comes second.
    """
    rows = layout.over_batch(n)
    scores = []
    for count in counts.T:
        share = safe_divide(layout.over_batch(count), rows, 0.0)
        variance = layout.arms.sum(share * (1 - share) * safe_divide(n * (rows - n), rows - 1, 0.0))
        excess = np.abs(gap := layout.arms.sum(count - n * share)) - 0.5
        z = np.sign(gap) * np.maximum(excess, 0) * safe_divide(1.0, np.sqrt(variance), 0.0)
        scores.append(np.where(variance >= LEAST_VARIANCE, z, np.nan))
    z, experiments = np.column_stack(scores), layout.arm_experiments
    largest = np.fmax.reduceat(np.fmax.reduce(np.abs(z), axis=1), experiments.starts)
    tests = experiments.sum(np.sum(~np.isnan(z), axis=1))
    tests = np.where(experiments.lengths == 2, tests / 2, tests)  # one arm mirrors the other
    return np.minimum(2 * tests * ndtr(-largest), 1.0), z


def staying_ids(layout: Layout, cell: Ints, ids: Ints, share: float) -> Floats:
    """For each experiment, the ids that repeat, if they are many and keep their arms; else 0.

    The rows are a random `share` of all, in which repeats are that much rarer.
    """
    experiment, size = layout.experiments.ids[cell], layout.experiments.size
    users = Grouping(ids, int(ids.max()) + 1)
    repeat = np.flatnonzero(users.example[ids] != np.arange(len(ids)))
    repeating = np.bincount(experiment[users.example[users.lengths > 1]], minlength=size)
    repeats, rows = (np.bincount(x, minlength=size) for x in (experiment[repeat], experiment))
    many = repeating > np.maximum(MANY_IDS, layout.experiments.lengths * min(1, 10 * share))
    many &= repeats >= LEAST_REPEATS * share * rows
    if not many.any():
        return np.zeros(size)

    n = 1.0 * np.bincount(cell, minlength=len(layout.arms.ids))
    home_arm, away = layout.arms.ids[cell[users.example[ids[repeat]]]], cell[repeat]
    home = layout.find_cells(layout.batches.ids[away], home_arm)
    chance = 1 - (home >= 0) * safe_divide(n, layout.over_batch(n), 0.0)[home]
    expected, changes = (sum_by(x, experiment[repeat], size) for x in (chance, home != away))
    keep_their_arms = (expected >= LEAST_CHANGES) & (changes <= STAYS * expected)
    return np.where(many & keep_their_arms, 1.0 * repeating, 0.0)
