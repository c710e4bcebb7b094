"""The walk that every method takes, from top to bottom.

    frame -> cell table -> cell estimates -> batch effects -> Z and interval -> tidy frame
             (inputs)      `estimate`        `batch_effects`  `test`, `monitor`   (results)

No step knows which method called it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.moments import Bools, Floats, Ints, pick, safe_divide
from pandas_bols.arrays.segments import Segments
from pandas_bols.arrays.units import Units
from pandas_bols.errors import check_size
from pandas_bols.inputs import arms
from pandas_bols.inputs.call import Call
from pandas_bols.inputs.reader import read_experiments
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.table import CellTable
from pandas_bols.options import Options
from pandas_bols.stats import contrasts, estimator, lift, sequential, variance, z_weights
from pandas_bols.stats.adjustment import adjusted_means
from pandas_bols.stats.contrasts import Contrasts, Terms, is_level
from pandas_bols.stats.drift import DRIFT_P, drift_p_value
from pandas_bols.stats.estimates import Estimates, plain_means, ratio_means
from pandas_bols.stats.estimator import Effects, Fit
from pandas_bols.stats.moderated import for_levels
from pandas_bols.stats.multiple import adjusted
from pandas_bols.stats.ols import ols
from pandas_bols.stats.planned import OBrienFleming

MAX_EFFECTS = 20_000_000  # contrasts times batches, held at once
MAX_PAIRS, MAX_PAIR_EFFECTS = 5_000_000, 300_000_000  # that are fitted a block at a time
BLOCK_EFFECTS = 100_000

Columns = dict[str, NDArray[Any]]
Flags = dict[str, Bools]  # codes for `notes`, with the rows that they are about


class Study(NamedTuple):
    """The cells of any number of experiments, with their estimates and variances."""

    table: CellTable
    call: Call
    layout: Layout
    estimates: Estimates
    sigma2: Floats | None  # of each cell; None where it depends on the contrast
    units: Units | None = None  # with covariates or propensities
    cell_of_row: Ints | None = None  # if it was asked for

    @property
    def options(self) -> Options:
        return self.call.options


class Result(NamedTuple):
    """Contrasts, their batch effects, and the columns of a result."""

    study: Study
    contrasts: Contrasts
    effects: Effects
    z_weight: Floats
    columns: Columns
    flags: Flags


# Step 1: from the frame to a mean and a variance for each cell.


def estimate(source: Source, sequential: bool = False, keep_rows: bool = False) -> Study:
    """With `sequential`, each cell's estimates use only the data up to its batch."""
    table, units, cell_of_row = read_experiments(source, keep_rows)
    if source.options.batch_weights == "efficient":
        table.require_order("batch_weights='efficient'")
    return study_of(table, source.call, units, sequential)._replace(cell_of_row=cell_of_row)


def study_of(
    table: CellTable, call: Call, units: Units | None = None, sequential: bool = False
) -> Study:
    layout = replace(table.layout, sequential=True) if sequential else table.layout
    estimates, choice = cell_means(table), call.options.variance
    if units is not None:
        estimates = adjusted_means(layout, estimates, units)
    sigma2 = None
    if not isinstance(choice, str):
        sigma2 = arms.known_variances(table, dict(choice))
    elif choice != "homoskedastic":
        sigma2 = variance.OF_EACH_CELL[choice](layout, estimates)
    return Study(table, call, layout, estimates, sigma2, units)


def cell_means(table: CellTable) -> Estimates:
    return plain_means(table.moments) if table.ratios is None else ratio_means(table.ratios)


# Step 2: what to compare. The constructors are in `stats/contrasts.py`.


def against_control(study: Study) -> Contrasts:
    return contrasts.against_control(study.layout, arms.control(study.table, study.call))


def count_pairs(layout: Layout) -> tuple[int, int]:
    """The pairs of arms, and their batch effects."""
    size = layout.arm_experiments.lengths
    pairs = size * (size - 1) // 2
    return int(pairs.sum()), int(pairs @ layout.batch_experiments.lengths)


# Step 3: Delta_t and v_t for each contrast and batch.


def batch_effects(study: Study, wanted: Contrasts, every_batch: bool = False) -> Effects:
    layout, estimates = study.layout, study.estimates
    if every_batch:
        rows = layout.batch_experiments.lengths[wanted.experiments.ids].sum()
        check_size("one row per arm and batch", "rows", rows, MAX_EFFECTS, "or use test()")
    terms = contrasts.terms(layout, wanted, every_batch)
    effects = estimator.batch_effects(estimates, terms, _sigma2(study, terms))
    corrections, v = variance.corrections(study.options.variance_name), effects.v
    if estimates.slopes.size:  # for a level, the mix of units is no small correction
        counts = corrections.covariate_mix | is_level(terms.coefficients)
        v = v + counts * effects.used * variance.covariate_mix(estimates, terms)
    if corrections.ratio_bias and estimates.bias.any():
        v = v * variance.bias_inflation(layout, estimates, effects)
    return effects._replace(v=v)


