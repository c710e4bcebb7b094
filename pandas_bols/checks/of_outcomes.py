"""The assumption that outcomes are complete, and belong to the batch of assignment."""

import numpy as np

from pandas_bols.arrays.numeric import Floats, has_fractions, safe_divide
from pandas_bols.errors import EVENTS_GUIDE, counted
from pandas_bols.inputs.reader import Reading
from pandas_bols.notes import Finding, Scope
from pandas_bols.stats import diagnostics, faults
from pandas_bols.stats.assumptions import same_shares
from pandas_bols.study import Result

MISSING_P = 1e-4
# On dashboards that book orders on the wrong day, nearly all false results go below this.
VARIES_P = 1e-3
SMALLEST_CODE = 7  # a count of orders may well reach less, but hardly this with nothing in between
RARE_CODE = 0.2  # of the rows, at most, for a code that means missing


def uneven_missing(reading: Reading) -> Finding | None:
    table, layout, missing = reading.table, reading.table.layout, reading.table.missing
    if missing is None or not missing.any() or reading.source.options.cluster is not None:
        return None
    rows = table.moments.n + missing
    p, z = same_shares(layout, rows, missing[:, None])
    left = (
        layout.arm_experiments.sum(layout.arms.sum(table.moments.n) == 0) == 0
    )  # else it is named
    if not (found := (p < MISSING_P) & left).any():
        return None
    own = layout.arm_experiments.ids == found.argmax()
    worst = np.nanargmax(np.where(own, z[:, 0], np.nan), keepdims=True)
    lost, total = layout.arms.sum(missing), layout.arms.sum(rows)
    others = (lost[own].sum() - lost[worst][0]) / (total[own].sum() - total[worst][0])
    message = (
        f"far more outcomes are missing in {table.describe_arms(worst)} "
        f"({lost[worst][0] / total[worst][0]:.1%}) than in the other arms ({others:.1%}). The rows "
        "that are left are then not comparable, and the result may be biased. Find out why they "
        "are missing. If missing means 0, fill that in."
    )
    return Finding(message, table.about(table.cells_of(found)))


def stray_code(reading: Reading) -> Finding | None:
    table, layout = reading.table, reading.table.layout
    if table.ratios is not None or np.abs(table.moments.mean).max() > 1e6:
        return None
    if table.binary_experiments.all() or (
        layout.experiments.size == 1
        and has_fractions(np.round(table.moments.n * table.moments.mean, 3))
    ):
        return None  # quickly, in the usual cases
    code, count = faults.stray_codes(layout, table.moments)
    found = (code < 0) | (code >= SMALLEST_CODE)
    found &= count <= RARE_CODE * layout.experiments.sum(table.moments.n)
    if not found.any():
        return None
    first, cells = found.argmax(), table.cells_of(found)
    message = (
        f"the outcome{table.in_groups(cells)} is 0 or 1, except for {counted(count[first], 'row')} "
        f"with {code[first]:g}, which was taken as a number. If it is a code for a missing value, "
        "replace it with NaN."
    )
    return Finding(message, table.about(cells))


def stability_p_values(result: Result) -> Floats:
    """For each contrast, after Bonferroni: is the effect one difference, or else one lift?"""
    study, effects, experiments = result.study, result.effects, result.contrasts.experiments
    test = diagnostics.stable_effect(effects)
    if not np.any((p := diagnostics.chi_square_p(test)) < VARIES_P):
        return p  # what follows can only raise it
    layout, n, mean = study.layout, study.estimates.n, np.nan_to_num(study.estimates.mean)
    level = safe_divide(layout.batches.sum(n * mean), layout.batches.sum(n), 0.0)[
        effects.terms.batch
    ]
    positive = effects.terms.contrasts.sum(effects.used & (level <= 0)) == 0
    as_lift = np.where(positive, diagnostics.stable_effect(effects, level).statistic, np.inf)
    test = test._replace(statistic=np.minimum(test.statistic, as_lift))
    p = np.maximum(diagnostics.small_sample_p(test, layout, study.estimates, effects), p)
    thin = diagnostics.events(study.table.arm_totals) <= diagnostics.FEW_EVENTS
    too_rough = thin[result.contrasts.arms].any(axis=0)
    return np.where(too_rough, np.nan, p * experiments.lengths[experiments.ids])


def varying_effect(result: Result) -> Finding | None:
    table, found = result.study.table, stability_p_values(result) < VARIES_P
    if not found.any():
        return None
    message = (
        f"the effect of {result.describe(found)} differs sharply between batches, so its average "
        "may mislead. The usual causes are conversions that are booked on a later day than the "
        "exposure, conversion windows that are still open, and several experiments in one frame. "
        "attribute() mends the first two, and groupby the last. weights() shows each batch. "
        f"{EVENTS_GUIDE}"
    )
    experiments = result.contrasts.experiments.sum(found) > 0
    last_batch = table.batch.codes[table.layout.experiments.example[experiments]]
    return Finding(message, Scope(table.experiment_groups[experiments], since=last_batch))
