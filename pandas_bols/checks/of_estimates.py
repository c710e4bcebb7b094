"""Estimates that may be biased, or too far from normal."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pandas_bols.arrays.numeric import safe_divide
from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Check,
    Stage,
    check,
    failed,
)
from pandas_bols.checks.of_evidence import FEW_EVENTS
from pandas_bols.notes import Note, Scope
from pandas_bols.stats import estimator, skew, variance
from pandas_bols.stats.diagnostics import events
from pandas_bols.study import Beliefs, Result, Study

PRIOR_ALONE = 0.5  # of the probability of being best, held by arms that have shown no event
SKEWED_Z = 0.12  # an estimate with this skewness has a 2.5% tail of about 3.5%
LARGE_SHIFT = 0.5  # of Z: a 5% test then rejects 8% of true nulls
CONFIDENT = 0.975  # a probability of being best on which people act
SURE_ENOUGH = 0.99  # and one that, after the correction, would not change what they do
_SKEW_REMEDY = "Cap the outcome at a value chosen in advance, or give the small arm more rows."


@check(Stage.RESULT, Note.SKEWED, could_overturn=True)
def skewed_test(result: Result) -> Assessment:
    """The estimate is skewed, and by an arm whose outcomes are unlike the others'."""
    study, effects, arms = result.study, result.effects, result.contrasts.arms
    table, layout = study.table, study.table.layout
    has_tail = np.abs(skew.skewness_of(table.arm_totals)).max() >= skew.LONG_TAIL
    if not has_tail or table.binary_experiments.all():
        return PASSED
    has_own_tail = skew.has_own_long_tail(layout, study.estimates.equivalent_sample())
    weight = estimator.weights(effects, result.z_weight)
    skewed = np.abs(skew.skewness_of_z(layout, study.estimates, effects, weight)) > SKEWED_Z
    skewed &= (events(table.arm_totals) > FEW_EVENTS)[arms].all(axis=0)  # which has its own warning
    skewed &= (
        has_own_tail[arms].any(axis=0) & ~table.binary_experiments[result.contrasts.experiments.ids]
    )
    if not skewed.any():
        return PASSED
    message = (
        f"the outcome of {table.describe_arms(arms[has_own_tail[arms] & skewed])} has a long "
        "tail that the other arms lack, and too few rows to average it out. A 5% test can then "
        f"reject 10% of true nulls, mostly on one side. {_SKEW_REMEDY}"
    )
    return failed(message, result.about_last_rows(skewed))


@check(Stage.RESULT, Note.RATIO_BIAS, could_overturn=True)
def ratio_bias(result: Result) -> Assessment:
    study = result.study
    if study.table.ratios is None or _is_textbook_fit(study):
        return PASSED
    shifted = _shifted(result)
    if shifted is None:
        return PASSED
    message = (
        "a ratio of a few units is slightly biased, and over the batches that adds up to a shift "
        f"of about {shifted.largest:.1f} standard errors for {shifted.whose}. Use longer "
        "batches, or a higher floor."
    )
    return failed(message, shifted.scope)


@check(Stage.RESULT, Note.REGRESSION_BIAS, could_overturn=True)
def regression_bias(result: Result) -> Assessment:
    shifted = _shifted(result) if _is_textbook_fit(result.study) else None
    if shifted is None:
        return PASSED
    message = (
        f"the variance {result.study.options.variance_name!r} fits each batch on its own, which is "
        "slightly biased. Over the batches that seems to add up to a shift of about "
        f"{shifted.largest:.1f} standard errors for {shifted.whose}. Use the default variance, "
        "which pools the fit."
    )
    return failed(message, shifted.scope)


@check(Stage.RESULT, Note.CONFOUNDED, could_overturn=True)
def confounded(result: Result) -> Assessment:
    cells = result.study.estimates.flags.get(Note.CONFOUNDED)
    if cells is None or not (rows := result.uses(cells)).any():
        return PASSED
    message = (
        f"the arms{result.study.table.in_groups(cells)} differ in their covariates beyond chance, "
        "so assignment seems to depend on them. The adjustment removes that bias only as far as "
        "its straight lines and borrowed slopes fit. Pass propensity= too, or use one categorical "
        "covariate whose levels every cell has."
    )
    return failed(message, result.about(rows))