def _sigma2(study: Study, terms: Terms) -> Floats:
    if study.sigma2 is None:
        return variance.homoskedastic(study.layout, study.estimates, terms)
    sigma2 = study.sigma2[terms.cells]
    if (
        variance.corrections(study.options.variance_name).skewed_level
        and (levels := is_level(terms.coefficients)).any()
    ):
        sigma2 = np.where(
            levels,
            for_levels(study.layout, study.estimates.equivalent_sample(), study.sigma2)[
                terms.cells
            ],
            sigma2,
        )
    return sigma2


# Step 4: how much each batch's z_t counts.


def z_weight(study: Study, effects: Effects) -> Floats:
    options, n = study.options, study.estimates.n
    if options.batch_weights == "size":
        return z_weights.by_size(effects, study.layout, n)
    if options.batch_weights == "efficient":
        return z_weights.efficient(effects, study.layout, n, options.floor or 0.0)
    return z_weights.equal(effects)


# Step 5: combine the batches.


def test(study: Study, wanted: Contrasts, every_batch: bool = False) -> Result:
    """One test of each contrast."""
    options, effects = study.options, batch_effects(study, wanted, every_batch)
    a = z_weight(study, effects)
    fit = estimator.bols(effects, a)
    critical = estimator.critical_value(
        _alpha(options, fit, wanted.experiments), options.alternative
    )
    columns, flags = _on_scale(study, effects, a, fit, critical)
    if (levels := is_level(wanted.coefficients)).any():
        drifts = drift_p_value(study.layout, study.estimates)[wanted.experiments.ids] < DRIFT_P
        flags["drift"] = levels & drifts
    n = effects.used * study.estimates.n[effects.terms.cells]
    k, total = effects.terms.coefficients, effects.terms.contrasts.sum
    counts = (
        effects.n_batches,
        total(np.sum(n * (k > 0), axis=0)),
        total(np.sum(n * (k < 0), axis=0)),
    )
    return Result(
        study, wanted, effects, a, _test_columns(columns, wanted, options, *counts), flags
    )


def monitor(study: Study, wanted: Contrasts, horizon: int, planned: int | None) -> Result:
    """A look after every batch: the columns have an entry for each contrast and batch."""
    options, effects = study.options, batch_effects(study, wanted, every_batch=True)
    series = effects.terms.contrasts
    past_plan = series.running(np.ones(len(series.ids))) > (planned or np.inf)
    a = z_weight(study, effects) * ~past_plan
    fit, walk_variance = sequential.running_fit(effects, a)
    rule: sequential.NormalMixture | OBrienFleming
    if planned is None:
        rule = sequential.NormalMixture(options.alpha, options.alternative, horizon)
    else:
        rule = OBrienFleming(int(planned), options.alternative)
    # An arm joins the family with its first usable batch, so a late arm changes no earlier row.
    families = Segments(effects.terms.batch, study.layout.batches.size)
    walk_sd = np.sqrt(np.where(walk_variance > 0, walk_variance, np.nan))
    critical = rule.boundary(_alpha(options, fit, families), walk_variance) / walk_sd
    found, flags = _on_scale(study, effects, a, fit, critical)
    walk = estimator.evidence(found["statistic"], options.alternative) * walk_sd
    p = np.where(np.isnan(walk), np.nan, rule.p_value(np.nan_to_num(walk), walk_variance))
    columns = {
        "estimate": found["estimate"],
        "p_value": np.nan_to_num(p, nan=1.0),
        "p_adjusted": np.nan_to_num(adjusted(p, families, options.adjust or "none"), nan=1.0),
        "conf_low": np.where(np.isnan(walk), -np.inf, found["conf_low"]),
        "conf_high": np.where(np.isnan(walk), np.inf, found["conf_high"]),
        "n_batches": series.running(1.0 * (effects.used & ~past_plan)).astype(np.int64),
    }
    return Result(study, wanted, effects, a, columns, flags | {"past_plan": past_plan})


def compare(result: Result) -> dict[str, Columns]:
    """The paper's section 4: a result beside the two tests that it improves on."""
    study, wanted, n = result.study, result.contrasts, result.study.estimates.n
    options = replace(study.options, variance="homoskedastic")
    homoskedastic = test(
        study._replace(call=study.call._replace(options=options), sigma2=None), wanted
    )
    fit = ols(study.layout, study.estimates, wanted)
    critical = estimator.critical_value(
        _alpha(options, fit, wanted.experiments), options.alternative
    )
    counts = (
        study.layout.arms.sum(n > 0)[wanted.arms[0]],
        *pick(study.layout.arms.sum(n), wanted.arms, 0.0),
    )
    return {
        "bols": result.columns,
        "bols_homoskedastic": homoskedastic.columns,
        "ols": _test_columns(_absolute(fit, options, critical), wanted, options, *counts),
    }


