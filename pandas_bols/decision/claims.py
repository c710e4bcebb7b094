"""What the intervals of one outcome have shown about each arm, and since when."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.decision.plan import Plan, as_of
from pandas_bols.study import Result

NEVER = np.iinfo(np.intp).max  # the look at which something was shown, if it has not been


class Metric(NamedTuple):
    """An outcome, and the part that it has in the decision."""

    name: Hashable  # as the frames have it
    text: str
    lower_is_better: bool
    margin: float | None  # of a guardrail: the harm that is acceptable
    goal_is_given: bool
    decides: bool
    bar: float = 0.0  # the gain that an arm must clearly beat; of a guardrail, minus its margin
    ceiling: float = -np.inf  # a gain to rule out: min_effect, or a guardrail's margin

    @property
    def sign(self) -> int:
        """An effect times this is a gain."""
        return -1 if self.lower_is_better else 1

    def gains(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The least and the most gain that an interval for the effect allows."""
        return (-high, -low) if self.lower_is_better else (low, high)

    @property
    def counts(self) -> bool:
        """Whether the verdict rests on it."""
        return self.decides or self.margin is not None


class Claims(NamedTuple):
    """For each arm against the control, the look since which each claim has stood."""

    metric: Metric
    plan: Plan
    looks: Result  # with simultaneous intervals
    above: Ints  # the gain is above the bar
    below: Ints  # it is below the bar
    small: Ints  # it is below the ceiling
    shows: Bools  # for each row of the looks, whether its interval shows `above` or `below`
    rows_in_plan: Floats  # each arm's units, up to the latest look

    @property
    def experiments(self) -> Grouping:
        return self.looks.contrasts.experiments

    def rows_at(self, until: Ints, among: Bools | bool = True) -> Ints:
        """Each arm's last row up to its experiment's look `until`, or -1."""
        series, look = _rows_of(self.looks, self.plan)
        chosen = among & (look <= until[self.experiments.ids[series.ids]])
        return series.largest(np.where(chosen, np.arange(len(look)), -1), -1)

    def rows_that_show(self, until: Ints) -> Ints:
        """The same, but an arm's claim may stand though its latest interval no longer shows it."""
        rows = self.rows_at(until, self.shows)
        return np.where(rows >= 0, rows, self.rows_at(until))

    def look_of(self, rows: Ints) -> Ints:
        return _rows_of(self.looks, self.plan)[1][rows]

    def weights_until(self, rows: Ints) -> Floats:
        """The a_t behind these rows, one for each arm."""
        terms = self.looks.effects.terms
        return self.looks.z_weight * (terms.batch <= self.look_of(rows)[terms.contrasts.ids])


def claims_of(looks: Result, metric: Metric, plan: Plan) -> Claims:
    """A claim stands from its first crossing, unless a later interval shows the opposite."""
    series, look = _rows_of(looks, plan)
    experiment = looks.contrasts.experiments.ids[series.ids]
    counts = (plan.earliest[experiment] <= look) & (look <= plan.latest[experiment])
    low, high = np.where(
        counts, metric.gains(looks.columns["conf_low"], looks.columns["conf_high"]), np.nan
    )

    def since(holds: Bools, refuted: Bools) -> Ints:
        last_refuted = series.largest(np.where(refuted, look, -1), -1)
        return series.least(np.where(holds & (look > last_refuted[series.ids]), look, NEVER), NEVER)

    is_above, is_below, is_small = low > metric.bar, high < metric.bar, high < metric.ceiling
    # Harm often comes late. An arm that was rightly cleared hardly ever has an estimate beyond.
    has_slipped = counts & (metric.sign * looks.columns["estimate"] < metric.bar)
    above = since(is_above, is_below if metric.margin is None else has_slipped)
    below = since(is_below, is_above)
    small = since(is_small, low > metric.ceiling)
    shows = (is_above & (above < NEVER)[series.ids]) | (is_below & (below < NEVER)[series.ids])
    units = looks.study.layout.arms.sum(as_of(looks.study, plan.latest).estimates.n)
    return Claims(metric, plan, looks, above, below, small, shows, units[looks.contrasts.arms[0]])


def _rows_of(looks: Result, plan: Plan) -> tuple[Grouping, Ints]:
    """The arm and the look of each row. A single look counts as one at the latest batch."""
    terms, experiments = looks.effects.terms, looks.contrasts.experiments
    if looks.study.layout.sequential:
        return terms.contrasts, terms.batch
    arms = len(experiments.ids)
    return Grouping(np.arange(arms), arms), plan.latest[experiments.ids]
