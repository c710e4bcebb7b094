"""Estimates that may be biased, or too far from normal."""

import numpy as np
from scipy.special import ndtr, ndtri

from pandas_bols.arrays.numeric import safe_divide
from pandas_bols.notes import Finding, Note, Scope
from pandas_bols.stats import estimator, skew, variance
from pandas_bols.stats.diagnostics import FEW_EVENTS, events
from pandas_bols.study import Beliefs, Result, Study

PRIOR_ALONE = 0.5  # of the probability of being best, held by arms that have shown no event
SKEWED_Z = 0.12  # an estimate with this skewness has a 2.5% tail of about 3.5%
LARGE_SHIFT = 0.5  # of Z: a 5% test then rejects 8% of true nulls
CONFIDENT = 0.975  # a probability of being best on which people act
SURE_ENOUGH = 0.99  # and one that, after the correction, would not change what they do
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
    if (
        table.binary_experiments.all()
        or np.abs(skew.skewness_of(table.arm_totals)).max() < skew.LONG_TAIL
    ):
        return None
    unlike = skew.has_own_long_tail(layout, study.estimates.equivalent_sample())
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
    return Finding(message, result.about_last_rows(found))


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
    z = ndtri(np.clip(prob[:, 0], 0.5, 1 - 1e-12))
    # The rival may have the leader's tail too, and so its variance, without having shown it.
    own, alike = (
        safe_divide(v, n, 0.0).sum(axis=1)
        for v in (variance, np.maximum(variance, variance[:, :1]))
    )
    corrected = ndtr(
        np.minimum(skew.without_skew(z, skewness), z * np.sqrt(safe_divide(own, alike, 1.0)))
    )
    long_tail = np.abs(skew.skewness_of(posterior.totals)).max(axis=1) > skew.LONG_TAIL
    found = long_tail & (prob[:, 0] > CONFIDENT) & (corrected < SURE_ENOUGH)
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


def ratio_bias(result: Result) -> Finding | None:
    study = result.study
    if study.table.ratios is None or _is_textbook_fit(study):
        return None
    found = _shifted(result)
    if found is None:
        return None
    message = (
        "a ratio of a few units is slightly biased, and over the batches that adds up to a shift "
        f"of about {found[0]:.1f} standard errors for {found[1]}. Use longer batches, or a higher "
        "floor."
    )
    return Finding(message, found[2])


def regression_bias(result: Result) -> Finding | None:
    found = _shifted(result) if _is_textbook_fit(result.study) else None
    if found is None:
        return None
    message = (
        f"variance={result.study.options.variance_name!r} fits each batch on its own, which is "
        "slightly biased. Over the batches that seems to add up to a shift of about "
        f"{found[0]:.1f} standard errors for {found[1]}. Use the default variance, which pools "
        "the fit."
    )
    return Finding(message, found[2])


def _is_textbook_fit(study: Study) -> bool:
    units, pooled = study.units, variance.corrections(study.options.variance_name).pooled_fit
    return units is not None and not pooled and (units.weighted or len(units.is_dummy) > 0)


def _shifted(result: Result) -> tuple[float, str, Scope] | None:
    """The largest shift of Z by the cells' biases, whose it is, and the rows shifted far."""
    study, contrasts = result.study, result.effects.terms.contrasts
    if not study.estimates.bias.any() or not contrasts.lengths.all():
        return None
    shift = np.abs(variance.bias_shift(study.layout, study.estimates, result.effects))[
        contrasts.example
    ]
    if not (found := shift > LARGE_SHIFT).any():
        return None
    return float(shift.max()), result.describe(found), result.about_last_rows(found)