def fit_all_pairs(study: Study) -> tuple[Contrasts, Fit]:
    """Only the fits, a block of pairs at a time, since there may be millions."""
    count, effects = count_pairs(study.layout)
    check_size("all pairs of arms", "pairs", count, MAX_PAIRS)
    check_size("all pairs of arms in all batches", "effects", effects, MAX_PAIR_EFFECTS)
    pairs = contrasts.all_pairs(study.layout, study.layout.arm_experiments.starts)
    pairs = pairs.take(np.flatnonzero(pairs.arms[1] >= 0))
    fits, blocks = (
        [Fit(np.zeros(0), np.zeros(0))],
        effects * (1 + study.estimates.slopes.shape[1]) // BLOCK_EFFECTS + 1,
    )
    for block in np.array_split(np.arange(count), min(blocks, count)) if count else []:
        found = batch_effects(study, pairs.take(block))
        fits.append(estimator.bols(found, z_weight(study, found)))
    return pairs, Fit(*map(np.concatenate, zip(*fits, strict=True)))


def _alpha(options: Options, fit: Fit, families: Segments) -> Floats:
    """The error rate of each interval. Simultaneous ones share alpha, after Bonferroni."""
    tests = families.total(1.0 * ~np.isnan(fit.estimate)) if options.simultaneous else 1.0
    return np.asarray(options.alpha / np.maximum(tests, 1))


def _on_scale(
    study: Study, effects: Effects, a: Floats, fit: Fit, critical: Floats
) -> tuple[Columns, Flags]:
    options = study.options
    if options.scale == "absolute":
        return _absolute(fit, options, critical), {}
    relative = lift.relative_fit(_lifts(study, effects, a), options.c, critical)
    low, high = relative.low, relative.high
    unbounded = (np.isinf(low) & (options.alternative != "less")) | (
        np.isinf(high) & (options.alternative != "greater")
    )
    low = np.where(np.isnan(low) | (options.alternative != "less"), low, -np.inf)
    high = np.where(np.isnan(high) | (options.alternative != "greater"), high, np.inf)
    flags = {"unbounded": unbounded, "control_not_positive": relative.not_positive}
    return _fit_columns(relative.fit, relative.z, low, high), flags


def _lifts(study: Study, effects: Effects, a: Floats) -> lift.Lifts:
    """The two means of each usable batch, with variances that add up to its v_t."""
    terms, estimates = effects.terms, study.estimates
    used, contrast = np.flatnonzero(effects.used & (a > 0)), terms.contrasts
    cells = terms.cells[:, used]
    slopes = (
        estimates.slopes[cells] * variance.corrections(study.options.variance_name).covariate_mix
    )
    own = _sigma2(study, terms)[:, used] / estimates.effective_n[cells] + np.sum(slopes**2, axis=2)
    shared = np.sum(slopes[0] * slopes[1], axis=1)
    inflation = safe_divide(effects.v[used], own.sum(axis=0) - 2 * shared)
    means = estimates.mean[cells] + estimates.mean_roundoff[cells]
    fields = np.array([a[used], *means, *(inflation * own), inflation * shared])
    if not study.layout.sequential:
        return lift.Lifts(Segments(contrast.ids[used], contrast.size), *fields)
    # Each look is a contrast of its own, with all the usable batches so far.
    so_far = contrast.running(1.0 * (effects.used & (a > 0))).astype(np.intp)
    check_size("a relative lift at every look", "terms", so_far.sum(), MAX_EFFECTS, "or use test()")
    looks = Segments(np.arange(len(so_far)).repeat(so_far), len(so_far))
    first = np.searchsorted(used, contrast.starts)[contrast.ids]
    return lift.Lifts(
        looks, *fields[:, np.arange(len(looks.ids)) + (first - looks.starts)[looks.ids]]
    )


def _absolute(fit: Fit, options: Options, critical: Floats) -> Columns:
    low, high = estimator.interval(fit, critical, options.alternative)
    return _fit_columns(fit, estimator.statistic(fit, options.c), low, high)


def _fit_columns(fit: Fit, z: Floats, low: Floats, high: Floats) -> Columns:
    return {**fit._asdict(), "statistic": z, "conf_low": low, "conf_high": high}


def _test_columns(found: Columns, wanted: Contrasts, options: Options, *counts: Floats) -> Columns:
    p = estimator.p_value(found["statistic"], options.alternative)
    names = "n_batches", "n_treated", "n_control"
    return {
        **{name: found[name] for name in ("estimate", "std_error", "statistic")},
        "p_value": p,
        "p_adjusted": adjusted(p, wanted.experiments, options.adjust or "none"),
        **{name: found[name] for name in ("conf_low", "conf_high")},
        "c": np.full(len(p), float(options.c)),
        **{name: count.astype(np.int64) for name, count in zip(names, counts, strict=True)},
    }
