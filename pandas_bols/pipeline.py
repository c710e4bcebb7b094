"""The walk that every method takes, from top to bottom.

    frame -> cell table -> cell estimates -> batch effects -> Z and interval -> tidy frame
             (inputs)      `estimate`        `batch_effects`  `test`, `monitor`   (results)

No step knows which method called it.
"""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.moments import Bools, Floats, Ints, pick
from pandas_bols.arrays.segments import Segments
from pandas_bols.errors import BolsError
from pandas_bols.inputs import arms
from pandas_bols.inputs.call import Call
from pandas_bols.inputs.reader import read_experiments
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.table import CellTable
from pandas_bols.options import Options
from pandas_bols.stats import contrasts, estimator, sequential, variance, z_weights
from pandas_bols.stats.adjustment import adjusted_means
from pandas_bols.stats.contrasts import Contrasts
from pandas_bols.stats.estimates import Estimates, plain_means, ratio_means
from pandas_bols.stats.estimator import Effects, Fit
from pandas_bols.stats.multiple import adjusted
from pandas_bols.stats.ols import ols

MAX_RESULT_ROWS = 20_000_000

Columns = dict[str, NDArray[Any]]


class Study(NamedTuple):
    """The cells of any number of experiments, with their estimates and variances."""

    table: CellTable
    call: Call
    layout: Layout
    estimates: Estimates
    sigma2: Floats | None  # of each cell; None where it depends on the contrast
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
    flags: Mapping[str, Bools] = MappingProxyType({})  # codes for `notes`, with their rows


def estimate(source: Source, sequential: bool = False, keep_rows: bool = False) -> Study:
    """Step 1: from the frame to a mean and a variance for each cell.

    With `sequential`, each cell's estimates use only the data up to its batch.
    """
    table, units, cell_of_row = read_experiments(source, keep_rows)
    layout = replace(table.layout, sequential=True) if sequential else table.layout
    estimates = cell_means(table)
    if units is not None:
        estimates = adjusted_means(layout, estimates, units)
    return with_variance(table, source.call, layout, estimates)._replace(cell_of_row=cell_of_row)


def cell_means(table: CellTable) -> Estimates:
    return plain_means(table.moments) if table.ratios is None else ratio_means(table.ratios)


def with_variance(table: CellTable, call: Call, layout: Layout, estimates: Estimates) -> Study:
    options = call.options
    sigma2 = None
    if not isinstance(options.variance, str):
        sigma2 = arms.known_variances(table, dict(options.variance))
    elif options.variance != "homoskedastic":
        sigma2 = variance.OF_EACH_CELL[options.variance](layout, estimates)
    return Study(table, call, layout, estimates, sigma2)


def against_control(study: Study) -> Contrasts:
    """Step 2: what to compare. The other constructors are in `stats/contrasts.py`."""
    return contrasts.against_control(study.layout, arms.control(study.table, study.call))


def batch_effects(study: Study, wanted: Contrasts, every_batch: bool = False) -> Effects:
    """Step 3: Delta_t and v_t for each contrast and batch, with the variance's corrections."""
    layout, estimates = study.layout, study.estimates
    rows = layout.batch_experiments.lengths[wanted.experiments.ids].sum() if every_batch else 0
    if rows > MAX_RESULT_ROWS:
        raise BolsError(
            f"one row per arm and batch would be {rows:,} rows; the limit is "
            f"{MAX_RESULT_ROWS:,}. Select fewer arms or groups, or use test()."
        )
    terms = contrasts.terms(layout, wanted, every_batch)
    if study.sigma2 is None:
        sigma2 = variance.homoskedastic(layout, estimates, terms)
    else:
        sigma2 = study.sigma2[terms.cells]
    effects = estimator.batch_effects(estimates, terms, sigma2)
    corrections, v = variance.corrections(study.options.variance_name), effects.v
    if corrections.covariate_mix and estimates.slopes.size:
        v = v + effects.used * variance.covariate_mix(estimates, terms)
    if corrections.ratio_bias and estimates.bias.any():
        v = v * variance.bias_inflation(layout, estimates, effects)
    return effects._replace(v=v)


