"""The frame of `diagnose`. `ok` is False where something speaks against trusting `test`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from pandas_bols.arrays.moments import Bools, Floats, Ints, safe_divide
from pandas_bols.errors import counted
from pandas_bols.pipeline import Result
from pandas_bols.results.tidy import tidy
from pandas_bols.stats import checks, estimator, variance
from pandas_bols.stats.multiple import adjusted

STARVED = 1 / 20  # of an even split: half of what a 5% floor leaves one of two arms


class Check(NamedTuple):
    arms: Ints
    statistic: Floats
    p_value: Floats
    ok: Bools
    detail: list[str]


def diagnosis_frame(result: Result) -> pd.DataFrame:
    table = result.study.table
    found = {
        "stable_effect": _stable_effect(result),
        "any_effect": _any_effect(result),
        "arms_differ": _arms_differ(result),
        "not_starved": _not_starved(result),
        "batches_used": _batches_used(result),
        "enough_events": _enough_events(result),
    }
    names = np.repeat(np.array(list(found), dtype=object), [len(c.arms) for c in found.values()])
    arms, *fields = (np.concatenate(parts) for parts in zip(*found.values(), strict=True))
    # `arms_differ` is about no one arm. A nullable dtype keeps integer labels integers.
    labels: Any = table.arm.distinct
    labels = pd.array(labels) if labels.dtype.kind in "biu" else labels
    arm = take(labels, np.where(names == "arms_differ", -1, table.arm_codes[arms]), allow_fill=True)
    columns = {"check": names, "arm": arm, **dict(zip(Check._fields[1:], fields, strict=True))}
    order = np.argsort(table.arm_groups[arms], kind="stable")
    ordered = {name: values[order] for name, values in columns.items()}
    return tidy(table, table.arm_groups[arms[order]], ordered)


def _stable_effect(result: Result) -> Check:
    test = checks.stable_effect(result.effects)
    p = _p_value(test, result)
    moves = adjusted(p, result.contrasts.experiments, "holm") < result.study.options.alpha
    detail = _verdicts(p, moves, "that the effect differs between batches")
    return Check(result.contrasts.arms[0], test.statistic, p, ~moves, detail)


def _any_effect(result: Result) -> Check:
    options = result.study.options
    test = checks.any_effect(result.effects, options.c)
    claim = f"of an effect other than {options.c:g} in some batch"
    p = _p_value(test, result)
    return _finding(result.contrasts.arms[0], test.statistic, p, options.alpha, claim)


def _p_value(test: checks.SumOfSquares, result: Result) -> Floats:
    study = result.study
    if variance.corrections(study.options.variance_name).f_reference:
        return checks.small_sample_p(test, study.layout, study.estimates, result.effects)
    return checks.chi_square_p(test)


def _arms_differ(result: Result) -> Check:
    """The largest |Z| against the control, with its Holm p-value: it agrees with `test`."""
    experiments, z = result.contrasts.experiments, result.columns["estimate"]
    z = np.abs(z) / result.columns["std_error"]
    p = adjusted(estimator.p_value(z, "two-sided"), experiments, "holm")
    z, p = np.fmax.reduceat(z, experiments.starts), np.fmin.reduceat(p, experiments.starts)
    first = result.study.layout.arm_experiments.starts
    return _finding(first, z, p, result.study.options.alpha, "that the arms differ")


def _finding(arms: Ints, statistic: Floats, p: Floats, alpha: float, claim: str) -> Check:
    """An effect is a result, not a fault, so a finding is always ok."""
    return Check(arms, statistic, p, np.ones(len(arms), dtype=bool), _verdicts(p, p < alpha, claim))


def _verdicts(p: Floats, found: Bools, claim: str) -> list[str]:
    return [
        "too few usable batches to tell" if unknown else f"{'' if yes else 'no '}evidence {claim}"
        for unknown, yes in zip(np.isnan(p), found, strict=True)
    ]


def _not_starved(result: Result) -> Check:
    layout, n = result.study.layout, result.study.estimates.n
    batches = layout.batch_experiments.lengths[layout.arm_experiments.ids]
    share = safe_divide(n, layout.over_batch(n), 0.0)
    limit = STARVED / layout.arm_experiments.lengths[layout.arm_experiments.ids]
    starved = batches - layout.arms.sum(share >= limit[layout.arms.ids])
    smallest = np.where(layout.arms.lengths < batches, 0.0, 1.0)
    np.minimum.at(smallest, layout.arms.ids, share)
    detail = (
        f"under {low:.2%} of the rows in {count:,.0f} of {counted(total, 'batch')}"
        for low, count, total in zip(limit, starved, batches, strict=True)
    )
    return _count(np.arange(layout.arms.size), smallest, starved == 0, detail)


def _batches_used(result: Result) -> Check:
    arms, used = result.contrasts.arms[0], result.effects.n_batches
    batches = result.study.layout.batch_experiments.lengths[result.contrasts.experiments.ids]
    detail = (
        f"{total - count:,.0f} of {counted(total, 'batch')} left out"
        for count, total in zip(used, batches, strict=True)
    )
    return _count(arms, used, used == batches, detail)


def _enough_events(result: Result) -> Check:
    events = checks.events(result.study.table.arm_totals)
    detail = (f"{counted(count, 'event')}; over {checks.FEW_EVENTS} needed" for count in events)
    return _count(np.arange(len(events)), events, events > checks.FEW_EVENTS, detail)


def _count(arms: Ints, statistic: Floats, ok: Bools, detail: Iterable[str]) -> Check:
    """A check that is a count, not a test."""
    return Check(arms, statistic, np.full(len(arms), np.nan), ok, list(detail))
