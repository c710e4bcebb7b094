"""Everything that only looks and warns.

A check is a pure function from what its stage has to a `Finding`, or to None.
"""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from pandas_bols.checks import (
    of_arms,
    of_assignment,
    of_batches,
    of_call,
    of_estimates,
    of_events,
    of_evidence,
    of_looks,
    of_outcomes,
    of_overlap,
    of_segments,
    of_split,
    of_summaries,
    of_units,
)
from pandas_bols.notes import Finding, Note, Notes


class Stage(Enum):
    """When a check runs, and what it gets."""

    CALL = auto()  # Options
    CELLS = auto()  # a Reading, in every method; it may be just a chunk of an experiment
    EXPERIMENTS = auto()  # a Reading, in every method that draws a conclusion
    CONTROL = auto()  # a Study, in the methods that have a control
    COMPARISON = auto()  # the Result of each arm against one, in every method that concludes
    RESULT = auto()  # the method's own Result
    BELIEFS = auto()  # Beliefs, in summary() and allocate()
    SEGMENTS = auto()  # in segments(): see `of_segments.py`
    EVENTS = auto()  # a Tally, in attribute()


class Check(NamedTuple):
    stage: Stage
    note: Note
    look: Callable[[Any], Finding | None]


CHECKS = (
    Check(Stage.CALL, Note.ALPHA_HIGH, of_call.high_alpha),
    Check(Stage.CALL, Note.FLOOR_UNUSED, of_call.unused_floor),
    Check(Stage.CELLS, Note.OUTCOME_NOT_FOUND, of_summaries.outcome_not_found),
    Check(Stage.CELLS, Note.DIGITS_LOST, of_summaries.lost_digits),
    Check(Stage.CELLS, Note.LOOKS_LIKE_RATE, of_summaries.rate_as_count),
    Check(Stage.CELLS, Note.LOOKS_LIKE_SEM, of_summaries.standard_error_as_spread),
    Check(Stage.CELLS, Note.LINES_REPEATED, of_overlap.repeated_lines),
    Check(Stage.CELLS, Note.LINES_SHARE_UNITS, of_overlap.a_line_for_each_goal),
    Check(Stage.CELLS, Note.LOOKS_LIKE_TOTAL, of_overlap.total_lines_kept),
    Check(Stage.CELLS, Note.LOOKS_CUMULATIVE, of_overlap.running_totals),
    Check(Stage.CELLS, Note.MAY_BE_CUMULATIVE, of_overlap.possibly_running_totals),
    Check(Stage.CELLS, Note.TIMES_IN_1970, of_batches.times_in_1970),
    Check(Stage.CELLS, Note.MISSING_DIFFERS, of_outcomes.uneven_missing),
    Check(Stage.CELLS, Note.CLUSTERS_CROSS_ARMS, of_units.crossovers),
    Check(Stage.CELLS, Note.ARMS_VANISHED, of_units.vanished_arms),
    Check(Stage.CELLS, Note.ROWS_PER_CLUSTER_DIFFER, of_units.rows_per_cluster),
    Check(Stage.CELLS, Note.SPLIT_MOVES, of_split.moves_between_slots),
    Check(Stage.EXPERIMENTS, Note.LOOKS_SUMMARISED, of_summaries.rows_are_summaries),
    Check(Stage.EXPERIMENTS, Note.UNITS_REPEAT, of_units.repeated_units),
    Check(Stage.EXPERIMENTS, Note.SPLIT_MOVES, of_split.moves_with_another_column),
    Check(Stage.EXPERIMENTS, Note.UNBALANCED, of_assignment.unbalanced_traits),
    Check(Stage.EXPERIMENTS, Note.ONE_BATCH, of_batches.one_batch),
    Check(Stage.EXPERIMENTS, Note.BATCHES_TOO_FINE, of_batches.too_fine),
    Check(Stage.EXPERIMENTS, Note.LOOKS_LIKE_TOTAL, of_overlap.total_rows),
    Check(Stage.EXPERIMENTS, Note.SKEW_UNKNOWN, of_summaries.unknown_skew),
    Check(Stage.EXPERIMENTS, Note.STRAY_CODE, of_outcomes.stray_code),
    Check(Stage.EXPERIMENTS, Note.NOT_AN_ARM, of_arms.marker_labels),
    Check(Stage.EXPERIMENTS, Note.ONE_ARM, of_arms.one_arm),
    Check(Stage.EXPERIMENTS, Note.NO_ROWS, of_arms.no_rows_left),
    Check(Stage.CONTROL, Note.CONTROL_GUESSED, of_arms.rival_control),
    Check(Stage.CONTROL, Note.CONTROL_MISSING, of_arms.lost_control),
    Check(Stage.CONTROL, Note.UNKNOWN_ARM, of_arms.named_control_absent),
    Check(Stage.COMPARISON, Note.PROPENSITY_MISMATCH, of_assignment.propensity_mismatch),
    Check(Stage.COMPARISON, Note.UNEVEN_WEIGHTS, of_assignment.uneven_weights),
    Check(Stage.COMPARISON, Note.EFFECT_VARIES, of_outcomes.varying_effect),
    Check(Stage.RESULT, Note.BATCHES_LEFT_OUT, of_evidence.batches_left_out),
    Check(Stage.RESULT, Note.NO_USABLE_BATCH, of_evidence.no_usable_batch),
    Check(Stage.RESULT, Note.ARM_DROPPED_OUT, of_evidence.dropped_out),
    Check(Stage.RESULT, Note.FEW_EVENTS, of_evidence.few_events),
    Check(Stage.RESULT, Note.SMALL_CELLS, of_evidence.small_cells),
    Check(Stage.RESULT, Note.DOMINANT_BATCH, of_evidence.dominant_batch),
    Check(Stage.RESULT, Note.UNEVEN_BATCHES, of_evidence.uneven_batches),
    Check(Stage.RESULT, Note.SKEWED, of_estimates.skewed_test),
    Check(Stage.RESULT, Note.RATIO_BIAS, of_estimates.ratio_bias),
    Check(Stage.RESULT, Note.REGRESSION_BIAS, of_estimates.regression_bias),
    Check(Stage.RESULT, Note.CONFOUNDED, of_assignment.confounded),
    Check(Stage.RESULT, Note.SLOPES_BORROWED, of_estimates.borrowed_slopes),
    Check(Stage.RESULT, Note.CONTROL_NOT_POSITIVE, of_estimates.control_not_positive),
    Check(Stage.RESULT, Note.UNBOUNDED, partial(of_estimates.flagged, Note.UNBOUNDED)),
    Check(Stage.RESULT, Note.DRIFT, partial(of_estimates.flagged, Note.DRIFT)),
    Check(Stage.RESULT, Note.NOT_COMPARED, partial(of_estimates.flagged, Note.NOT_COMPARED)),
    Check(Stage.RESULT, Note.PAST_PLAN, of_looks.past_plan),
    Check(Stage.RESULT, Note.LOOKS_STARVED, of_looks.starved_looks),
    Check(Stage.BELIEFS, Note.PRIOR_DOMINATES, of_estimates.prior_dominates),
    Check(Stage.BELIEFS, Note.SKEWED, of_estimates.skewed_posterior),
    Check(Stage.SEGMENTS, Note.THIN_SEGMENT, of_segments.thin_segments),
    Check(Stage.SEGMENTS, Note.SEGMENT_SUSPECT, of_segments.affected_by_the_arm),
    Check(Stage.EVENTS, Note.ROWS_DROPPED, of_events.incomplete_rows),
    Check(Stage.EVENTS, Note.EVENTS_UNMATCHED, of_events.unmatched_events),
    Check(Stage.EVENTS, Note.EVENTS_END_EARLY, of_events.early_end),
    Check(Stage.EVENTS, Note.EVENTS_START_LATE, of_events.late_start),
    Check(Stage.EVENTS, Note.EVENTS_REPEATED, of_events.repeated_events),
    Check(Stage.EVENTS, Note.SEVERAL_ARMS, of_events.several_arms),
    Check(Stage.EVENTS, Note.WINDOW_OPEN, of_events.open_windows),
)


def run_checks(stage: Stage, subject: Any, notes: Notes) -> None:
    for check in CHECKS:
        if check.stage is stage and not notes.ignores(check.note):
            finding = check.look(subject)
            if finding is not None:
                notes.add(check.note, *finding)
