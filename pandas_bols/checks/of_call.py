"""Keywords that can be used, but are hardly what was meant."""

from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.inputs.advice.call import Call
from pandas_bols.notes import Note


@check(Stage.CALL, Note.ALPHA_HIGH)
def high_alpha(call: Call) -> Assessment:
    alpha = call.options.alpha
    if alpha <= 0.5:
        return PASSED
    return failed(
        f"alpha={alpha} is the error rate, so it gives {1 - alpha:.0%} intervals. "
        f"For {alpha:.0%} intervals use alpha={1 - alpha:g}."
    )


@check(Stage.CALL, Note.FLOOR_UNUSED)
def unused_floor(call: Call) -> Assessment:
    options = call.options
    if options.floor is None or options.batch_weights == "efficient" or call.decides:
        return PASSED
    return failed(
        f"floor={options.floor:g} has no effect here. It is for batch_weights='efficient': add "
        "that, or leave the floor out."
    )
