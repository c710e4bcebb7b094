"""The frame of `diagnose`. `ok` is False where something speaks against trusting `test`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from pandas_bols.errors import counted
from pandas_bols.moments import Bools, Floats, Ints, ratio
from pandas_bols.results.comparison import Comparison
from pandas_bols.stats import checks, inference
from pandas_bols.stats.inference import Question
from pandas_bols.stats.multiple import adjusted

STARVED = 1 / 20  # of an even split: half of what a 5% floor leaves one of two arms


class Check(NamedTuple):
    arms: Ints
    statistic: Floats
    p_value: Floats
    ok: Bools
    detail: list[str]


def diagnosis_frame(question: Question, comparison: Comparison) -> pd.DataFrame:
    study = comparison.study
    found = {
        "stable_effect": _stable_effect(question, comparison),
        "any_effect": _any_effect(question, comparison),
        "arms_differ": _arms_differ(question, comparison),
        "not_starved": _not_starved(comparison),
        "batches_used": _batches_used(comparison),
        "enough_events": _enough_events(comparison),
    }
    names = np.repeat(np.array(list(found), dtype=object), [len(c.arms) for c in found.values()])
    arms, *fields = (np.concatenate(parts) for parts in zip(*found.values(), strict=True))
    # `arms_differ` is about no one arm. A nullable dtype keeps integer labels integers.
    labels: Any = study.table.arm.distinct
    labels = pd.array(labels) if labels.dtype.kind in "biu" else labels
    arm = take(labels, np.where(names == "arms_differ", -1, study.arm_label[arms]), allow_fill=True)
    columns = {"check": names, "arm": arm, **dict(zip(Check._fields[1:], fields, strict=True))}
    order = np.argsort(study.arm_group[arms], kind="stable")
    return study.frame(arms[order], {name: values[order] for name, values in columns.items()})


def _stable_effect(question: Question, comparison: Comparison) -> Check:
    cells, arms = comparison.cells, comparison.study.treatments
    result = checks.stable_effect(cells, comparison.effects)
    p = _p_value(result, comparison)
    moves = adjusted(p, cells.arm_experiments, "holm")[arms] < question.alpha
    detail = _verdicts(p[arms], moves, "that the effect differs between batches")
    return Check(arms, result.statistic[arms], p[arms], ~moves, detail)


def _any_effect(question: Question, comparison: Comparison) -> Check:
    arms = comparison.study.treatments
    result = checks.any_effect(comparison.cells, comparison.effects, question.c)
    claim = f"of an effect other than {question.c:g} in some batch"
    p = _p_value(result, comparison)
    return _finding(arms, result.statistic[arms], p[arms], question.alpha, claim)


def _p_value(test: checks.SumOfSquares, comparison: Comparison) -> Floats:
    """The paper's variances get the textbook reference, and ours gets our correction."""
    if comparison.variance == "moderated":
        return checks.small_sample_p(test, comparison.cells, comparison.effects)
    return checks.chi_square_p(test)


def _arms_differ(question: Question, comparison: Comparison) -> Check:
    """The largest |Z| against the control, with its Holm p-value: it agrees with `test`."""
    table = inference.bols_test(comparison.cells, comparison.effects, question._replace(c=0.0))
    first = comparison.cells.arm_experiments.starts
    z = np.fmax.reduceat(np.abs(table["statistic"]), first)
    p = np.fmin.reduceat(table["p_adjusted"], first)
    return _finding(first, z, p, question.alpha, "that the arms differ")


def _finding(arms: Ints, statistic: Floats, p: Floats, alpha: float, claim: str) -> Check:
    """An effect is a result, not a fault, so a finding is always ok."""
    return Check(arms, statistic, p, np.ones(len(arms), dtype=bool), _verdicts(p, p < alpha, claim))


def _verdicts(p: Floats, found: Bools, claim: str) -> list[str]:
    return [
        "too few usable batches to tell" if unknown else f"{'' if yes else 'no '}evidence {claim}"
        for unknown, yes in zip(np.isnan(p), found, strict=True)
    ]


def _not_starved(comparison: Comparison) -> Check:
    cells, batches = comparison.study.cells, comparison.study.n_batches
    share = ratio(cells.rows, cells.over_batch(cells.rows), 0.0)
    limit = STARVED / cells.arm_experiments.lengths[cells.arm_experiments.ids]
    starved = batches - cells.arms.sum(share >= limit[cells.arms.ids])
    smallest = np.where(cells.arms.lengths < batches, 0.0, 1.0)
    np.minimum.at(smallest, cells.arms.ids, share)
    detail = (
        f"under {low:.2%} of the rows in {count:,.0f} of {counted(total, 'batch')}"
        for low, count, total in zip(limit, starved, batches, strict=True)
    )
    return _count(np.arange(cells.arms.size), smallest, starved == 0, detail)


def _batches_used(comparison: Comparison) -> Check:
    arms = comparison.study.treatments
    used, batches = comparison.n_used[arms], comparison.study.n_batches[arms]
    detail = (
        f"{total - count:,.0f} of {counted(total, 'batch')} left out"
        for count, total in zip(used, batches, strict=True)
    )
    return _count(arms, used, used == batches, detail)


def _enough_events(comparison: Comparison) -> Check:
    events = checks.events(comparison.study.cells.arm_totals)
    detail = (f"{counted(count, 'event')}; over {checks.FEW_EVENTS} needed" for count in events)
    return _count(np.arange(len(events)), events, events > checks.FEW_EVENTS, detail)


def _count(arms: Ints, statistic: Floats, ok: Bools, detail: Iterable[str]) -> Check:
    """A check that is a count, not a test."""
    return Check(arms, statistic, np.full(len(arms), np.nan), ok, list(detail))
