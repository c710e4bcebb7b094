"""The frames of a decision, sorted into plain records for each experiment."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pandas_bols.decision.claims import Metric
from pandas_bols.notes import BY_CODE
from pandas_bols.options import Options
from pandas_bols.report.doubts import MOST_ARMS, Doubt, merged
from pandas_bols.report.nouns import Nouns
from pandas_bols.results.arm_table import SCALES
from pandas_bols.results.diagnosis import Bearing
from pandas_bols.results.tidy import numbered, own_columns

Record: TypeAlias = dict[str, Any]  # a row of a frame


class Outcome(NamedTuple):
    """One metric of one experiment."""

    metric: Metric
    arms: list[Record]  # the standings, with the control's first
    doubts: list[Record]  # what the checks have to say

    @property
    def failed(self) -> bool:
        return bool(pd.isna(self.arms[0]["arm"]))

    @property
    def treatments(self) -> list[Record]:
        return [arm for arm in self.arms if not arm["is_control"]]

    def find(self, label: Any) -> Record | None:
        """The treatment with this label."""
        return next((arm for arm in self.treatments if arm["arm"] == label), None)

    def passes_by_default(self, arm: Record) -> bool:
        """Whether the arm is within this guardrail only by a goal that was not given for it."""
        return bool(arm["above"] and not (self.metric.goal_is_given or arm["small"]))

    def said(self, *bearings: Bearing) -> list[Doubt]:
        """What the checks say that has one of these bearings on the verdict."""
        if self.failed:  # that is its one fault
            code = self.arms[0]["notes"]
            fault = Doubt(Bearing.FAULT, code, BY_CODE[code].meaning, False, {})
            return [fault] if Bearing.FAULT in bearings else []
        return merged(row for row in self.doubts if row["bearing"] in bearings)


class Experiment(NamedTuple):
    outcomes: list[Outcome]  # those that have data
    decision: Record  # empty if the deciding outcome has none

    @property
    def main(self) -> Outcome:
        return next(outcome for outcome in self.outcomes if outcome.metric.decides)

    @property
    def guardrails(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.metric.margin is not None]

    @property
    def shown(self) -> list[Outcome]:
        """Those that have figures, with the deciding one first."""
        shown = [outcome for outcome in self.outcomes if not outcome.failed]
        return sorted(shown, key=lambda outcome: not outcome.metric.decides)

    @property
    def nouns(self) -> Nouns:
        if not (shown := self.shown):
            return Nouns()
        return Nouns(shown[0].arms[0]["unit_noun"], shown[0].arms[0]["batch_noun"])

    @property
    def is_past_plan(self) -> bool:
        return self.has_result and 0 < self.decision["planned"] < self.main.arms[0]["batches"]

    @property
    def has_estimates(self) -> bool:
        """Of a difference. There may yet be none of a lift."""
        return any(not pd.isna(arm["effect"]) for arm in self.main.treatments)

    def can_be_judged(self, options: Options) -> bool:
        return any(not pd.isna(arm[SCALES[options.scale]]) for arm in self.main.treatments)

    def listed(self, outcome: Outcome) -> list[Record]:
        """The arms that a page has room for. The leader is one of them."""
        arms = outcome.arms[:MOST_ARMS]
        leader = outcome.find(self.leader["arm"]) if self.has_result else None
        if leader is None or any(arm is leader for arm in arms):
            return arms
        return [*arms[:-1], leader]

    @property
    def has_result(self) -> bool:
        return isinstance(self.decision.get("cause"), str)

    def arm(self, role: str) -> Record | None:
        """The arm that the decision names in this role, such as "rival"."""
        return next((arm for arm in self.main.arms if arm["number"] == self.decision[role]), None)

    @property
    def leader(self) -> Record:
        return next(arm for arm in self.main.arms if arm["number"] == self.decision["leader"])


def experiments_of(
    frames: list[Mapping[str, pd.DataFrame]], metrics: list[Metric], keys: list[Hashable]
) -> tuple[pd.DataFrame, list[Experiment]]:
    """From each outcome's frames: the experiments' keys, and their records."""
    standings, doubts = ([own[name] for own in frames] for name in ("standings", "doubts"))
    decisions = next(own["decision"] for own in frames if "decision" in own)
    every = [*standings, *doubts, decisions]
    numbers = numbered(*(frame.iloc[:, : len(keys)] for frame in every))
    first_rows = np.unique(np.concatenate(numbers[: len(metrics)]), return_index=True)[1]

    def by_experiment(place: int) -> list[list[Record]]:
        records: list[list[Record]] = [[] for _ in first_rows]
        columns = {str(name): _listed(v) for name, v in own_columns(every[place], keys).items()}
        columns["position"] = list(range(len(every[place])))
        for number, *values in zip(numbers[place].tolist(), *columns.values(), strict=True):
            records[number].append(dict(zip(columns, values, strict=True)))
        return records

    experiments = [Experiment([], own[0] if own else {}) for own in by_experiment(-1)]
    for place, metric in enumerate(metrics):
        records = by_experiment(place), by_experiment(len(metrics) + place)
        for experiment, arms, said in zip(experiments, *records, strict=True):
            if arms:
                experiment.outcomes.append(Outcome(metric, arms, said))
    all_keys = pd.concat([frame.iloc[:, : len(keys)] for frame in standings], ignore_index=True)
    return all_keys.take(first_rows).reset_index(drop=True), experiments


def _listed(column: "pd.Series[Any]") -> list[Any]:
    """A Timestamp is slow to make, and many experiments have the same few."""
    if column.dtype.kind != "M":
        return column.tolist()
    codes, times = pd.factorize(column, use_na_sentinel=False)
    return list(map(times.tolist().__getitem__, codes.tolist()))
