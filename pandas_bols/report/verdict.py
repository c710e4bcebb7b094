"""What to do about one experiment. Every claim is read off the intervals that the report shows."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.inputs.table import MOST_NAMED
from pandas_bols.notes import BY_CODE
from pandas_bols.options import Options
from pandas_bols.report.wording import change, quoted
from pandas_bols.results.diagnosis import Bearing

DISTRUST = "The data cannot be trusted."


class Metric(NamedTuple):
    name: Hashable  # as the frames have it
    text: str
    lower_is_better: bool
    margin: float | None  # of a guardrail: the harm that is acceptable


class Outcome(NamedTuple):
    """One metric of one experiment."""

    metric: Metric
    arms: pd.DataFrame
    doubts: pd.DataFrame  # what the checks have to say

    def said(self, bearing: Bearing) -> list[str]:
        """The checks' sentences that have this bearing on the verdict."""
        return list(
            self.doubts["sentence"].to_numpy()[self.doubts["bearing"].to_numpy() == bearing]
        )

    @property
    def failed(self) -> bool:
        return bool(self.arms["arm"].isna().all())

    @property
    def treatments(self) -> pd.DataFrame:
        return self.arms[~self.arms["is_control"].astype(bool)]

    def compared_with(self, options: Options) -> tuple[list[Any], list[Any]]:
        """The arms that are clearly better than the bar, the best first, and those clearly worse.

        The bar is `c` or, for a guardrail, the margin on the side of harm.
        """
        metric, rows = self.metric, self.treatments
        sign = -1 if metric.lower_is_better else 1
        bar = sign * options.c if metric.margin is None else -metric.margin
        name = "effect" if options.scale == "absolute" else "lift"
        ends = np.sort(sign * rows[[f"{name}_low", f"{name}_high"]].to_numpy(float), axis=1)
        order = np.argsort(-sign * rows[name].to_numpy(float), kind="stable")
        arms = rows["arm"].tolist()
        return [arms[i] for i in order if ends[i, 0] > bar], [
            arms[i] for i in order if ends[i, 1] < bar
        ]


class Verdict(NamedTuple):
    verdict: str
    arm: Any  # the one to ship or to keep
    headline: str
    reasons: list[str]


def decide(outcomes: list[Outcome], metrics: list[Metric], options: Options) -> Verdict:
    """The first of the `metrics` that is no guardrail decides."""
    deciding = next(metric for metric in metrics if metric.margin is None)
    present = {outcome.metric: outcome for outcome in outcomes}
    for metric in metrics:
        if metric not in present and (metric is deciding or metric.margin is not None):
            return Verdict("distrust", None, DISTRUST, [f"There are no data on {metric.text}."])
    main = present[deciding]
    guardrails = [outcome for outcome in outcomes if outcome.metric.margin is not None]
    if faults := list(
        dict.fromkeys(text for outcome in (main, *guardrails) for text in faults_of(outcome))
    ):
        return Verdict("distrust", None, DISTRUST, faults)
    verdict = _by_the_intervals(main, guardrails, options)
    caveats = (text for outcome in (main, *guardrails) for text in outcome.said(Bearing.CAVEAT))
    return verdict._replace(reasons=verdict.reasons + list(dict.fromkeys(caveats))[:MOST_NAMED])


def _by_the_intervals(main: Outcome, guardrails: list[Outcome], options: Options) -> Verdict:
    treatments, control = main.treatments["arm"].tolist(), _control(main)
    better, worse = main.compared_with(options)
    safe = set(treatments)
    harmful: dict[Any, str] = {}
    for guardrail in guardrails:
        within, beyond = guardrail.compared_with(options)
        safe &= set(within)
        harmful |= dict.fromkeys(beyond, guardrail.metric.text)
    than = f"than {quoted(control)} on {main.metric.text}"
    if options.c:
        than += f", measured against a required difference of {options.c:g}"
    harms = [f"{quoted(arm)} does too much harm to {text}." for arm, text in harmful.items()]

    if ready := [arm for arm in better if arm in safe]:
        reasons = [f"It is better {than}{_amount(main, ready[0])}."]
        if guardrails:
            reasons.append("It keeps within every guardrail.")
        if len(ready) > 1:
            reasons.append(
                f"The same holds for {_names(ready[1:])}. {quoted(ready[0])} has the best "
                "estimate, but that does not show that it is the best."
            )
        return Verdict("ship", ready[0], f"Ship {quoted(ready[0])}.", reasons + harms)

    losers = [f"{_names(worse)} {_are(worse)} worse {than}."] if worse else []
    if all(arm in worse or arm in harmful for arm in treatments):
        return Verdict("keep_control", control, f"Keep {quoted(control)}.", losers + harms)
    reasons = []
    if waiting := [arm for arm in better if arm not in harmful]:
        reasons.append(
            f"{_names(waiting)} {_are(waiting)} better {than}, but harm to a guardrail is not yet "
            "ruled out."
        )
    if unclear := [arm for arm in treatments if arm not in (*better, *worse, *harmful)]:
        reasons.append(f"It is still open whether {_names(unclear)} {_are(unclear)} better {than}.")
    return Verdict("too_early", None, "It is too early to decide.", reasons + losers + harms)


def _control(outcome: Outcome) -> Any:
    return outcome.arms["arm"].tolist()[0]


def faults_of(outcome: Outcome) -> list[str]:
    if outcome.failed:
        code = outcome.arms["notes"].iloc[0]
        return [f"There is no result for {outcome.metric.text}. {BY_CODE[code].meaning}"]
    return outcome.said(Bearing.FAULT)


def _amount(outcome: Outcome, arm: Any) -> str:
    row = outcome.arms.iloc[outcome.arms["arm"].tolist().index(arm)]
    return f": a change of {change(row, 'effect' if pd.isna(row['lift']) else 'lift')}"


def _names(arms: list[Any]) -> str:
    names = [quoted(arm) for arm in arms[:MOST_NAMED]]
    if len(arms) > MOST_NAMED:
        names.append(f"{len(arms) - MOST_NAMED:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _are(arms: list[Any]) -> str:
    return "is" if len(arms) == 1 else "are"
