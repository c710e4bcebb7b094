"""What to do about a verdict of "too early": how long to wait, or the way out."""

import math
from collections.abc import Iterator

from pandas_bols.decision.outlook import gain_can_be_shown
from pandas_bols.errors import counted
from pandas_bols.options import Options
from pandas_bols.report.experiments import Experiment
from pandas_bols.report.wording import quoted, rough
from pandas_bols.results.arm_table import SCALES
from pandas_bols.stats.forecast import POWER


def next_step(experiment: Experiment, options: Options) -> Iterator[str]:
    cause = experiment.decision["cause"]
    if cause == "fading":
        yield "To learn whether a gain remains, test it afresh, without the batches so far."
    elif cause == "starved":
        yield from _even_run(experiment, options)
    elif cause == "waiting" and not gain_can_be_shown(experiment.main.metric, options):
        yield f"With alternative={options.alternative!r} and this goal, no gain can be shown."
    elif cause == "waiting" and options.planned is not None:
        yield from _rest_of_plan(experiment, options)
    elif cause == "waiting":
        yield from _open_end(experiment, options)


def _even_run(experiment: Experiment, options: Options) -> Iterator[str]:
    dropped = experiment.arm("dropped") or experiment.leader
    yield f"More batches will not settle it, since {quoted(dropped['arm'])} gets almost no traffic."
    batches, gain = experiment.decision["even_batches"], experiment.decision["even_gain"]
    length = f" for {counted(batches, 'batch')}" if math.isfinite(batches) else ""
    pair = f"{quoted(experiment.leader['arm'])} and {quoted(experiment.main.arms[0]['arm'])}"
    yield f"Split the traffic evenly between {pair}{length}, and analyse those batches alone."
    if length:
        yield f"That {_can_find(experiment, options, gain)}."


def _rest_of_plan(experiment: Experiment, options: Options) -> Iterator[str]:
    decision = experiment.decision
    planned, left = decision["planned"], decision["batches_left"]
    yield f"The plan has run for {planned - left:,.0f} of its {planned:,} batches."
    if options.batch is None:
        yield "With batch=None all rows are one batch. To look every day, give the days as batch=."
    if decision["must_wait"]:
        return
    if math.isfinite(gain := decision["detectable"]):
        yield f"The whole plan {_can_find(experiment, options, gain)}{_assuming(options)}."
    elif options.floor == 0:
        yield "With no floor and equal weights, the plan may find nothing, however large the gain."


def _open_end(experiment: Experiment, options: Options) -> Iterator[str]:
    if not options.is_running:
        yield (
            "This was a single look, and repeating it would find false winners. To look after "
            "every batch, give the plan's length as planned=, or horizon= if there is no end date."
        )
    if options.alternative != "two-sided":
        yield "A one-sided test cannot rule out a gain, so with no plan the wait may never end."
    elif options.is_running and not math.isfinite(experiment.main.metric.ceiling):
        yield "To stop waiting once any gain is too small to matter, give min_effect=."
    if math.isfinite(more := experiment.decision["batches_left"]):
        batches = counted(more, "more batch")
        yield f"With no end date, a verdict is likely within {batches}{_assuming(options)}."


def _can_find(experiment: Experiment, options: Options, gain: float) -> str:
    size = rough(experiment.leader, SCALES[options.scale], abs(gain))
    what = f"find a gain of {size}" if gain >= 0 else f"accept an arm that is {size} worse"
    return f"has a chance of {POWER:.0%} to {what}"


def _assuming(options: Options) -> str:
    return ", if the traffic keeps its recent split" if options.floor is None else ""
