"""Why a verdict is what it is, in words. Every claim is read off the decision."""

import math
from collections.abc import Iterator

from pandas_bols.errors import counted, plural
from pandas_bols.inputs.table import MOST_NAMED
from pandas_bols.options import Options
from pandas_bols.report.experiments import Experiment, Outcome, Record
from pandas_bols.report.wording import amount, as_in_interval, change, names_are, quoted
from pandas_bols.results.arm_table import SCALES

MANY_ARMS = 3  # beside the control: from here on, the winner's estimate is clearly too large


class Reasons:
    """The sentences about one experiment that has no fault."""

    def __init__(self, experiment: Experiment, options: Options) -> None:
        self.experiment, self.options, self.decision = experiment, options, experiment.decision
        self.main, self.leader = experiment.main, experiment.leader
        self.nouns = experiment.nouns
        self.metric, self.scale = self.main.metric, SCALES[options.scale]
        self.cause, self.name = self.decision["cause"], quoted(self.leader["arm"])
        self.against = f"{quoted(self.main.arms[0]['arm'])} on {self.metric.text}"
        self.harms = [
            (g, arm) for g in experiment.guardrails for arm in g.treatments if arm["below"]
        ]

    def sentences(self) -> list[str]:
        main: tuple[str, ...]
        if self.cause == "better":
            main = *self._why_ship(), *self._when(), *self._other_outcomes(), *self._other_arms()
        elif self.decision["must_wait"]:
            main = (f"There can be no verdict before the plan's end, since {self._obstacle()}.",)
        else:
            main = *self._where_arms_stand(), *self._when(), *self._other_outcomes()
        return [*main, *self._rival(), *self._progress(), *self._unguarded_looks()]

    # The arm to ship.

    def _why_ship(self) -> Iterator[str]:
        if via := self.experiment.arm("via"):
            link = f"is {self._passes()}" if via["above"] else "in turn beats an arm that qualifies"
            yield f"It is clearly better than {quoted(via['arm'])}, which {link}."
            yield "Its own comparison with the control is too thin to show that."
            return
        bar, (least, most) = self.metric.bar, self._gains(self.scale)
        if least > 0:
            has_lift = self.scale == "effect" and self._gains("lift")[0] > 0
            lift = f" ({self._end('lift', self._gains('lift')[0])})" if has_lift else ""
            required = f", and {self._amount(bar)} is required" if bar > 0 else ""
            size = self._end(self.scale, least)
            yield f"It is better than {self.against} by at least {size}{lift}{required}."
        else:
            yield (
                f"It is at most {self._end(self.scale, least)} worse than {self.against}, and a "
                f"harm of up to {self._amount(-bar)} is tolerated."
            )
        seen, shown_in = self._change(self.main, self.leader), self.leader["as_of"]
        when = "" if shown_in == self.decision["batch"] else f", as of {self.nouns.name(shown_in)}"
        yield f"The estimated change is {seen}{when}."
        is_near_bar = least - bar < self.metric.sign * self.leader[self.scale] - least
        if least > 0 and (is_near_bar or len(self.main.treatments) >= MANY_ARMS):
            which = "only just qualifies" if is_near_bar else "is picked among many arms"
            yield f"The gain of a winner that {which} is likely to be overstated."
        if most < self.metric.ceiling:
            yield f"Any gain is under the {self._amount(self.metric.ceiling)} that would matter."

    def _other_arms(self) -> Iterator[str]:
        named = self.leader, self.experiment.arm("via")
        others = [arm for arm in self.main.treatments if not any(arm is one for one in named)]
        if also := [arm for arm in others if arm["above"] and not arm["fades"] and self._safe(arm)]:
            yield f"{names_are(also)} also {self._passes()}."
            yield (
                f"{self.name} was picked by comparing the arms within {self.nouns.batches}, but "
                "that does not show that it is the best."
            )
        ahead = self.experiment.arm("contender")
        if ahead and ahead is not self.experiment.arm("rival"):
            lacks = "keep within the guardrails" if ahead["above"] else f"be {self._passes()}"
            yield f"{quoted(ahead['arm'])} looks better still, but has not been shown to {lacks}."
        if overtaken := self.experiment.arm("overtaken"):
            yield f"{self.name} has overtaken {quoted(overtaken['arm'])}, which qualified first."
        yield from self._fading(others)
        yield from self._broken_guardrails()

    # Every other verdict.

    def _obstacle(self) -> str:
        unit, batches = self.nouns.unit, self.nouns.batches
        if self.decision["has_late_rows"]:
            return f"{plural(unit)} come back, and so change their earlier {batches}"
        return f"the order of the {batches} is not known"

    def _where_arms_stand(self) -> Iterator[str]:
        standing: dict[str, list[Record]] = {}
        harmful = {arm["arm"] for _, arm in self.harms}
        for arm in self.main.treatments:
            if arm["below"] or arm["arm"] not in harmful:
                standing.setdefault(self._standing(arm), []).append(arm)
        ended = self.cause == "plan_ended"
        if ended:
            yield f"The plan of {counted(self.decision['planned'], self.nouns.batch)} is over."
        yield from self._fading(standing.get("fading", []))
        if arms := standing.get("better"):
            state = "was not" if ended else "is not yet"
            yield f"{names_are(arms)} {self._passes()}, but harm to a guardrail {state} ruled out."
        if arms := standing.get("open"):
            state = "was not shown that" if ended else "is still open whether"
            yield f"It {state} {names_are(arms)} {self._passes()}."
        if arms := standing.get("small"):
            yield (
                f"{names_are(arms)} not better than {self.against} by as much as "
                f"{self._amount(self.metric.ceiling)}, the least gain that matters."
            )
        if arms := standing.get("worse"):
            yield f"{names_are(arms)} {self._fails()}."
        if arms := standing.get("too late"):
            yield f"{names_are(arms)} not judged, having joined after the plan's end."
        yield from self._broken_guardrails()
        yield from self._leaders_interval()

    def _standing(self, arm: Record) -> str:
        if not arm["in_plan"]:
            return "too late"
        if arm["small"] and (self.cause == "no_difference" or not arm["below"]):
            return "small"
        if arm["below"]:
            return "worse"
        return "fading" if arm["fades"] else "better" if arm["above"] else "open"

    def _leaders_interval(self) -> Iterator[str]:
        if not (seen := self._change(self.main, self.leader)):
            yield f"There is no estimate for {self.name}."
        elif self._standing(self.leader) != "fading":
            most, ruled_out = self._gains(self.scale)[1], ""
            if 0 < most < math.inf and self._standing(self.leader) == "open":
                ruled_out = f", so a gain of more than {self._end(self.scale, most)} is ruled out"
            yield f"For {self.name}, {self._dated(self.main, self.leader, seen)}{ruled_out}."

    # What any verdict may have to add.

    def _when(self) -> Iterator[str]:
        if not self.decision["is_latest"]:
            yield f"This verdict was reached {self.nouns.during(self.decision['batch'])}."
        if self.cause != "fading":
            yield from self._since_then(self.main, self.leader)

    def _progress(self) -> Iterator[str]:
        if self.cause == "waiting" and self.options.planned is not None:
            planned, left = self.decision["planned"], self.decision["batches_left"]
            plan = counted(planned, self.nouns.batch)
            yield f"The plan has run for {planned - left:,.0f} of its {plan}."

    def _unguarded_looks(self) -> Iterator[str]:
        if self.options.planned is None and self.options.horizon and self.decision["only_latest"]:
            yield f"Repeated looks may find too many false winners, since {self._obstacle()}."

    def _dated(self, outcome: Outcome, arm: Record, seen: str) -> str:
        """An interval from an earlier look says which."""
        if math.isnan(arm["latest"]):
            return f"the change in {outcome.metric.text} is {seen}"
        return (
            f"the change in {outcome.metric.text} was {seen} as of {self.nouns.name(arm['as_of'])}"
        )

    def _since_then(self, outcome: Outcome, arm: Record) -> Iterator[str]:
        if math.isfinite(arm["latest"]):
            metric, size = outcome.metric, as_in_interval(arm, self.scale, arm["latest"])
            is_beyond = metric.margin is not None and metric.sign * arm["latest"] < metric.bar
            beyond = ", which is beyond the margin" if is_beyond else ""
            of = f" for {metric.text}" if self.experiment.guardrails else ""
            yield f"With the {self.nouns.batches} since then, the estimate{of} is {size}{beyond}."

    def _fading(self, arms: list[Record]) -> Iterator[str]:
        for arm in [arm for arm in arms if arm["fades"]][:MOST_NAMED]:
            yield f"{quoted(arm['arm'])} was {self._passes()}, but that is fading."
            later = {self.scale + end: arm["later" + end] for end in ("", "_low", "_high")}
            if seen := self._change(self.main, arm | later):
                yield f"In the later half of its {self.nouns.batches}, the change is {seen}."

    def _rival(self) -> Iterator[str]:
        """If `best` rules out the arm to ship or keep, this names the better one."""
        if not (rival := self.experiment.arm("rival")):
            return
        name, text = quoted(rival["arm"]), self.metric.text
        is_harmful = any(arm["arm"] == rival["arm"] for _, arm in self.harms)
        if self.cause == "better":
            is_pending = not (rival["is_control"] or is_harmful or self._safe(rival))
            but = ", but has not been shown to keep within the guardrails" if is_pending else ""
            shared = f"the {self.nouns.batches} that they share"
            yield f"{name} beats {self.name} on {text} in {shared}{but}."
        elif self.experiment.is_past_plan and not rival["above"]:
            later = f"With the {self.nouns.batches} after the plan's end"
            yield f"{later}, the data favour {name}. Only a new experiment can confirm that."
        elif not rival["above"] or rival["fades"] or self.metric.bar < 0:
            yield f"The data favour {name} over {self.against}, but not enough to ship it."
        elif is_harmful:
            yield f"{name} is better than {self.against}, but that does not make up for the harm."
        elif rival["small"]:
            later = f"Later {self.nouns.batches}"
            yield f"{later} have shown that {name} is slightly better than {self.against}."

    def _broken_guardrails(self) -> Iterator[str]:
        for guardrail, arm in self.harms[:MOST_NAMED]:
            moves = "raises" if guardrail.metric.lower_is_better else "lowers"
            margin = amount(arm, self.scale, guardrail.metric.margin or 0)
            excess = f" by more than the {margin} allowed" if guardrail.metric.margin else ""
            yield (
                f"{quoted(arm['arm'])} {moves} {guardrail.metric.text}{excess}, which breaks a "
                f"guardrail: the change is {self._change(guardrail, arm)}."
            )
        if len(self.harms) > MOST_NAMED:
            yield f"Guardrails are broken in {counted(len(self.harms) - MOST_NAMED, 'more case')}."

    def _other_outcomes(self) -> Iterator[str]:
        """What the leader does to them."""
        if self.cause == "better" and self.experiment.guardrails:
            yield f"{self.name} keeps within every guardrail."
        for outcome in self.experiment.outcomes:
            metric, is_other = outcome.metric, not (outcome.metric.decides or outcome.failed)
            if self.cause == "worse" or not (arm := is_other and outcome.find(self.leader["arm"])):
                continue
            seen = self._change(outcome, arm) or "not known"
            if metric.margin is None and arm["below"]:
                yield f"{self.name} is clearly worse on {metric.text}: the change is {seen}."
                yield "That outcome has no margin, so the verdict ignores it."
            elif metric.margin is None and arm["above"] and not metric.goal_is_given:
                yield f"{self.name} also raises {metric.text}: the change is {seen}."
            elif metric.margin is not None and not arm["below"]:
                yield from self._guardrail(outcome, arm, seen)

    def _guardrail(self, outcome: Outcome, arm: Record, seen: str) -> Iterator[str]:
        metric = outcome.metric
        harm, other = ("rise", "fall") if metric.lower_is_better else ("fall", "rise")
        margin = amount(arm, self.scale, metric.margin or 0)
        allowed = f"a {harm} of under {margin}" if metric.margin else f"no {harm}"
        yield f"For {self.name}, {self._dated(outcome, arm, seen)}, where {allowed} is allowed."
        yield from self._since_then(outcome, arm)
        if outcome.passes_by_default(arm):
            yield f"Any {other} is allowed too, as no goal was given for {metric.text} itself."

    # Phrases. `c` may have moved the bar to either side of 0.

    def _passes(self) -> str:
        bar = self.metric.bar
        if bar < 0:
            return f"no more than the tolerated {self._amount(-bar)} worse than {self.against}"
        by = f" by more than the required {self._amount(bar)}" if bar else ""
        return f"better than {self.against}{by}"

    def _fails(self) -> str:
        bar = self.metric.bar
        if bar > 0:
            return f"short of the required gain of {self._amount(bar)} over {self.against}"
        by = f" by more than the tolerated {self._amount(-bar)}" if bar else ""
        return f"worse than {self.against}{by}"

    def _amount(self, gain: float) -> str:
        return amount(self.leader, self.scale, gain)

    def _change(self, outcome: Outcome, arm: Record) -> str:
        return change(arm, self.scale, outcome.metric.sign * outcome.metric.bar)

    def _gains(self, scale: str) -> tuple[float, float]:
        """The least and the most gain that the leader's interval allows."""
        return self.metric.gains(self.leader[f"{scale}_low"], self.leader[f"{scale}_high"])

    def _end(self, scale: str, gain: float) -> str:
        """The size of one of those, which rounding puts neither on the bar nor on 0."""
        bar = self.metric.bar if scale == self.scale else 0.0
        nearer = min(bar, 0.0, key=lambda mark: abs(gain - mark))
        return as_in_interval(self.leader, scale, gain, nearer).lstrip("+-")

    def _safe(self, arm: Record) -> bool:
        standings = (guardrail.find(arm["arm"]) for guardrail in self.experiment.guardrails)
        return all(one and one["above"] for one in standings)
