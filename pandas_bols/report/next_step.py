"""What to do about a verdict and, if it is too early, how long to wait or the way out."""

import math
from collections.abc import Iterator

from pandas_bols.decision.outlook import gain_can_be_shown
from pandas_bols.errors import counted
from pandas_bols.options import Options
from pandas_bols.report.experiments import Experiment
from pandas_bols.report.wording import joined, quoted, rough
from pandas_bols.results.arm_table import SCALES
from pandas_bols.stats.forecast import POWER

MUCH_LONGER = 2  # times the experiment so far: few would sit through such a run


def action(experiment: Experiment, verdict: str, options: Options) -> Iterator[str]:
    """What the page tells its reader to do. The sentences of `next_step` follow it."""
    nouns, cause = experiment.nouns, experiment.decision.get("cause")
    if verdict == "distrust":
        yield "Do not act on these figures. Ask whoever made this page to look into the cause."
    elif verdict == "too_early" and not experiment.can_be_judged(options):
        yield no_estimate(experiment)
    elif verdict in ("ship", "keep_control"):
        arm = experiment.leader if verdict == "ship" else experiment.main.arms[0]
        yield f"End the experiment, and give all traffic to {quoted(arm['arm'])}."
        if ahead := experiment.arm("contender"):
            yield f"To learn whether {quoted(ahead['arm'])} is better still, test it for longer."
        elif options.planned is not None and experiment.decision["batches_left"] > 0:
            yield "There is no need to wait for the plan's end."
    elif cause == "waiting" and not options.is_running:
        yield "Change nothing on this evidence. If the experiment is over, run a larger one."
    elif cause == "waiting" and gain_can_be_shown(experiment.main.metric, options):
        when = "at the plan's end" if experiment.decision["must_wait"] else nouns.next_look
        yield f"Let the experiment run, and look again {when}."
    if verdict == "too_early" and (harmful := harmful_arms(experiment)):
        yield f"Consider pausing {joined(harmful)}, for breaking a guardrail."


def no_estimate(experiment: Experiment) -> str:
    """What to do if no arm has an estimate on the verdict's scale."""
    if experiment.has_estimates:
        return "A lift needs a control whose mean is above 0, so judge by the difference instead."
    return (
        f"No arm has a result. Check that {experiment.main.metric.text} is recorded and varies, "
        "and that the arms run beside the control."
    )


def harmful_arms(experiment: Experiment) -> list[str]:
    arms = (arm for outcome in experiment.guardrails for arm in outcome.treatments if arm["below"])
    return list(dict.fromkeys(quoted(arm["arm"]) for arm in arms))


def next_step(experiment: Experiment, options: Options) -> Iterator[str]:
    cause, batches = experiment.decision["cause"], experiment.nouns.batches
    if cause == "fading":
        yield f"To learn whether a gain remains, test it afresh, without the {batches} so far."
    elif cause == "starved":
        yield from _even_run(experiment, options)
    elif cause == "waiting" and not gain_can_be_shown(experiment.main.metric, options):
        yield "The test is one-sided and looks only for harm, so no gain can be shown."
    elif cause == "waiting" and options.planned is not None:
        yield from _rest_of_plan(experiment, options)
    elif cause == "waiting":
        yield from _open_end(experiment, options)


def keywords_to_try(experiment: Experiment, options: Options) -> Iterator[str]:
    """For the analyst who is waiting. The page leaves these out."""
    metric = experiment.main.metric
    if experiment.decision["cause"] != "waiting":
        return
    if not gain_can_be_shown(metric, options):
        yield f"Check alternative={options.alternative!r} against the goal."
    elif not options.is_running:
        yield (
            "To look after every batch, give the plan's length as planned=, or horizon= if there "
            "is no end date."
        )
    elif options.planned is not None:
        if options.batch is None:
            yield "To look every day, give the days as batch=."
    elif options.alternative == "two-sided" and not math.isfinite(metric.ceiling):
        yield "To stop waiting once any gain is too small to matter, give min_effect=."


def _even_run(experiment: Experiment, options: Options) -> Iterator[str]:
    dropped, nouns = experiment.arm("dropped") or experiment.leader, experiment.nouns
    name = quoted(dropped["arm"])
    yield f"More {nouns.batches} will not settle it, since {name} gets almost no traffic."
    batches, gain = experiment.decision["even_batches"], experiment.decision["even_gain"]
    length = f" for {counted(batches, nouns.batch)}" if math.isfinite(batches) else ""
    pair = f"{quoted(experiment.leader['arm'])} and {quoted(experiment.main.arms[0]['arm'])}"
    yield f"Split the traffic evenly between {pair}{length}."
    yield f"Analyse those {nouns.batches} alone."
    if length:
        yield f"Such a run {_can_find(experiment, options, gain)}."
    is_long = batches > MUCH_LONGER * experiment.main.arms[0]["batches"]
    if length and is_long and not math.isfinite(experiment.main.metric.ceiling):
        yield "If so small a gain does not matter, a shorter run will do."


def _rest_of_plan(experiment: Experiment, options: Options) -> Iterator[str]:
    decision = experiment.decision
    if options.batch is None:
        yield "All the data were taken as one batch, however many days they cover."
    if decision["must_wait"]:
        return
    if math.isfinite(gain := decision["detectable"]):
        yield f"The whole plan {_can_find(experiment, options, gain)}{_assuming(options)}."
    elif options.floor == 0:
        yield "With no floor and equal weights, the plan may find nothing, however large the gain."


def _open_end(experiment: Experiment, options: Options) -> Iterator[str]:
    noun = experiment.nouns.batch
    if not options.is_running:
        yield "This was a single look, and repeating it would find false winners."
    if options.alternative != "two-sided":
        yield "A one-sided test cannot rule out a gain, so with no plan the wait may never end."
    if math.isfinite(more := experiment.decision["batches_left"]):
        batches = counted(more, f"more {noun}")
        yield f"With no end date, a verdict is likely within {batches}{_assuming(options)}."


def _can_find(experiment: Experiment, options: Options, gain: float) -> str:
    size = rough(experiment.leader, SCALES[options.scale], abs(gain))
    what = f"find a gain of {size}" if gain >= 0 else f"accept an arm that is {size} worse"
    return f"has a chance of {POWER:.0%} to {what}"


def _assuming(options: Options) -> str:
    return ", if the traffic keeps its recent split" if options.floor is None else ""
