"""Which looks a verdict may rest on."""

from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.inputs.plan import cells_past_plan, planned_batches
from pandas_bols.inputs.reader import Reading
from pandas_bols.study import Study


class Plan(NamedTuple):
    """One entry per experiment."""

    batches: Ints | None  # None for an open end, or for a single look
    left: Floats  # the batches to come; infinite with no plan
    latest: Ints  # the latest look that is within the plan
    earliest: Ints  # the first look that counts. If that is after the latest, none does
    has_late_rows: Bools  # of clusters that came back
    only_latest: Bools  # whether the earlier looks may yet change, and so do not count


def plan_of(reading: Reading, study: Study) -> Plan:
    """Data that `monitor` refuses have no fixed earlier looks, so only their latest one counts.

    With a plan, that must be its last.
    """
    table, batches, whole = study.table, study.layout.batch_experiments, reading.table
    planned, left = planned_batches(reading.source, whole), np.full(batches.size, np.inf)
    if planned is not None:
        left = 1.0 * np.maximum(planned - whole.layout.batch_experiments.lengths, 0)
    is_past = cells_past_plan(reading.source, whole)[whole.comparable()]
    looks = batches.sum(~is_past[study.layout.batches.example]).astype(np.intp)
    latest = batches.starts + np.maximum(looks - 1, 0)

    late_rows = np.zeros(len(table.group)) if table.late_rows is None else table.late_rows
    has_late_rows = study.layout.experiments.sum(late_rows) > 0
    only_latest = has_late_rows | (not table.order_is_known)
    no_look = (looks == 0) | (only_latest & (left > 0) & (left < np.inf))
    earliest = np.select([no_look, only_latest], [latest + 1, latest], batches.starts)
    return Plan(planned, left, latest, earliest, has_late_rows, only_latest)


def as_of(study: Study, looks: Ints) -> Study:
    """With the cells after each experiment's look emptied."""
    layout, estimates = study.layout, study.estimates
    counts = layout.batches.ids <= looks[layout.experiments.ids]
    emptied = estimates._replace(
        n=counts * estimates.n,
        effective_n=counts * estimates.effective_n,
        origin=np.where(counts, estimates.origin, np.nan),
    )
    return study._replace(estimates=emptied)
