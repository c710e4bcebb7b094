"""The frame of `decide`: each experiment's decision, with its labels and its reason."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from pandas_bols.decision.claims import Metric
from pandas_bols.decision.verdict import NO_CONTROL, NO_DATA, VERDICT_OF
from pandas_bols.inputs.parse.columns import values_of
from pandas_bols.notes import Notes, own_name
from pandas_bols.options import Options
from pandas_bols.report.experiments import Experiment
from pandas_bols.report.reasons import Reasons
from pandas_bols.report.wording import quoted, sentence
from pandas_bols.results.arm_table import SCALES
from pandas_bols.results.tidy import own_columns
from pandas_bols.study import Guardrails

HEADLINES = {
    "ship": "Ship {}.",
    "keep_control": "Keep {}.",
    "too_early": "It is too early to decide.",
    "distrust": "The data cannot be trusted.",
}


class Verdict(NamedTuple):
    verdict: str
    cause: str
    arm: Any  # the one to ship or to keep
    reasons: list[str]
    interval: list[float]  # the leader's estimate, and the two ends

    @property
    def headline(self) -> str:
        return HEADLINES[self.verdict].format(quoted(self.arm))


def verdict_of(experiment: Experiment, metrics: list[Metric], options: Options) -> Verdict:
    interval = [np.nan] * 3
    if experiment.has_result:
        interval = [experiment.leader[SCALES[options.scale] + end] for end in ("", "_low", "_high")]
    if not experiment.has_result or experiment.decision["cause"] == "fault":
        faults = _faults(experiment, metrics)
        return Verdict("distrust", next(iter(faults.values())), None, list(faults), interval)
    cause = experiment.decision["cause"]
    named = {"ship": experiment.leader["arm"], "keep_control": experiment.main.arms[0]["arm"]}
    reasons = Reasons(experiment, options).sentences()
    return Verdict(VERDICT_OF[cause], cause, named.get(VERDICT_OF[cause]), reasons, interval)


def _faults(experiment: Experiment, metrics: list[Metric]) -> dict[str, str]:
    """The sentence of each fault, with its code. The deciding outcome's come first."""
    present = {outcome.metric: outcome for outcome in experiment.outcomes}
    faults: dict[str, str] = {}
    for metric in sorted((one for one in metrics if one.counts), key=lambda one: not one.decides):
        if metric in present:
            outcome = present[metric]
            for text, code in outcome.faults().items():
                is_own = text not in faults and not (metric.decides or outcome.failed)
                faults[f"For {metric.text}: {sentence(text)}" if is_own else text] = code
        else:
            faults[f"There are no data on {metric.text}."] = NO_DATA
    if not faults:  # what is left is a guardrail that compares the arms with another one
        faults["The outcomes do not all have data on the control."] = NO_CONTROL
    return faults


def guardrails_passed(experiments: list[Experiment], metrics: list[Metric]) -> Guardrails:
    guardrails = [metric for metric in metrics if metric.margin is not None]
    by_default = np.zeros((len(experiments), len(guardrails)), dtype=bool)
    for number, experiment in enumerate(experiments):
        if experiment.has_result and experiment.decision["cause"] == "better":
            for place, outcome in enumerate(experiment.guardrails):
                arm = outcome.find(experiment.leader["arm"])
                by_default[number, place] = arm is not None and outcome.passes_by_default(arm)
    return Guardrails([metric.name for metric in guardrails], by_default)


def verdicts_frame(
    keys: pd.DataFrame,
    experiments: list[Experiment],
    verdicts: list[Verdict],
    decisions: pd.DataFrame,
    notes: Notes,
) -> pd.DataFrame:
    """`notes` are those about the decision itself, by the experiments' positions."""
    own = own_columns(decisions, list(keys))
    rows = [experiment.decision.get("position", -1) for experiment in experiments]
    batch: Any = values_of(own["batch"]) if "batch" in own else np.full(len(own), np.nan)
    if -1 in rows and batch.dtype.kind in "biu":  # a nullable dtype keeps integer labels integers
        batch = pd.array(batch)
    intervals = np.array([verdict.interval for verdict in verdicts], dtype=float)
    more_codes = notes.column(np.arange(len(experiments)))
    columns = {
        "verdict": [verdict.verdict for verdict in verdicts],
        "arm": pd.Series([verdict.arm for verdict in verdicts], dtype=object),
        "reason": [" ".join(map(sentence, verdict.reasons)) for verdict in verdicts],
        "cause": [verdict.cause for verdict in verdicts],
        "batch": take(batch, rows, allow_fill=True),
        **dict(zip(("estimate", "conf_low", "conf_high"), intervals.T, strict=True)),
        **{
            name: np.array([one.decision.get(name, np.nan) for one in experiments], dtype=float)
            for name in ("detectable", "batches_left")
        },
        "notes": [_codes(*each) for each in zip(experiments, verdicts, more_codes, strict=True)],
    }
    frame = pd.DataFrame({own_name(name, list(keys)): values for name, values in columns.items()})
    return pd.concat([keys, frame], axis=1) if keys.shape[1] else frame


def _codes(experiment: Experiment, verdict: Verdict, more: str) -> str:
    texts = [more, *(outcome.arms[0]["notes"] for outcome in experiment.outcomes)]
    texts += [verdict.cause] if verdict.verdict == "distrust" else []
    return ",".join(sorted(set(",".join(texts).split(",")) - {""}))
