"""The frames of `test`, `compare`, `weights` and `monitor`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, check_alpha, check_choice, check_count, check_number, warn
from pandas_bols.moments import Ints, pick, ratio
from pandas_bols.results.cautions import caution
from pandas_bols.results.comparison import Comparison
from pandas_bols.stats import estimator, inference, sequential
from pandas_bols.stats.inference import Question, Table
from pandas_bols.stats.multiple import ADJUSTMENTS, adjusted
from pandas_bols.stats.segments import Segments


def ask(
    c: float = 0.0,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    adjust: str | None = "holm",
    batch_weights: str = "equal",
) -> Question:
    """Check the arguments that say what to test."""
    adjust = "none" if adjust is None else adjust
    check_number("c", c)
    check_alpha(alpha)
    check_choice("alternative", alternative, estimator.ALTERNATIVES)
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_choice("batch_weights", batch_weights, inference.BATCH_WEIGHTS)
    return Question(float(c), float(alpha), alternative, adjust, batch_weights)


def bols_frame(question: Question, comparison: Comparison) -> pd.DataFrame:
    caution(comparison)
    study, arms = comparison.study, comparison.study.treatments
    table = inference.bols_test(comparison.cells, comparison.effects, question)
    columns = {name: values[arms] for name, values in table.items()}
    variance = np.full(len(arms), comparison.variance, dtype=object)
    return study.frame(arms, {**study.pair_labels(arms), **columns, "variance": variance})


def compare_frame(question: Question, comparison: Comparison) -> pd.DataFrame:
    caution(comparison)
    study = comparison.study
    tables = inference.three_tests(comparison.cells, comparison.effects, question)
    arms, columns = interleave(tables, study.treatments)
    variance = [comparison.variance, "homoskedastic", "hc0"] * len(study.treatments)
    return study.frame(arms, {**study.pair_labels(arms), **columns, "variance": variance})


def interleave(tables: Mapping[str, Table], arms: Ints) -> tuple[Ints, Table]:
    """One row for each of these arms and each method: the arms, and the columns."""
    columns = {"method": np.tile(np.array(list(tables), dtype=object), len(arms))}
    for name in tables["bols"]:
        columns[name] = np.column_stack([table[name][arms] for table in tables.values()]).ravel()
    return arms.repeat(len(tables)), columns


def weights_frame(question: Question, comparison: Comparison) -> pd.DataFrame:
    caution(comparison)
    study, cells = comparison.study, comparison.cells
    if (doubt := study.table.doubt) and doubt.visible:
        warn(f"the batches may be listed out of time order: {doubt.message}")
    grid = study.grid()
    effects = comparison.on(grid)
    treated = pick(cells.rows, grid.cell, 0)
    control = pick(cells.rows, study.cells.batch_control[grid.batch], 0)
    emphasis = inference.batch_emphasis(cells, question.batch_weights)
    columns = {
        "batch": study.batch_labels(grid.batch),
        "n_treated": treated.astype(np.int64),
        "n_control": control.astype(np.int64),
        "share": ratio(treated, treated + control),
        "estimate": effects.delta,
        "std_error": np.sqrt(effects.v),
        "raw_weight": effects.w,
        "weight": pick(estimator.weights(cells, comparison.effects, emphasis), grid.cell, 0),
        "statistic": np.where(effects.used, effects.z(question.c), np.nan),
        "used": effects.used,
        "reason": comparison.reasons(grid),
    }
    return study.frame(grid.arm, {**study.pair_labels(grid.arm), **columns})


def monitor_frame(question: Question, comparison: Comparison, horizon: int) -> pd.DataFrame:
    study, cells = comparison.study, comparison.cells
    check_count("horizon", horizon)
    if doubt := study.table.doubt:
        if doubt.ambiguous:
            raise BolsError(f"monitor() needs the order of the batches, but {doubt.message}")
        warn(doubt.message)
    caution(comparison)
    grid = study.grid()
    series = Segments(grid.arm, cells.arms.size)
    looks = sequential.looks(comparison.on(grid), series, question.c, question.alpha, horizon)
    # An arm joins the family with its first usable batch, so a late arm changes no earlier row.
    started = np.where(looks.n_batches > 0, looks.p_value, np.nan)
    p_adjusted = adjusted(started, Segments(grid.batch, cells.batches.size), "holm")
    columns = {
        "batch": study.batch_labels(grid.batch),
        "estimate": looks.estimate,
        "p_value": looks.p_value,
        "p_adjusted": np.nan_to_num(p_adjusted, nan=1.0),
        "conf_low": looks.conf_low,
        "conf_high": looks.conf_high,
        "n_batches": looks.n_batches.astype(np.int64),
    }
    return study.frame(grid.arm, {**study.pair_labels(grid.arm), **columns})
