"""The warnings that go with a result: what was left out, and what is too thin to trust."""

import numpy as np

from pandas_bols.errors import counted, warn
from pandas_bols.results.comparison import Comparison
from pandas_bols.stats.adjustment import AdjustedCells
from pandas_bols.stats.checks import FEW_EVENTS, events
from pandas_bols.stats.variance import LEVERAGE_POWER

SMALL_CELL = 20  # rows, below which a cell's own variance is too noisy to use alone


def caution(comparison: Comparison) -> None:
    _left_out(comparison)
    if comparison.variance != "known":
        _few_events(comparison)
    if comparison.variance in LEVERAGE_POWER:
        _small_cells(comparison)


def _left_out(comparison: Comparison) -> None:
    study, arms = comparison.study, comparison.study.treatments
    used = comparison.n_used[arms]
    left_out = study.n_batches[arms] - used
    if not left_out.any():
        return
    lack = "an arm, a fit" if isinstance(comparison.cells, AdjustedCells) else "an arm"
    message = (
        f"left out {counted(left_out.sum(), 'batch')} for lack of {lack} or a variance, "
        f"in the test of {study.describe(arms[left_out > 0])}."
    )
    if not used.all():
        empty = study.describe(arms[used == 0])
        message += f" No usable batch remains for {empty}: the result is NaN."
    warn(f"{message} The 'reason' column of weights() shows each.")


def _few_events(comparison: Comparison) -> None:
    study = comparison.study
    thin = events(study.cells.arm_totals) <= FEW_EVENTS
    if not thin.any():
        return
    compared = np.flatnonzero(comparison.n_used)
    arms = np.union1d(compared, study.cells.control[compared])
    if thin[arms].any():
        warn(
            f"too few events ({FEW_EVENTS} or fewer) in {study.describe(arms[thin[arms]])}, so "
            "p-values and intervals there are rough. Collect more data, or merge arms."
        )


def _small_cells(comparison: Comparison) -> None:
    cells, used = comparison.study.cells, np.flatnonzero(comparison.effects.used)
    moments = cells.moments.take(np.union1d(used, cells.partner[used]))
    small = np.sum((moments.n < SMALL_CELL) | (events(moments) <= FEW_EVENTS))
    if small:
        warn(
            f"variance={comparison.variance!r} can reject far too often with small cells: "
            f"{small:,} of {len(moments.n):,} have under {SMALL_CELL} rows, or {FEW_EVENTS} "
            "events or fewer. Use variance='moderated'."
        )