def z_weight(study: Study, effects: Effects) -> Floats:
    """Step 4: how much each batch's z_t counts."""
    if study.options.batch_weights == "size":
        return z_weights.by_size(effects, study.layout, study.estimates.n)
    return z_weights.equal(effects)


def test(study: Study, wanted: Contrasts, every_batch: bool = False) -> Result:
    """Step 5: combine the batches into one test of each contrast."""
    effects = batch_effects(study, wanted, every_batch)
    a = z_weight(study, effects)
    columns = _inference(estimator.bols(effects, a), wanted.experiments, study.options)
    columns |= _counts(effects.n_batches, _units_used(study, effects))
    return Result(study, wanted, effects, a, columns)


def monitor(study: Study, wanted: Contrasts, horizon: int) -> Result:
    """Step 5, after every batch: the columns have an entry for each contrast and batch."""
    options, effects = study.options, batch_effects(study, wanted, every_batch=True)
    a = z_weight(study, effects)
    fit, walk_variance = sequential.running_fit(effects, a)
    rule = sequential.NormalMixture(options.alpha, options.alternative, horizon)
    walk_sd = np.sqrt(np.where(walk_variance > 0, walk_variance, np.nan))
    z = estimator.evidence(estimator.statistic(fit, options.c), options.alternative)
    p = rule.p_value(np.nan_to_num(z * walk_sd), walk_variance)
    # An arm joins the family with its first usable batch, so a late arm changes no earlier row.
    p[np.isnan(z)] = np.nan
    families = Segments(effects.terms.batch, study.layout.batches.size)
    critical = rule.boundary(np.asarray(options.alpha), walk_variance) / walk_sd
    low, high = estimator.interval(fit, critical, options.alternative)
    columns = {
        "estimate": fit.estimate,
        "p_value": np.nan_to_num(p, nan=1.0),
        "p_adjusted": np.nan_to_num(adjusted(p, families, options.adjust or "none"), nan=1.0),
        "conf_low": np.where(np.isnan(low), -np.inf, low),
        "conf_high": np.where(np.isnan(high), np.inf, high),
        "n_batches": effects.terms.contrasts.running(1.0 * effects.used).astype(np.int64),
    }
    return Result(study, wanted, effects, a, columns)


def compare(result: Result) -> dict[str, Columns]:
    """The paper's section 4: a result beside the two tests that it improves on."""
    study, wanted, n = result.study, result.contrasts, result.study.estimates.n
    options = replace(study.options, variance="homoskedastic")
    homoskedastic = test(
        study._replace(call=study.call._replace(options=options), sigma2=None), wanted
    )
    fit = ols(study.layout, study.estimates, wanted)
    batches = study.layout.arms.sum(n > 0)[wanted.arms[0]]
    counts = _counts(batches, pick(study.layout.arms.sum(n), wanted.arms, 0.0))
    return {
        "bols": result.columns,
        "bols_homoskedastic": homoskedastic.columns,
        "ols": _inference(fit, wanted.experiments, options) | counts,
    }


def _inference(fit: Fit, families: Segments, options: Options) -> Columns:
    z = estimator.statistic(fit, options.c)
    p = estimator.p_value(z, options.alternative)
    critical = estimator.critical_value(options.alpha, options.alternative)
    low, high = estimator.interval(fit, critical, options.alternative)
    return {
        "estimate": fit.estimate,
        "std_error": fit.std_error,
        "statistic": z,
        "p_value": p,
        "p_adjusted": adjusted(p, families, options.adjust or "none"),
        "conf_low": low,
        "conf_high": high,
        "c": np.full(len(z), float(options.c)),
    }


def _units_used(study: Study, effects: Effects) -> Floats:
    n = effects.used * study.estimates.n[effects.terms.cells]
    return np.array([effects.terms.contrasts.sum(term) for term in n])


def _counts(batches: Floats, n: Floats) -> Columns:
    counts = {"n_batches": batches, "n_treated": n[0], "n_control": n[1]}
    return {name: count.astype(np.int64) for name, count in counts.items()}
