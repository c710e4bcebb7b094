"""Segments that are too thin, or may not have been known before assignment."""

import numpy as np

from pandas_bols.arrays.numeric import Bools
from pandas_bols.checks.check import PASSED, Assessment, Stage, check, failed
from pandas_bols.checks.of_traits import BALANCE_P
from pandas_bols.notes import Note, Scope
from pandas_bols.stats.diagnostics import events, same_shares
from pandas_bols.study import Result, Segmentation

# In a segment these only say that it is thin, which is expected of some.
OF_THIN_DATA = (Note.FEW_EVENTS, Note.NO_USABLE_BATCH, Note.ARM_DROPPED_OUT, Note.SMALL_CELLS)
THIN_EVENTS = 10  # in an arm. Adjusted p-values lie far out in the tail, so they need more than 5
MOSTLY = 0.5  # of its batches: a segment that can use fewer is thin


def is_thin(result: Result) -> Bools:
    study, arms = result.study, result.contrasts.arms
    batches = study.layout.batch_experiments.lengths[result.contrasts.experiments.ids]
    few_events = (events(study.table.arm_totals) <= THIN_EVENTS)[arms].any(axis=0)
    return np.asarray(few_events | (result.effects.n_batches < MOSTLY * batches))


@check(Stage.SEGMENTS, Note.THIN_SEGMENT)
def thin_segments(segmentation: Segmentation) -> Assessment:
    result = segmentation.result
    rows = is_thin(result)
    return failed("", result.about(rows)) if rows.any() else PASSED


@check(Stage.SEGMENTS, Note.SEGMENT_SUSPECT)
def affected_by_the_arm(segmentation: Segmentation) -> Assessment:
    result, whole, whole_group, counts = segmentation
    if result.study.options.propensity is not None:
        return PASSED
    p = same_shares(whole.layout, whole.moments.n, counts).p_value
    if not len(suspect := whole.experiment_groups[p < BALANCE_P]):
        return PASSED
    message = (
        "the segments' shares differ between the arms far beyond chance. A segment must be known "
        "before assignment. If the arm can affect it, as it can a later purchase or visit, the "
        "effects within segments are biased."
    )
    return failed(message, Scope(np.flatnonzero(np.isin(whole_group, suspect))))
