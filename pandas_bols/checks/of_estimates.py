"""Estimates that may be biased, or too far from normal."""

import numpy as np
from scipy.special import ndtr, ndtri

from pandas_bols.arrays.numeric import safe_divide
from pandas_bols.notes import Finding, Note, Scope
from pandas_bols.stats import estimator, skew
from pandas_bols.stats.diagnostics import FEW_EVENTS, events
from pandas_bols.study import Beliefs, Result

PRIOR_ALONE = 0.5  # of the probability of being best, held by arms that have shown no event
SKEWED_Z = 0.12  # an estimate with this skewness has a 2.5% tail of about 3.5%
UNLIKE = 1.75  # times the other arms' variance. Below, the default variance allows for the skew
CONFIDENT = 0.95  # a probability of being best on which people act
_SKEW_REMEDY = "Cap the outcome at a value chosen in advance, or give the small arm more rows."


def flagged(note: Note, result: Result) -> Finding | None:
    """What the pipeline has marked, and needs no words."""
    rows = result.flags.get(note)
    return None if rows is None or not rows.any() else Finding("", result.about(rows))


def borrowed_slopes(result: Result) -> Finding | None:
    cells = result.study.estimates.flags.get(Note.SLOPES_BORROWED)
    return (
        None if cells is None or not cells.any() else Finding("", result.about(result.uses(cells)))
    )


def control_not_positive(result: Result) -> Finding | None:
    rows = result.flags.get(Note.CONTROL_NOT_POSITIVE)
    if rows is None or not rows.any():
        return None
    message = ""
    if (found := rows[result.last_rows]).any():
        control = result.study.table.describe_arms(result.contrasts.arms[1, found])
        message = (
            f"the mean of {control} is not above 0, so a lift over it has no meaning, and is NaN. "
            "Use scale='absolute'."
        )
    return Finding(message, result.about(rows))


def skewed_test(result: Result) -> Finding | None:
    """The estimate is skewed, and by an arm whose outcomes are unlike the others'."""
    study, effects, arms = result.study, result.effects, result.contrasts.arms
    table, layout = study.table, study.table.layout
    unlike = skew.spread_over_others(layout, study.estimates.equivalent_sample()) > UNLIKE
    if not unlike.any() or table.binary_experiments.all():
        return None
    weight = estimator.weights(effects, result.z_weight)
    found = np.abs(skew.skewness_of_z(layout, study.estimates, effects, weight)) > SKEWED_Z
    found &= (events(table.arm_totals) > FEW_EVENTS)[arms].all(axis=0)  # which has its own warning
    found &= unlike[arms].any(axis=0) & ~table.binary_experiments[result.contrasts.experiments.ids]
    if not found.any():
        return None
    message = (
        f"the outcome of {table.describe_arms(arms[unlike[arms] & found])} has a long tail that "
        "the other arms lack, and too few rows to average it out. A 5% test can then reject 10% "
        f"of true nulls, mostly on one side. {_SKEW_REMEDY}"
    )
    rows = np.zeros(len(result.contrast_of_row), dtype=bool)
    rows[result.last_rows] = found
    return Finding(message, result.about(rows))


def skewed_posterior(beliefs: Beliefs) -> Finding | None:
    """An arm seems clearly the best, but not once the skew of it and its nearest rival counts."""
    table, arms, posterior, prob_best = beliefs
    if posterior.binary or arms.shape[1] < 2:
        return None
    pair = np.argsort(-prob_best, axis=1)[:, :2]
    n, variance, cubes, prob = (
        np.take_along_axis(np.nan_to_num(x), pair, axis=1)
        for x in (posterior.totals.n, posterior.totals.variance, posterior.totals.cubes, prob_best)
    )
    third = safe_divide(cubes, n**3, 0.0) @ [1, -1]
    skewness = safe_divide(third, safe_divide(variance, n, 0.0).sum(axis=1) ** 1.5, 0.0)
    z = np.minimum(ndtri(prob[:, 0]), 6)
    corrected = ndtr(skew.without_skew(z, skewness))
    found = (prob[:, 0] > CONFIDENT) & (np.abs(skewness) > SKEWED_Z) & (corrected < 0.995)
    found &= 1 - corrected > 2 * (1 - prob[:, 0])
    if not found.any():
        return None
    leaders = np.take_along_axis(arms, pair, axis=1)[found, 0]
    message = (
        f"the probability that {table.describe_arms(leaders)} is the best is too high: the outcome "
        f"has a long tail, which a small arm has mostly not shown yet. Allowing for that, it is "
        f"nearer {corrected[found][0]:.0%}. {_SKEW_REMEDY}"
    )
    return Finding(message, Scope(table.arm_groups[leaders]))


def prior_dominates(beliefs: Beliefs) -> Finding | None:
    """The uniform prior, which expects a rate of 50%, ranks arms with no event first."""
    table, arms, posterior, prob_best = beliefs
    if not posterior.binary:
        return None
    totals = posterior.totals
    unseen = posterior.tried & (totals.mean * totals.n < 0.5)
    held = np.sum(prob_best * unseen, axis=1)
    rare = safe_divide(np.sum(totals.n * totals.mean, axis=1), totals.n.sum(axis=1), 1.0) < 0.5
    if not (found := rare & (held > PRIOR_ALONE)).any():
        return None
    named = arms[unseen & found[:, None]]
    message = (
        f"the prior outweighs the data: {table.describe_arms(named)} showed no event, and yet "
        f"{held[found].max():.0%} of the probability of being best goes there. With so few "
        "events it shows which arms were tried least. Collect more data, or see best()."
    )
    return Finding(message, Scope(table.arm_groups[named]))