@check(Stage.RESULT, Note.SLOPES_BORROWED)
def borrowed_slopes(result: Result) -> Assessment:
    cells = result.study.estimates.flags.get(Note.SLOPES_BORROWED)
    return (
        PASSED if cells is None or not cells.any() else failed("", result.about(result.uses(cells)))
    )


@check(Stage.RESULT, Note.CONTROL_NOT_POSITIVE, could_overturn=True)
def control_not_positive(result: Result) -> Assessment:
    rows = result.flags.get(Note.CONTROL_NOT_POSITIVE)
    if rows is None or not rows.any():
        return PASSED
    message = ""
    if (at_the_end := rows[result.last_rows]).any():
        control = result.study.table.describe_arms(result.contrasts.arms[1, at_the_end])
        message = (
            f"the mean of {control} is not above 0, so a lift over it has no meaning. To get "
            "a number in place of NaN, use scale='absolute'."
        )
    return failed(message, result.about(rows))


def _marked_by_the_pipeline(note: Note) -> Check:
    """For a note that needs no words."""

    @check(Stage.RESULT, note)
    def marked(result: Result) -> Assessment:
        rows = result.flags.get(note)
        return PASSED if rows is None or not rows.any() else failed("", result.about(rows))

    return marked


unbounded = _marked_by_the_pipeline(Note.UNBOUNDED)
drift = _marked_by_the_pipeline(Note.DRIFT)
not_compared = _marked_by_the_pipeline(Note.NOT_COMPARED)


@check(Stage.BELIEFS, Note.PRIOR_DOMINATES)
def prior_dominates(beliefs: Beliefs) -> Assessment:
    """The uniform prior, which expects a rate of 50%, ranks arms with no event first."""
    table, arms, posterior, prob_best = beliefs
    if not posterior.binary:
        return PASSED
    totals = posterior.totals
    unseen = posterior.tried & (totals.mean * totals.n < 0.5)
    held = np.sum(prob_best * unseen, axis=1)
    rare = safe_divide(np.sum(totals.n * totals.mean, axis=1), totals.n.sum(axis=1), 1.0) < 0.5
    if not (by_prior := rare & (held > PRIOR_ALONE)).any():
        return PASSED
    named = arms[unseen & by_prior[:, None]]
    message = (
        f"the prior outweighs the data: {table.describe_arms(named)} showed no event, and yet "
        f"{held[by_prior].max():.0%} of the probability of being best goes there. With so few "
        "events it shows which arms were tried least. Collect more data, or see best()."
    )
    return failed(message, Scope(table.arm_groups[named]))


@check(Stage.BELIEFS, Note.SKEWED)
def skewed_posterior(beliefs: Beliefs) -> Assessment:
    """An arm seems clearly the best, but not once the skew of it and its nearest rival counts."""
    table, arms, posterior, prob_best = beliefs
    if posterior.binary or arms.shape[1] < 2:
        return PASSED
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
    too_sure = long_tail & (prob[:, 0] > CONFIDENT) & (corrected < SURE_ENOUGH)
    too_sure &= 1 - corrected > 2 * (1 - prob[:, 0])
    if not too_sure.any():
        return PASSED
    leaders = np.take_along_axis(arms, pair, axis=1)[too_sure, 0]
    message = (
        f"the probability that {table.describe_arms(leaders)} is the best is too high: the outcome "
        f"has a long tail, which a small arm has mostly not shown yet. Allowing for that, it is "
        f"nearer {corrected[too_sure][0]:.0%}. {_SKEW_REMEDY}"
    )
    return failed(message, Scope(table.arm_groups[leaders]))


def _is_textbook_fit(study: Study) -> bool:
    units, pooled = study.units, variance.corrections(study.options.variance_name).pooled_fit
    return units is not None and not pooled and (units.weighted or len(units.is_dummy) > 0)


class Shifted(NamedTuple):
    """The contrasts whose Z the cells' biases shift far."""

    largest: float
    whose: str
    scope: Scope


def _shifted(result: Result) -> Shifted | None:
    study, contrasts = result.study, result.effects.terms.contrasts
    if not study.estimates.bias.any() or not contrasts.lengths.all():
        return None
    shift = np.abs(variance.bias_shift(study.layout, study.estimates, result.effects))[
        contrasts.example
    ]
    if not (far := shift > LARGE_SHIFT).any():
        return None
    return Shifted(float(shift.max()), result.describe(far), result.about_last_rows(far))
