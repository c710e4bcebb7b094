"""The assumption that logged propensities are those by which the arms were drawn."""

import numpy as np

from pandas_bols.arrays.numeric import safe_divide
from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Row,
    Rows,
    Stage,
    arm_rows,
    check,
    failed,
    passed,
)
from pandas_bols.errors import counted
from pandas_bols.notes import Note
from pandas_bols.stats import diagnostics
from pandas_bols.stats.covariates.propensity import effective_draws
from pandas_bols.stats.multiple import adjusted
from pandas_bols.study import Result

SAMPLE_RATIO_P = 1e-4  # uneven propensities give long tails, and a real mismatch is far beyond it
LEAST_DRAWS = 3.0  # units that in effect make up an arm's variance
LEAST_RARE_DRAWS = 7.0  # expected, among the units that had a small chance of another arm
UNSEEN_SHIFT = 5.0  # times the root of all rows: so many unseen units can move Z by 1 or more


@check(Stage.COMPARISON, Note.PROPENSITY_MISMATCH, Row("sample_ratio", 8))
def propensity_mismatch(result: Result) -> Assessment:
    study, table, layout = result.study, result.study.table, result.study.layout
    if study.weights is None:
        return PASSED
    observed, expected, p = diagnostics.sample_ratio(layout, study.estimates.n, study.weights)
    mismatch = adjusted(p, layout.arm_experiments, "holm") < SAMPLE_RATIO_P

    def rows() -> Rows:
        detail = (
            f"{counted(count, 'unit')}; the propensities and the other arms imply {implied:,.0f}"
            if count
            else "too few units to tell"
            for count, implied in zip(observed, expected, strict=True)
        )
        sentence = "The propensities do not fit the count of {arms}."
        ratio = safe_divide(observed, expected)
        measured = arm_rows(table, np.arange(len(p)), ~mismatch, detail, sentence, ratio, p)
        return measured._replace(remark=measured.detail)

    if not mismatch.any():
        return passed(rows)
    message = (
        "the propensities do not fit the rows of "
        f"{table.describe_arms(np.flatnonzero(mismatch))}. Each row needs the probability of the "
        "arm that it got, and not that of the treatment. If it has that, then rows or whole arms "
        "are missing from the log."
    )
    cells = table.cells_of(layout.arm_experiments.sum(mismatch) > 0)
    return failed(message, table.about(cells), rows)


@check(Stage.COMPARISON, Note.UNEVEN_WEIGHTS)
def uneven_weights(result: Result) -> Assessment:
    """A few large weights make up an arm's variance, or many units had almost no chance of it."""
    study, sums = result.study, result.study.weights
    if sums is None:
        return PASSED
    layout, n = study.table.layout, study.estimates.n
    thin = effective_draws(layout, n, sums)[layout.arms.example] < LEAST_DRAWS
    total, shared = layout.experiments.sum, layout.over_batch(n) > n
    for rows, draws in zip(sums.rare_rows * shared, sums.rare_q * shared, strict=True):
        # Units that are hardly ever drawn can move the mean by their share of all units.
        matter = (
            layout.arms.sum(rows) > UNSEEN_SHIFT * np.sqrt(total(n))[layout.arm_experiments.ids]
        )
        thin |= matter & (layout.arms.sum(draws) < LEAST_RARE_DRAWS)
    uneven = layout.arm_experiments.sum(thin) > 0
    if not uneven.any():
        return PASSED
    cells = study.table.cells_of(uneven)
    message = (
        f"the propensities{study.table.in_groups(cells)} are too near 0 or 1 for this many rows: a "
        "handful of units stand for many others, or none does. p-values are then too small. Keep "
        "only the units that had a fair chance of every arm, or next time keep a higher floor."
    )
    return failed(message, study.table.about(cells))
