"""Which arm to name. Arms are ranked within batches, since each may have run on other days."""

from typing import NamedTuple

import numpy as np

from pandas_bols import pipeline
from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.decision.claims import NEVER, Claims
from pandas_bols.stats import contrasts, drift, estimator
from pandas_bols.study import Study

# The lead at which another arm takes the place of the one first named. With none, equal arms would
# swap from day to day. With much more, a bandit drops the first one before it is overtaken.
OVERTAKING_Z = 0.75


class Choice(NamedTuple):
    """For each experiment, positions among the arms against the control, or -1."""

    arm: Ints
    via: Ints  # the arm that it beats, if that is how it qualifies
    overtaken: Ints  # the arm that an earlier look named


def gains_over_control(claims: Claims, arm_effects: Floats) -> Floats:
    arm, control = arm_effects[claims.looks.contrasts.arms]
    return np.asarray(claims.metric.sign * (arm - control))


def arm_to_ship(study: Study, claims: Claims, ready: Ints, is_safe: Bools, gain: Floats) -> Choice:
    """`ready` is the look since which each arm has been better, and within every guardrail."""
    experiments, arms = claims.experiments, claims.looks.contrasts.arms[0]
    via = _qualified_by_beating(study, claims, ready < NEVER, is_safe, gain)
    best = experiments.top(gain, (ready < NEVER) | (via >= 0))

    reached = experiments.least(ready, NEVER)
    has_choice = experiments.sum((ready < NEVER) | (via >= 0)) > 1
    first = best
    if (named_earlier := has_choice & (reached < claims.plan.latest)).any():
        layout, estimates = claims.looks.study.layout, claims.looks.study.estimates
        by_then = layout.batches.ids <= reached[layout.experiments.ids]
        gain_then = gains_over_control(claims, drift.arm_effects(layout, estimates, by_then))
        then = experiments.top(gain_then, ready == reached[experiments.ids])
        first = np.where(named_earlier, then, best)
    if len(changed := np.flatnonzero(first != best)):
        pairs = contrasts.differences(study.layout, arms[best[changed]], arms[first[changed]])
        effects = pipeline.batch_effects(study, pairs)
        lead = claims.metric.sign * estimator.statistic(estimator.bols(effects, effects.w), 0.0)
        stays = changed[lead <= OVERTAKING_Z]
        best[stays] = first[stays]
    return Choice(best, np.where(best >= 0, via[best], -1), np.where(first != best, first, -1))


def _qualified_by_beating(
    study: Study, claims: Claims, qualifies: Bools, is_safe: Bools, gain: Floats
) -> Ints:
    """For each arm, a qualifying one that it beats in simultaneous `pairs`, or -1.

    Only arms that rank above all qualifying ones are tried, since no other would be named.
    """
    experiments, arms = claims.experiments, claims.looks.contrasts.arms[0]
    pairs_in_all = experiments.lengths * (experiments.lengths + 1) / 2
    critical = estimator.critical_value(study.options.alpha / pairs_in_all, "two-sided")
    top = experiments.top(gain, qualifies)[experiments.ids]
    waiting = is_safe & ~qualifies & (top >= 0) & (gain > gain[top])
    via, newly = np.full(len(arms), -1), np.flatnonzero(qualifies)
    while len(newly) and waiting.any():
        tried = np.flatnonzero(waiting)
        of_tried, place = Grouping(experiments.ids[newly], experiments.size).members(
            experiments.ids[tried]
        )
        lead = _lead(study, claims, arms[tried[of_tried.ids]], arms[newly[place]])
        beaten = of_tried.top(lead, lead > critical[experiments.ids[tried[of_tried.ids]]])
        winners = tried[beaten >= 0]
        via[winners], waiting[winners] = newly[place[beaten[beaten >= 0]]], False
        newly = winners
    return via


def rivals(study: Study, claims: Claims, named: Ints) -> Ints:
    """For each experiment's named arm, the arm for whose sake `best` rules it out, or -1."""
    experiments, every_arm = study.layout.arm_experiments, np.arange(study.layout.arms.size)
    own = named[experiments.ids]
    others = np.flatnonzero((own >= 0) & (own != every_arm))
    lead = np.full(len(every_arm), np.nan)
    lead[others] = _lead(study, claims, others, own[others])
    comparisons = np.maximum(experiments.lengths - 1, 1)
    critical = estimator.critical_value(study.options.alpha / comparisons, "greater")
    return experiments.top(lead, lead > critical[experiments.ids])


def _lead(study: Study, claims: Claims, arms: Ints, others: Ints) -> Floats:
    """The Z of each arm's gain over the other, at a single look."""
    fit = pipeline.fit_in_blocks(study, contrasts.differences(study.layout, arms, others))
    return claims.metric.sign * estimator.statistic(fit, 0.0)
