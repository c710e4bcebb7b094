"""The frame of `diagnose`. `ok` is False where something speaks against trusting `test`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.arrays.units import Units
from pandas_bols.errors import counted, show
from pandas_bols.inputs.repeats import Repeats
from pandas_bols.pipeline import Result
from pandas_bols.results.tidy import tidy
from pandas_bols.stats import diagnostics, faults, variance
from pandas_bols.stats.best import any_difference
from pandas_bols.stats.contrasts import Contrasts
from pandas_bols.stats.estimator import Fit
from pandas_bols.stats.multiple import adjusted

STARVED = 1 / 20  # of an even split: half of what a 5% floor leaves one of two arms
SAMPLE_RATIO_P = 1e-4  # uneven propensities give long tails, and a real mismatch is far beyond it


class Check(NamedTuple):
    arms: Ints
    statistic: Floats
    p_value: Floats
    ok: Bools
    detail: list[str]


def diagnosis_frame(
    result: Result, pairs: tuple[Contrasts, Fit] | None, repeats: Repeats | None
) -> pd.DataFrame:
    table = result.study.table
    found = {
        "stable_effect": _stable_effect(result),
        "any_effect": _any_effect(result),
        "arms_differ": _arms_differ(result, pairs),
        "not_starved": _not_starved(result),
        "batches_used": _batches_used(result),
        "enough_events": _enough_events(result),
        "no_outlier": _no_outlier(result),
    }
    if (units := result.study.units) is not None and units.weighted:
        found["sample_ratio"] = _sample_ratio(result, units)
    if repeats is not None:
        found["independent_units"] = _independent_units(result, repeats)
    names = np.repeat(np.array(list(found), dtype=object), [len(c.arms) for c in found.values()])
    arms, *fields = (np.concatenate(parts) for parts in zip(*found.values(), strict=True))
    # Some checks are about no one arm. A nullable dtype keeps integer labels integers.
    no_arm = np.isin(names, ["arms_differ", "independent_units"]) | (
        (names == "no_outlier") & fields[2]
    )
    labels: Any = table.arm.distinct
    labels = pd.array(labels) if labels.dtype.kind in "biu" else labels
    arm = take(labels, np.where(no_arm, -1, table.arm_codes[arms]), allow_fill=True)
    columns = {"check": names, "arm": arm, **dict(zip(Check._fields[1:], fields, strict=True))}
    order = np.argsort(table.arm_groups[arms], kind="stable")
    ordered = {name: values[order] for name, values in columns.items()}
    return tidy(table, table.arm_groups[arms[order]], ordered)


def _stable_effect(result: Result) -> Check:
    test = diagnostics.stable_effect(result.effects)
    p = _p_value(test, result)
    moves = adjusted(p, result.contrasts.experiments, "holm") < result.study.options.alpha
    detail = _verdicts(p, moves, "that the effect differs between batches")
    return Check(result.contrasts.arms[0], test.statistic, p, ~moves, detail)


def _any_effect(result: Result) -> Check:
    options = result.study.options
    test = diagnostics.any_effect(result.effects, options.c)
    claim = f"of an effect other than {options.c:g} in some batch"
    p = _p_value(test, result)
    return _finding(result.contrasts.arms[0], test.statistic, p, options.alpha, claim)


def _p_value(test: diagnostics.SumOfSquares, result: Result) -> Floats:
    study = result.study
    if variance.corrections(study.options.variance_name).f_reference:
        return diagnostics.small_sample_p(test, study.layout, study.estimates, result.effects)
    return diagnostics.chi_square_p(test)


def _arms_differ(result: Result, pairs: tuple[Contrasts, Fit] | None) -> Check:
    """Over all pairs, so that neither the control nor the order of the arms matters."""
    first = result.study.layout.arm_experiments.starts
    if pairs is None:
        unknown = np.full(len(first), np.nan)
        return _count(
            first, unknown, first >= 0, ["too many arms to compare all pairs"] * len(first)
        )
    z, p = any_difference(pairs[0].experiments, pairs[1])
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
    events = diagnostics.events(result.study.table.arm_totals)
    detail = (
        f"{counted(count, 'event')}; over {diagnostics.FEW_EVENTS} needed" for count in events
    )
    return _count(np.arange(len(events)), events, events > diagnostics.FEW_EVENTS, detail)


def _no_outlier(result: Result) -> Check:
    table = result.study.table
    cell, value, reach, found = faults.outliers(table.layout, table.moments)
    unknown = np.isnan(table.layout.experiments.sum(table.moments.cubes))
    detail = [
        "not checked: the cells have no m3" if blind else "no unit stands far out"
        for blind in unknown
    ]
    for i in np.flatnonzero(found):
        detail[i] = (
            f"one outcome of about {float(f'{value[i]:.2g}'):,g} in {table.describe_cell(cell[i])}"
        )
    return _count(table.layout.arms.ids[cell], np.where(unknown, np.nan, reach), ~found, detail)


def _sample_ratio(result: Result, units: Units) -> Check:
    layout = result.study.layout
    observed, expected, p = faults.sample_ratio(layout, result.study.estimates.n, units)
    mismatch = adjusted(p, layout.arm_experiments, "holm") < SAMPLE_RATIO_P
    detail = [
        f"{counted(count, 'unit')}; the propensities and the other arms imply {implied:,.0f}"
        if count
        else "too few units to tell"
        for count, implied in zip(observed, expected, strict=True)
    ]
    return Check(np.arange(len(p)), safe_divide(observed, expected), p, ~mismatch, detail)


def _independent_units(result: Result, repeats: Repeats) -> Check:
    detail = (
        f"{count:,.0f} values of {show(name)} repeat within an arm; pass cluster={show(name)}"
        if count
        else "no column looks like ids that repeat within an arm"
        for name, count in zip(*repeats, strict=True)
    )
    return _count(result.study.layout.arm_experiments.starts, repeats.ids, repeats.ids == 0, detail)


def _count(arms: Ints, statistic: Floats, ok: Bools, detail: Iterable[str]) -> Check:
    """A check that is a count, not a test."""
    return Check(arms, statistic, np.full(len(arms), np.nan), ok, list(detail))
