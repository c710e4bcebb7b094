"""The assumption that, within a batch, assignment ignores the unit, or follows its propensity."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.grouping import distinct
from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.errors import show
from pandas_bols.inputs.advice.suggest import named_like
from pandas_bols.inputs.parse.numbers import to_floats
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.rows.sample import Sample
from pandas_bols.inputs.source import Source
from pandas_bols.notes import Finding, Note
from pandas_bols.options import name_list
from pandas_bols.stats import faults
from pandas_bols.stats.assumptions import same_shares
from pandas_bols.stats.covariates.propensity import effective_draws
from pandas_bols.stats.multiple import adjusted
from pandas_bols.study import Result, Study

BALANCE_P = 1e-4
MOST_LEVELS = 50  # of a column that is taken for a trait
NUMERIC_BINS = 4  # a numeric covariate is judged by its quartiles
SAMPLE_RATIO_P = 1e-4  # uneven propensities give long tails, and a real mismatch is far beyond it
LEAST_DRAWS = 3.0  # units that in effect make up an arm's variance
LEAST_RARE_DRAWS = 7.0  # expected, among the units that had a small chance of another arm
UNSEEN_SHIFT = 5.0  # times the root of all rows: so many unseen units can move Z by 1 or more


class Balance(NamedTuple):
    """One entry per experiment."""

    column: list[Hashable]  # the least balanced
    p_value: Floats  # after Bonferroni over the columns; NaN if none could be judged


def balance(layout: Layout, sample: Sample, names: list[Hashable]) -> Balance:
    p = np.full((len(names) + 1, layout.experiments.size), np.nan)
    size = len(layout.arms.ids)
    for i, name in enumerate(names):
        if (level := _levels(sample, name)) is not None:
            levels = int(level.max()) + 1
            counts = np.bincount(sample.cell * levels + level, minlength=size * levels)
            by_cell = 1.0 * counts.reshape(size, levels)
            p[i] = same_shares(layout, by_cell.sum(axis=1), by_cell)[0]
    worst, judged = np.nan_to_num(p, nan=2).argmin(axis=0), np.sum(~np.isnan(p), axis=0)
    return Balance([[*names, None][i] for i in worst], np.minimum(judged * np.fmin.reduce(p), 1))


def _levels(sample: Sample, name: Hashable) -> Ints | None:
    """A small number for each row. A missing value is a level too."""
    codes = sample.codes(name)
    if codes is not None:
        present, _, level = distinct(codes + 1)
        if len(present) <= MOST_LEVELS:
            return level
    if name in sample.source.spare_columns or sample.values(name).dtype.kind not in "biuf":
        return None
    x = to_floats(sample.values(name), name)
    if np.isnan(x).all():
        return None
    return np.searchsorted(np.nanquantile(x, np.linspace(0, 1, NUMERIC_BINS + 1)[1:]), x)


def traits(source: Source) -> list[Hashable]:
    """The covariates, and the spare columns that may describe a unit rather than its outcome."""
    spare = (
        name
        for name in source.spare_columns
        if named_like(name, "trait")
        or (
            source.spare(name).dtype.kind in "OU"
            and not named_like(name, "outcome")
            and not named_like(name, "arm")
        )
    )
    return [*name_list(source.options.covariates), *spare]


def unbalanced_traits(reading: Reading) -> Finding | None:
    """By default only columns with a trait's usual name, since an arm may well affect any other."""
    source, table = reading.source, reading.table
    if reading.sample is None or source.options.propensity is not None:
        return None
    if not (names := [name for name in source.spare_columns if named_like(name, "trait")]):
        return None
    column, p = balance(table.layout, reading.sample, names)
    found = (p < BALANCE_P) & ~table.notes.holds(Note.UNITS_REPEAT, table.experiment_groups)
    if not found.any():
        return None
    name, cells = column[found.argmax()], table.cells_of(found)
    message = (
        f"the arms{table.in_groups(cells)} differ in {show(name)} far beyond chance, so assignment "
        "seems to depend on it, and the result may be biased. Pass propensity= if it was logged. "
        "Otherwise, if that column was known before assignment, give it as a categorical covariate."
    )
    return Finding(message, table.about(cells))


def confounded(result: Result) -> Finding | None:
    cells = result.study.estimates.flags.get(Note.CONFOUNDED)
    if cells is None or not (rows := result.uses(cells)).any():
        return None
    message = (
        f"the arms{result.study.table.in_groups(cells)} differ in their covariates beyond chance, "
        "so assignment seems to depend on them. The adjustment removes that bias only as far as "
        "its straight lines and borrowed slopes fit. Pass propensity= too, or use one categorical "
        "covariate whose levels every cell has."
    )
    return Finding(message, result.about(rows))


def mismatched_arms(study: Study) -> tuple[faults.SampleRatio, Bools] | None:
    if study.weights is None:
        return None
    ratio = faults.sample_ratio(study.layout, study.estimates.n, study.weights)
    return ratio, adjusted(ratio.p_value, study.layout.arm_experiments, "holm") < SAMPLE_RATIO_P


def propensity_mismatch(result: Result) -> Finding | None:
    table, tested = result.study.table, mismatched_arms(result.study)
    if tested is None or not tested[1].any():
        return None
    message = (
        "the propensities do not fit the rows of "
        f"{table.describe_arms(np.flatnonzero(tested[1]))}. Each row needs the probability of the "
        "arm that it got, and not that of the treatment. If it has that, then rows or whole arms "
        "are missing from the log."
    )
    found = table.layout.arm_experiments.sum(tested[1]) > 0
    return Finding(message, table.about(table.cells_of(found)))


def uneven_weights(result: Result) -> Finding | None:
    """A few large weights make up an arm's variance, or many units had almost no chance of it."""
    study, sums = result.study, result.study.weights
    if sums is None:
        return None
    layout, n = study.table.layout, study.estimates.n
    thin = effective_draws(layout, n, sums)[layout.arms.example] < LEAST_DRAWS
    total, shared = layout.experiments.sum, layout.over_batch(n) > n
    for rows, draws in zip(sums.rare_rows * shared, sums.rare_q * shared, strict=True):
        # Units that are hardly ever drawn can move the mean by their share of all units.
        matter = (
            layout.arms.sum(rows) > UNSEEN_SHIFT * np.sqrt(total(n))[layout.arm_experiments.ids]
        )
        thin |= matter & (layout.arms.sum(draws) < LEAST_RARE_DRAWS)
    found = layout.arm_experiments.sum(thin) > 0
    if not found.any():
        return None
    cells = study.table.cells_of(found)
    message = (
        f"the propensities{study.table.in_groups(cells)} are too near 0 or 1 for this many rows: a "
        "handful of units stand for many others, or none does. p-values are then too small. Keep "
        "only the units that had a fair chance of every arm, or next time keep a higher floor."
    )
    return Finding(message, study.table.about(cells))
