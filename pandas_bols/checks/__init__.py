"""Everything that only looks and warns. `check.py` says what a check is."""

from typing import Any

from pandas_bols.checks import (
    of_arms,
    of_assignment,
    of_batches,
    of_call,
    of_effects,
    of_estimates,
    of_event_span,
    of_event_times,
    of_events,
    of_evidence,
    of_guardrails,
    of_join,
    of_looks,
    of_outcomes,
    of_overlap,
    of_segments,
    of_split,
    of_summaries,
    of_traffic,
    of_traits,
    of_units,
)
from pandas_bols.checks.check import Check, Stage
from pandas_bols.notes import Notes

__all__ = ["CHECKS", "Stage", "has_checks", "run_checks"]

# A stage's checks run in this order, and then as they stand in their module. So one that can
# explain the failure of another comes first.
_MODULES = (
    *(of_call, of_summaries, of_overlap, of_units, of_split, of_traits, of_batches, of_outcomes),
    *(of_arms, of_assignment, of_effects, of_traffic, of_evidence, of_estimates, of_looks),
    *(of_guardrails, of_segments, of_event_times, of_event_span, of_events, of_join),
)
CHECKS = [one for module in _MODULES for one in vars(module).values() if isinstance(one, Check)]
_OF_STAGE = {stage: [check for check in CHECKS if check.stage is stage] for stage in Stage}


def run_checks(stage: Stage, subject: Any, notes: Notes) -> None:
    for check in _turned_on(stage, notes):
        assessment = subject.once(check.assess) if stage is Stage.UNITS else check.assess(subject)
        if check.row is not None:
            notes.assessments[check.row.name] = assessment
        if check.note is not None and assessment.failed is not None:
            notes.add(check.note, assessment.message, assessment.failed)


def has_checks(stage: Stage, notes: Notes) -> bool:
    """Whether ``ignore=`` has left any."""
    return bool(_turned_on(stage, notes))


def _turned_on(stage: Stage, notes: Notes) -> list[Check]:
    if not notes.ignored:
        return _OF_STAGE[stage]
    return [
        check
        for check in _OF_STAGE[stage]
        if not (check.note and notes.ignores(check.note)) or (check.row and check.row.stays)
    ]
