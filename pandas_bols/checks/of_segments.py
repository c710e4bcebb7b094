"""Segments that are too thin, or may not have been known before assignment.

Each check gets the result, and the whole experiment that each of its table's groups belongs to.
"""

from dataclasses import replace

import numpy as np

from pandas_bols.arrays.numeric import Bools, Ints
from pandas_bols.checks.of_assignment import BALANCE_P
from pandas_bols.inputs.assemble import merge_cells
from pandas_bols.notes import Finding, Scope
from pandas_bols.stats.assumptions import same_shares
from pandas_bols.stats.diagnostics import events
from pandas_bols.study import Result

THIN_EVENTS = 10  # in an arm. Adjusted p-values lie far out in the tail, so they need more than 5
MOSTLY = 0.5  # of its batches: a segment that can use fewer is thin


def is_thin(result: Result) -> Bools:
    study, arms = result.study, result.contrasts.arms
    batches = study.layout.batch_experiments.lengths[result.contrasts.experiments.ids]
    few_events = (events(study.table.arm_totals) <= THIN_EVENTS)[arms].any(axis=0)
    return np.asarray(few_events | (result.effects.n_batches < MOSTLY * batches))


def thin_segments(subject: tuple[Result, Ints]) -> Finding | None:
    result, _ = subject
    rows = is_thin(result)
    return Finding("", result.about(rows)) if rows.any() else None


def affected_by_the_arm(subject: tuple[Result, Ints]) -> Finding | None:
    result, whole = subject
    table = result.study.table
    if result.study.options.propensity is not None:
        return None
    merged, cell = merge_cells(replace(table, group=whole[table.group], keys={}))
    place = np.arange(len(whole)) - np.searchsorted(whole, whole)  # of a segment in its experiment
    counts = np.zeros((len(merged.group), place.max() + 1))
    counts[cell, place[table.group]] = table.moments.n
    found = merged.experiment_groups[
        same_shares(merged.layout, merged.moments.n, counts)[0] < BALANCE_P
    ]
    if not len(found):
        return None
    message = (
        "the segments' shares differ between the arms far beyond chance. A segment must be known "
        "before assignment. If the arm can affect it, as it can a later purchase or visit, the "
        "effects within segments are biased."
    )
    return Finding(message, Scope(np.flatnonzero(np.isin(whole, found))))
