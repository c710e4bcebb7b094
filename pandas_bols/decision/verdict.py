"""The rules: from the claims about each arm to one verdict for each experiment."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.decision import choice, traffic
from pandas_bols.decision.claims import NEVER, Claims
from pandas_bols.decision.fading import Fading, fading_of
from pandas_bols.decision.outlook import Outlook, even_run
from pandas_bols.notes import Note
from pandas_bols.stats import drift
from pandas_bols.study import Study

VERDICT_OF = {
    "better": "ship",
    **dict.fromkeys(("worse", "guardrail", "no_difference", "plan_ended"), "keep_control"),
    **dict.fromkeys(("waiting", "starved", "fading"), "too_early"),
    "fault": "distrust",  # the result has the fault's own code
}
NO_DATA = Note.NO_ROWS.code  # the cause if an outcome that counts lacks the experiment
LEAST_TO_LEAD = 30  # rows. A few stragglers can have any mean, and would hide the real leader


class Conditions(NamedTuple):
    """What the guardrails and the checks say. The first three have an entry for each arm."""

    cleared: Ints  # the look since which it has been within every guardrail
    broken: Ints  # the look since which it has been beyond some guardrail
    batches_needed: Floats  # to clear the guardrails that are still open; 0 if there is none
    has_fault: Bools  # for each experiment
    misleads: Bools | bool = False  # whether its average does, since the effect changes sign


class Decision(NamedTuple):
    """One entry per experiment. Arms have their numbers in the layout, and -1 stands for none."""

    cause: NDArray[np.str_]
    look: Ints  # at which the verdict was reached, or the latest
    row: Ints  # of the looks, which has the leader's interval as of then
    leader: Ints  # the arm to ship, or else the leading one
    via: Ints  # the qualifying arm that it beats, if it has not beaten the control itself
    overtaken: Ints  # the arm that an earlier look would have shipped
    contender: Ints  # the arm that ranks above the one to ship, but does not qualify
    rival: Ints  # the arm for whose sake best() rules out the one to ship or keep
    dropped: Ints  # the side that is starved
    detectable: Floats
    batches_left: Floats
    even_batches: Floats  # of a fresh run of the leader and the control
    even_gain: Floats  # that such a run can find


def decide(
    study: Study, claims: Claims, outlook: Outlook, conditions: Conditions
) -> tuple[Decision, Fading]:
    """`study` is for a single look, as `best` and `pairs` see the data."""
    experiments, plan, pairs = claims.experiments, claims.plan, claims.looks.contrasts.arms
    arm_effects = drift.arm_effects(claims.looks.study.layout, claims.looks.study.estimates)
    gain, fading = choice.gains_over_control(claims, arm_effects), fading_of(claims, arm_effects)
    fades = fading.fades

    # For each arm, the look since which it has been fit to ship, out, or not worth waiting for.
    ready = np.where(fades, NEVER, np.maximum(claims.above, conditions.cleared))
    out = np.minimum(claims.below, conditions.broken)
    futile = np.minimum(out, claims.small)
    ship_at, keep_at = experiments.least(ready, NEVER), experiments.largest(futile, -1)

    is_safe = (conditions.cleared < NEVER) & (out == NEVER) & ~fades
    chosen = choice.arm_to_ship(study, claims, ready, is_safe, gain)
    is_fading = fades & (futile == NEVER)
    leader = _leader(study, claims, gain, [is_fading, futile == NEVER, out == NEVER])
    dropped = traffic.dropped_side(study, pairs[:, leader])

    keeps = keep_at < NEVER
    only_fades = is_fading[leader] & (ship_at == NEVER)
    causes = {  # the first that holds
        "fault": conditions.has_fault | (conditions.misleads & ~only_fades),
        "better": (ship_at < NEVER) & (ship_at <= keep_at),
        "worse": keeps & (experiments.largest(claims.below, -1) == keep_at),
        "guardrail": keeps & (experiments.largest(out, -1) == keep_at),
        "no_difference": keeps,
        "fading": is_fading[leader],
        "starved": dropped >= 0,
        "plan_ended": plan.left == 0,
    }
    cause = np.select(list(causes.values()), list(causes), "waiting")
    ships, is_shown = cause == "better", np.isin(cause, ["worse", "guardrail", "no_difference"])
    is_open = (ready == NEVER) & (futile == NEVER) & ~fades & _has_rows(study, claims)
    contender = experiments.top(gain, is_open & (gain > gain[chosen.arm][experiments.ids]))
    leader = np.where(ships, chosen.arm, leader)
    look = np.select(
        [ships, is_shown], [np.minimum(ready[leader], plan.latest), keep_at], plan.latest
    )

    row = np.where(
        ships | is_shown, claims.rows_that_show(look)[leader], claims.rows_at(look)[leader]
    )
    left = np.where(np.isinf(plan.left), np.nan, plan.left)
    if plan.batches is None and np.isfinite(claims.metric.ceiling):
        own = np.where(claims.above < NEVER, 0, outlook.batches_needed)
        needed = np.maximum(own, conditions.batches_needed)[leader]
        left = np.select([ships | is_shown, cause == "waiting"], [0, needed], np.nan)

    def arm(position: Ints, applies: Bools) -> Ints:
        return np.where(applies & (position >= 0), pairs[0, position], -1)

    kept = np.where(is_shown | (cause == "plan_ended"), pairs[1, leader], -1)
    fresh = even_run(claims, gain)
    decision = Decision(
        cause=cause,
        look=look,
        row=row,
        leader=pairs[0, leader],
        via=arm(chosen.via, ships),
        overtaken=arm(chosen.overtaken, ships),
        contender=arm(contender, ships),
        rival=choice.rivals(study, claims, np.where(ships, pairs[0, leader], kept)),
        dropped=dropped,
        detectable=outlook.detectable[leader],
        batches_left=left,
        even_batches=fresh.batches[leader],
        even_gain=fresh.gain[leader],
    )
    return decision, fading


def _leader(study: Study, claims: Claims, gain: Floats, preferred: list[Bools]) -> Ints:
    """In each experiment, the arm with the largest gain in the first of these sets that has one."""
    experiments, has_rows = claims.experiments, _has_rows(study, claims)
    leader = np.full(experiments.size, -1)
    for among in [*preferred, np.ones_like(has_rows)]:
        for able in (among & has_rows, among):
            leader = np.where(leader >= 0, leader, experiments.top(gain, able))
    return leader


def _has_rows(study: Study, claims: Claims) -> Bools:
    rows = study.layout.arms.sum(study.estimates.n)
    return np.asarray(rows[claims.looks.contrasts.arms[0]] >= LEAST_TO_LEAD)
