"""Batches that could not be used, and results that rest on too little."""

import numpy as np

from pandas_bols.arrays.numeric import Bools
from pandas_bols.errors import counted
from pandas_bols.notes import Finding
from pandas_bols.stats import diagnostics, estimator, z_weights
from pandas_bols.stats.diagnostics import FEW_EVENTS, events
from pandas_bols.study import Result

SMALL_CELL = 20  # rows, below which a cell's own variance is too noisy to use alone
CLEARLY_NARROWER = 0.87  # times the standard error: that turns a power of 69% into 80%


def _lacks_batches(result: Result) -> Bools:
    """For each contrast."""
    batches = result.study.layout.batch_experiments.lengths[result.contrasts.experiments.ids]
    return np.asarray(result.effects.n_batches < batches)


def batches_left_out(result: Result) -> Finding | None:
    layout, effects, lacking = result.study.layout, result.effects, _lacks_batches(result)
    if not lacking.any():
        return None
    uses = np.bincount(effects.terms.batch, effects.used, layout.batches.size)
    wanted = result.contrasts.experiments.lengths[layout.batch_experiments.ids]
    message = (
        f"left out {counted(int(np.count_nonzero(uses < wanted)), 'batch')} of "
        f"{layout.batches.size:,} for lack of an arm or a variance, in the test of "
        f"{result.describe(lacking)}. The 'reason' column of weights() shows each."
    )
    if (empty := effects.n_batches == 0).any():
        message += f" No usable batch remains for {result.describe(empty)}: the result is NaN."
    rows = result.so_far(~effects.used) > 0 if layout.sequential else lacking
    return Finding(message, result.about(rows))


def no_usable_batch(result: Result) -> Finding | None:
    """The warning about the batches that were left out has the words."""
    rows = result.so_far(result.effects.used) == 0
    return Finding("", result.about(rows)) if rows.any() else None


def dropped_out(result: Result) -> Finding | None:
    study, arms = result.study, result.contrasts.arms
    if study.layout.sequential or not _lacks_batches(result).any():
        return None
    gone = diagnostics.has_dropped_out(study.layout, study.estimates.n)[arms] & (
        result.effects.n_batches > 0
    )
    if not gone.any():
        return None
    message = (
        f"{study.table.describe_arms(arms[gone])} stopped getting traffic. An arm that is dropped "
        "because it looked bad makes p-values too small: with no floor, a 5% test rejects about 7% "
        "of true nulls. monitor() allows for that. Next time, keep a floor."
    )
    return Finding(message, result.about(np.asarray(gone.any(axis=0))))


def few_events(result: Result) -> Finding | None:
    study, effects, arms = result.study, result.effects, result.contrasts.arms
    if study.options.variance_name == "known":
        return None
    found = (events(study.table.arm_totals) <= FEW_EVENTS)[arms] & (effects.n_batches > 0)
    rows = np.asarray(found.any(axis=0))
    if study.layout.sequential:
        thin_so_far = events(study.layout.arm_moments(study.table.moments)) <= FEW_EVENTS
        enough = result.so_far(effects.used & ~thin_so_far[effects.terms.cells].any(axis=0)) > 0
        rows = ~enough & (result.so_far(effects.used) > 0)
    message = ""
    if found.any():
        message = (
            f"too few events ({FEW_EVENTS} or fewer) in {study.table.describe_arms(arms[found])}, "
            "so p-values and intervals there are rough. Collect more data."
        )
    return Finding(message, result.about(rows)) if message or rows.any() else None


def small_cells(result: Result) -> Finding | None:
    variance, moments = result.study.options.variance_name, result.study.table.moments
    if variance not in ("hc0", "hc2", "hc3"):
        return None
    small = (moments.n < SMALL_CELL) | (events(moments) <= FEW_EVENTS)
    in_use = np.unique(result.effects.terms.cells[:, result.effects.used])
    if not small[in_use].any():
        return None
    message = (
        f"variance={variance!r} can reject far too often with small cells: "
        f"{small[in_use].sum():,} of {len(in_use):,} have under {SMALL_CELL} rows, or "
        f"{FEW_EVENTS} events or fewer. Use variance='moderated'."
    )
    return Finding(message, result.about(result.uses(small)))


def dominant_batch(result: Result) -> Finding | None:
    study, effects = result.study, result.effects
    found, weight = diagnostics.nearly_constant(study.estimates, effects, result.z_weight)
    if not found.any():
        return None
    message = (
        "the outcome is nearly constant in "
        f"{study.table.describe_batches(effects.terms.batch[found])}, which therefore takes "
        f"{weight[found].max():.0%} of the weight. If tracking failed there, leave it out. "
        "weights() shows each batch's part."
    )
    return Finding(message, result.about(result.so_far(found) > 0))


def uneven_batches(result: Result) -> Finding | None:
    study, effects = result.study, result.effects
    if study.options.batch_weights != "equal" or study.layout.sequential:
        return None
    size = study.layout.batches.sum(study.estimates.n)
    if size.max() < 2 * size.min():
        return None
    a = z_weights.by_size(effects, study.layout, study.estimates.n)
    by_size, equal = (estimator.bols(effects, each).std_error for each in (a, result.z_weight))
    rows = by_size < CLEARLY_NARROWER * equal
    return Finding("", result.about(rows)) if rows.any() else None
