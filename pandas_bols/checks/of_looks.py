"""Sequences of looks that have run out of plan, or of power."""

import numpy as np

from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.inputs.plan import cells_past_plan
from pandas_bols.inputs.reader import Reading
from pandas_bols.notes import Note
from pandas_bols.stats import z_weights
from pandas_bols.study import Result

STARVED_SHARE = 0.003  # of a batch of two arms: well below any floor that people set
STARVED_LOOKS = 3  # in a row
LEAST_ROWS = 1000  # in those batches, so that a floor of 1% would have shown
_NO_EXTENSION = (
    "A plan cannot be extended after looking; for an open end, use horizon= from the start."
)


@check(Stage.EXPERIMENTS, Note.PAST_PLAN)
def verdict_past_plan(reading: Reading) -> Assessment:
    table, past = reading.table, cells_past_plan(reading.source, reading.table)
    if not past.any():
        return PASSED
    layout = table.layout
    first = np.unique(layout.experiments.ids[past], return_index=True)[1]
    message = (
        f"the plan ended before {table.describe_batches(layout.batches.ids[past][first])}, so the "
        f"verdict is that of the last planned look. {_NO_EXTENSION}"
    )
    return failed(message, table.about(past))


@check(Stage.LOOKS, Note.PAST_PLAN)
def past_plan(result: Result) -> Assessment:
    rows = result.flags[Note.PAST_PLAN]
    if result.study.call.decides or not rows.any():
        return PASSED
    batches = result.study.table.describe_batches(result.effects.terms.batch[rows])
    message = (
        f"the plan ended before {batches}. The error rate is spent, so their rows repeat the last "
        f"planned look. {_NO_EXTENSION}"
    )
    return failed(message, result.about(rows))


@check(Stage.LOOKS, Note.LOOKS_STARVED)
def starved_looks(result: Result) -> Assessment:
    """Each batch uses up the same part of the plan, but the last ones brought little."""
    study, effects, options = result.study, result.effects, result.study.options
    if options.batch_weights == "efficient":
        return PASSED
    n, contrasts = study.estimates.n, effects.terms.contrasts
    rows_in_batch = study.layout.batches.sum(n)[effects.terms.batch]
    information = z_weights.information(effects, n)
    begun = contrasts.running(information) > 0
    arms = study.layout.arm_experiments.lengths[result.contrasts.experiments.ids[contrasts.ids]]
    starved = begun & (information < STARVED_SHARE * rows_in_batch * 2 / arms)
    run = contrasts.running(1.0 * starved)
    rows = np.zeros(len(run), dtype=bool)
    rows[STARVED_LOOKS:] = run[STARVED_LOOKS:] - run[:-STARVED_LOOKS] == STARVED_LOOKS
    recent = np.convolve(rows_in_batch, np.ones(STARVED_LOOKS))[: len(run)]
    rows &= (contrasts.running(np.ones(len(run))) > STARVED_LOOKS) & (recent >= LEAST_ROWS)
    rows &= result.so_far(result.columns["p_adjusted"] < options.alpha) == 0
    rows &= ~result.flags[Note.PAST_PLAN]
    if not rows.any():
        return PASSED
    message = ""
    if (now := rows[result.last_rows]).any():
        call = study.call.text(batch_weights="efficient", floor=0)
        message = (
            f"further looks have little power for {result.describe(now)}, since one side of the "
            f"comparison gets almost no traffic. For the next experiment, choose {call} in "
            "advance, with its floor if it has one. Switching rules after seeing the data is not "
            "valid for this one."
        )
    return failed(message, result.about(rows))
