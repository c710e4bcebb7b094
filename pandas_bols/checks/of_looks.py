"""Sequences of looks that have run out of plan, or of power."""

from pandas_bols.notes import Finding, Note
from pandas_bols.study import Result


def past_plan(result: Result) -> Finding | None:
    rows = result.flags.get(Note.PAST_PLAN)
    if rows is None or not rows.any():
        return None
    batches = result.study.table.describe_batches(result.effects.terms.batch[rows])
    message = (
        f"the plan ended before {batches}. The error rate is spent, so their rows repeat the last "
        "planned look. A plan cannot be extended after looking; for an open end, leave out "
        "planned= from the start."
    )
    return Finding(message, result.about(rows))
