"""The traffic of the latest batches, and the arms that a bandit has dropped."""

import numpy as np

from pandas_bols.arrays.numeric import Floats, Ints, pick, safe_divide
from pandas_bols.study import Study

RECENT_BATCHES = 3
RECENT_ROWS = 1000  # if three batches have fewer, more count, so that a floor of 1% would show
WEEK = 7  # batches, whose mean size is that of the batches to come
STARVED_SHARE = 0.005  # of a pair's rows: below any floor that people set
FALLEN_TO = 0.25  # of its largest share. A small holdout that was always small is not starved


def recent_shares(study: Study) -> Floats:
    """Each arm's share of the rows in its experiment's latest batches."""
    layout, n = study.layout, study.estimates.n
    batches_after = layout.batch_experiments.after(1.0 * (layout.batches.sum(n) > 0))
    rows_after = layout.batch_experiments.after(layout.batches.sum(n))
    is_recent = (batches_after < RECENT_BATCHES) | (rows_after < RECENT_ROWS)
    rows = layout.arms.sum(n * is_recent[layout.batches.ids])
    return safe_divide(rows, layout.arm_experiments.broadcast_sum(rows), 0.0)


def batch_size(study: Study) -> Floats:
    """For each experiment, the rows to expect in a batch."""
    rows, experiments = study.layout.batches.sum(study.estimates.n), study.layout.batch_experiments
    in_week = (experiments.after(1.0 * (rows > 0)) < WEEK) & (rows > 0)
    return safe_divide(experiments.sum(in_week * rows), experiments.sum(in_week))


def dropped_side(study: Study, pairs: Ints) -> Ints:
    """For each pair of arms, the one that the bandit has dropped, or -1."""
    layout, n, share = study.layout, study.estimates.n, recent_shares(study)
    shares = pick(share, pairs, 0.0)
    smaller, together = np.where(shares[0] < shares[1], *pairs), shares.sum(axis=0)
    is_tiny = (share[smaller] < STARVED_SHARE * together) | (together < STARVED_SHARE)
    largest = np.zeros(layout.arms.size)
    np.maximum.at(largest, layout.arms.ids, safe_divide(n, layout.over_batch(n), 0.0))
    has_fallen = (share < FALLEN_TO * largest)[smaller]
    return np.where(is_tiny & has_fallen & study.table.order_is_known, smaller, -1)
