"""The frame of `diagnose`. `ok` is False where something speaks against trusting `test`."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import take

from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.checks.of_assignment import BALANCE_P, balance, mismatched_arms, traits
from pandas_bols.checks.of_outcomes import stability_p_values
from pandas_bols.checks.of_split import SPLIT_P, split_p_values
from pandas_bols.checks.of_units import repeated_ids
from pandas_bols.errors import counted, show
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import Kind, Note
from pandas_bols.results.tidy import tidy
from pandas_bols.stats import diagnostics, faults, variance
from pandas_bols.stats.best import any_difference
from pandas_bols.stats.contrasts import Contrasts
from pandas_bols.stats.estimator import Fit
from pandas_bols.stats.multiple import adjusted
from pandas_bols.study import Result

STARVED = 1 / 20  # of an even split: half of what a 5% floor leaves one of two arms
SHARPLY_P = 1e-6  # a varying effect is a fault only if hundreds of experiments would not show it
# The notes that a standing check already shows, so that they need no row of their own.
SHOWN_BY = {
    Note.EFFECT_VARIES: "stable_effect",
    Note.BATCHES_LEFT_OUT: "batches_used",
    Note.NO_USABLE_BATCH: "batches_used",
    Note.ARM_DROPPED_OUT: "not_starved",
    Note.FEW_EVENTS: "enough_events",
    Note.PROPENSITY_MISMATCH: "sample_ratio",
    Note.UNITS_REPEAT: "independent_units",
    Note.SPLIT_MOVES: "steady_split",
    Note.UNBALANCED: "balance",
}


class Rows(NamedTuple):
    """Those of one check."""

    arms: Ints  # for a check of a whole experiment, any of its arms
    statistic: Floats
    p_value: Floats
    ok: Bools
    detail: list[str]
    fault: Bools | bool = False  # whether a failure makes the result untrustworthy
    of_one_arm: Bools | bool = True


def diagnosis_frame(
    reading: Reading, result: Result, pairs: tuple[Contrasts, Fit] | None
) -> pd.DataFrame:
    table = result.study.table
    found = {
        "stable_effect": _stable_effect(result),
        "any_effect": _any_effect(result),
        "arms_differ": _arms_differ(result, pairs)._replace(of_one_arm=False),
        "not_starved": _not_starved(result),
        "batches_used": _batches_used(result),
        "enough_events": _enough_events(result),
        "no_outlier": _no_outlier(result),
        "sample_ratio": _sample_ratio(result),
        "independent_units": _independent_units(reading, table),
        "steady_split": _steady_split(reading, table),
        "balance": _balance(reading, table),
    }
    checks = {name: rows for name, rows in found.items() if rows is not None and len(rows.arms)}
    checks |= _of_notes(table, checks)

    def stacked(name: str) -> NDArray[Any]:
        return np.concatenate(
            [np.broadcast_to(getattr(r, name), len(r.arms)) for r in checks.values()]
        )

    arms, labels = stacked("arms"), cast(Any, table.arm.distinct)
    labels = pd.array(labels) if labels.dtype.kind in "biu" else labels  # integers stay integers
    columns = {
        "check": np.array(list(checks), dtype=object).repeat(
            [len(r.arms) for r in checks.values()]
        ),
        "arm": take(
            labels, np.where(stacked("of_one_arm"), table.arm_codes[arms], -1), allow_fill=True
        ),
        **{name: stacked(name) for name in ("statistic", "p_value", "ok")},
        "detail": np.array(
            [text for rows in checks.values() for text in rows.detail], dtype=object
        ),
        "severity": np.where(stacked("fault"), "fault", "caution").astype(object),
    }
    order = np.argsort(table.arm_groups[arms], kind="stable")
    ordered = {name: values[order] for name, values in columns.items()}
    return tidy(table, table.arm_groups[arms[order]], ordered)


def _of_notes(table: CellTable, shown: Collection[str]) -> dict[str, Rows]:
    """A row for each experiment and each of its notes. What only informs, or was done, is ok."""
    found = {}
    for note in dict.fromkeys(raised.note for raised in table.notes.raised):
        if SHOWN_BY.get(note) in shown:
            continue
        holds = table.notes.holds(note, table.experiment_groups)
        messages = [r.message for r in table.notes.raised if r.note is note and r.message]
        # A message names the first experiments that it is about, so it suits only a single one.
        detail = " ".join(messages) if messages and holds.sum() == 1 else note.meaning
        arms = table.layout.arm_experiments.starts[holds]
        ok = np.full(len(arms), note.kind in (Kind.CHANGE, Kind.INFO))
        rows = _count(arms, np.full(len(arms), np.nan), ok, [detail] * len(arms))
        found[note.code] = rows._replace(
            fault=note.kind is Kind.FAULT or note.is_error, of_one_arm=False
        )
    return found


def _stable_effect(result: Result) -> Rows:
    test = diagnostics.stable_effect(result.effects)
    p = _p_value(test, result)
    moves = adjusted(p, result.contrasts.experiments, "holm") < result.study.options.alpha
    detail = _verdicts(p, moves, "that the effect differs between batches")
    sharply = stability_p_values(result) < SHARPLY_P
    sharply &= not result.study.table.notes.ignores(Note.EFFECT_VARIES)
    return Rows(result.contrasts.arms[0], test.statistic, p, ~moves, detail, fault=sharply)


def _any_effect(result: Result) -> Rows:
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


def _arms_differ(result: Result, pairs: tuple[Contrasts, Fit] | None) -> Rows:
    """Over all pairs, so that neither the control nor the order of the arms matters."""
    first = result.study.layout.arm_experiments.starts
    if pairs is None:
        unknown = np.full(len(first), np.nan)
        return _count(
            first, unknown, first >= 0, ["too many arms to compare all pairs"] * len(first)
        )
    z, p = any_difference(pairs[0].experiments, pairs[1])
    return _finding(first, z, p, result.study.options.alpha, "that the arms differ")


def _finding(arms: Ints, statistic: Floats, p: Floats, alpha: float, claim: str) -> Rows:
    """An effect is a result, not a fault, so a finding is always ok."""
    return Rows(arms, statistic, p, np.ones(len(arms), dtype=bool), _verdicts(p, p < alpha, claim))


def _verdicts(p: Floats, found: Bools, claim: str) -> list[str]:
    return [
        "too few usable batches to tell" if unknown else f"{'' if yes else 'no '}evidence {claim}"
        for unknown, yes in zip(np.isnan(p), found, strict=True)
    ]


def _not_starved(result: Result) -> Rows:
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


def _batches_used(result: Result) -> Rows:
    arms, used = result.contrasts.arms[0], result.effects.n_batches
    batches = result.study.layout.batch_experiments.lengths[result.contrasts.experiments.ids]
    detail = (
        f"{total - count:,.0f} of {counted(total, 'batch')} left out"
        for count, total in zip(used, batches, strict=True)
    )
    return _count(arms, used, used == batches, detail)


def _enough_events(result: Result) -> Rows:
    events = diagnostics.events(result.study.table.arm_totals)
    detail = (
        f"{counted(count, 'event')}; over {diagnostics.FEW_EVENTS} needed" for count in events
    )
    return _count(np.arange(len(events)), events, events > diagnostics.FEW_EVENTS, detail)


def _no_outlier(result: Result) -> Rows:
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
    rows = _count(table.layout.arms.ids[cell], np.where(unknown, np.nan, reach), ~found, detail)
    return rows._replace(of_one_arm=found)


def _sample_ratio(result: Result) -> Rows | None:
    tested = mismatched_arms(result.study)
    if tested is None or result.study.table.notes.ignores(Note.PROPENSITY_MISMATCH):
        return None
    (observed, expected, p), mismatch = tested
    detail = [
        f"{counted(count, 'unit')}; the propensities and the other arms imply {implied:,.0f}"
        if count
        else "too few units to tell"
        for count, implied in zip(observed, expected, strict=True)
    ]
    return Rows(
        np.arange(len(p)), safe_divide(observed, expected), p, ~mismatch, detail, fault=True
    )


def _independent_units(reading: Reading, table: CellTable) -> Rows | None:
    if table.notes.ignores(Note.UNITS_REPEAT) or (repeats := repeated_ids(reading)) is None:
        return None
    detail = (
        f"{count:,.0f} values of {show(name)} repeat within an arm; pass cluster={show(name)}"
        if count
        else "no column looks like ids that repeat within an arm"
        for name, count in zip(*repeats, strict=True)
    )
    rows = _count(table.layout.arm_experiments.starts, repeats.ids, repeats.ids == 0, detail)
    return rows._replace(fault=True, of_one_arm=False)


def _steady_split(reading: Reading, table: CellTable) -> Rows | None:
    if table.notes.ignores(Note.SPLIT_MOVES):
        return None
    p = split_p_values(reading)
    detail = _verdicts(p, p < SPLIT_P, "that the split moves within batches")
    said = [raised.message for raised in table.notes.raised if raised.note is Note.SPLIT_MOVES]
    if said and np.count_nonzero(p < SPLIT_P) == 1:  # the warning names the hour and the mend
        detail[np.nanargmin(p)] = said[0]
    return _of_experiments(table, p, SPLIT_P, detail, fault=True)


def _balance(reading: Reading, table: CellTable) -> Rows | None:
    source, sample = reading.source, reading.sample
    if (
        sample is None
        or source.options.propensity is not None
        or table.notes.ignores(Note.UNBALANCED)
    ):
        return None
    columns, p = balance(reading.table.layout, sample, traits(source))
    detail = [
        f"the arms differ in {show(name)} beyond chance"
        if differs
        else "the arms' units look alike"
        for name, differs in zip(columns, p < BALANCE_P, strict=True)
    ]
    return _of_experiments(table, p, BALANCE_P, detail, fault=False)


def _of_experiments(
    table: CellTable, p: Floats, least: float, detail: list[str], fault: bool
) -> Rows:
    """A row for each experiment that could be tested."""
    tested = np.flatnonzero(~np.isnan(p))
    arms, unknown = table.layout.arm_experiments.starts[tested], np.full(len(tested), np.nan)
    detail = [detail[i] for i in tested]
    return Rows(arms, unknown, p[tested], p[tested] >= least, detail, fault, of_one_arm=False)


def _count(arms: Ints, statistic: Floats, ok: Bools, detail: Iterable[str]) -> Rows:
    """A check that is a count, not a test."""
    return Rows(arms, statistic, np.full(len(arms), np.nan), ok, list(detail))
