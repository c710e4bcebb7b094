"""The frames of the methods that test."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_bols.arrays.numeric import Ints, pick, safe_divide
from pandas_bols.inputs.arms import label_code
from pandas_bols.results.tidy import arm_frame, tidy
from pandas_bols.stats import estimator
from pandas_bols.stats.best import Ranking
from pandas_bols.study import Result, ResultColumns


def notes(result: Result, rows: Ints | None = None) -> NDArray[np.object_]:
    """The column of codes, for all the result's rows or for these."""
    table, groups, batches = result.study.table, result.groups, None
    rows = np.arange(len(groups)) if rows is None else rows
    if result.study.layout.sequential:
        batches = table.batch_codes(result.effects.terms.batch[rows])
    return table.notes.column(groups[rows], batches, rows)


def pair_frame(result: Result, rows: Ints, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each of these contrasts, which starts with the labels of its two arms."""
    table, control = result.study.table, result.study.options.control
    arm, other = result.contrasts.arms[:, rows]
    absent = table.arm_codes[arm] if control is None else label_code(table, control)
    other_code = np.where(other >= 0, table.arm_codes[other], absent)
    return arm_frame(table, arm, {"control": table.arm.distinct.take(other_code), **columns})


def test_frame(result: Result, more: ResultColumns | None = None) -> pd.DataFrame:
    columns = _test_columns(result) | (more or {})
    return pair_frame(result, np.arange(result.contrasts.arms.shape[1]), columns)


def _test_columns(result: Result) -> ResultColumns:
    variance = np.full(result.contrasts.arms.shape[1], result.study.options.variance_name, object)
    return {**result.columns, "variance": variance, "notes": notes(result)}


def contrast_frame(result: Result) -> pd.DataFrame:
    table, experiments = result.study.table, result.contrasts.experiments
    columns = {
        "contrast": pd.Series((result.names or []) * experiments.size),
        **_test_columns(result),
    }
    return tidy(table, table.experiment_groups[experiments.ids], columns)


def means_frame(result: Result) -> pd.DataFrame:
    shown = "estimate", "std_error", "conf_low", "conf_high", "n_batches"
    columns = {"n": result.columns["n_treated"], **{name: result.columns[name] for name in shown}}
    return arm_frame(
        result.study.table, result.contrasts.arms[0], {**columns, "notes": notes(result)}
    )


def best_frame(means: Result, ranking: Ranking) -> pd.DataFrame:
    table = means.study.table
    columns = {
        "n": table.arm_totals.n.astype(np.int64),
        "p_value": ranking.p_value,
        "could_be_best": ranking.could_be_best,
        "max_loss": ranking.max_loss,
        "notes": notes(means),
    }
    beaten_by = np.where(np.isinf(ranking.beaten_by), np.inf, ranking.beaten_by)
    order = np.lexsort((beaten_by, -ranking.p_value, table.arm_groups))
    return arm_frame(table, order, {name: values[order] for name, values in columns.items()})


def compare_frame(result: Result, methods: Mapping[str, ResultColumns]) -> pd.DataFrame:
    rows, columns = interleave(methods)
    variances = np.array([result.study.options.variance_name, "homoskedastic", "hc0"], dtype=object)
    columns |= {"variance": np.resize(variances, len(rows)), "notes": notes(result, rows)}
    return pair_frame(result, rows, columns)


def interleave(methods: Mapping[str, ResultColumns]) -> tuple[Ints, ResultColumns]:
    """One row for each contrast and method: the contrasts, and the columns."""
    size = len(methods["bols"]["estimate"])
    columns = {"method": np.tile(np.array(list(methods), dtype=object), size)}
    for name in methods["bols"]:
        columns[name] = np.column_stack([method[name] for method in methods.values()]).ravel()
    return np.arange(size).repeat(len(methods)), columns


def weights_frame(result: Result) -> pd.DataFrame:
    study, effects, terms = result.study, result.effects, result.effects.terms
    treated, control = pick(study.estimates.n, terms.cells, 0)
    columns = {
        "batch": study.table.batch_labels(terms.batch),
        "n_treated": treated.astype(np.int64),
        "n_control": control.astype(np.int64),
        "share": safe_divide(treated, treated + control),
        "estimate": effects.delta,
        "std_error": np.sqrt(effects.v),
        "raw_weight": effects.w,
        "weight": estimator.weights(effects, result.z_weight),
        "statistic": np.where(effects.used, effects.z(study.options.c), np.nan),
        "used": effects.used,
        "reason": _reasons(result),
    }
    if study.table.notes.in_every_frame:
        columns["notes"] = notes(result, terms.contrasts.ids)
    return pair_frame(result, terms.contrasts.ids, columns)


def _reasons(result: Result) -> NDArray[np.object_]:
    """Why each batch is left out; empty where it is used."""
    study, v, terms = result.study, result.effects.v, result.effects.terms
    arms = study.layout.arm_experiments.lengths[study.layout.batch_experiments.ids[terms.batch]]
    treated, control = pick(study.estimates.n, terms.cells, 0)
    causes = {
        "": v > 0,
        "only one arm": arms == 1,
        "no rows in this arm": treated == 0,
        "no rows in the control": control == 0,
        "a denominator of 0": np.any(study.estimates.denominator[terms.cells] == 0, axis=0),
        "too few rows to estimate a variance": np.isnan(v),
        "no variance": v == 0,
    }
    first: Ints = np.argmax(list(causes.values()), axis=0)
    return np.array(list(causes), dtype=object)[first]


def monitor_frame(result: Result) -> pd.DataFrame:
    terms = result.effects.terms
    batch = result.study.table.batch_labels(terms.batch)
    return pair_frame(
        result, terms.contrasts.ids, {"batch": batch, **result.columns, "notes": notes(result)}
    )
