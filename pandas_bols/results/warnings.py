"""The warnings that go with a result: what was left out, and what is too thin to trust."""

import numpy as np

from pandas_bols.errors import counted, warn
from pandas_bols.pipeline import Result
from pandas_bols.stats.checks import FEW_EVENTS, events

SMALL_CELL = 20  # rows, below which a cell's own variance is too noisy to use alone


def warn_about(result: Result) -> None:
    variance = result.study.options.variance_name
    _left_out(result)
    if variance != "known":
        _few_events(result)
    if variance in ("hc0", "hc2", "hc3"):
        _small_cells(result)


def _left_out(result: Result) -> None:
    table, arms, used = result.study.table, result.contrasts.arms[0], result.effects.n_batches
    left_out = table.layout.batch_experiments.lengths[result.contrasts.experiments.ids] - used
    if not left_out.any():
        return
    message = (
        f"left out {counted(left_out.sum(), 'batch')} for lack of an arm or a variance, "
        f"in the test of {table.describe(arms[left_out > 0])}."
    )
    if not used.all():
        empty = table.describe(arms[used == 0])
        message += f" No usable batch remains for {empty}: the result is NaN."
    warn(f"{message} The 'reason' column of weights() shows each.")


def _few_events(result: Result) -> None:
    table = result.study.table
    thin = events(table.layout.arm_totals(table.moments)) <= FEW_EVENTS
    if not thin.any():
        return
    arms = np.unique(result.contrasts.arms[:, result.effects.n_batches > 0])
    if thin[arms].any():
        warn(
            f"too few events ({FEW_EVENTS} or fewer) in {table.describe(arms[thin[arms]])}, so "
            "p-values and intervals there are rough. Collect more data, or merge arms."
        )


def _small_cells(result: Result) -> None:
    used = np.unique(result.effects.terms.cells[:, result.effects.used])
    moments = result.study.table.moments.take(used)
    small = np.sum((moments.n < SMALL_CELL) | (events(moments) <= FEW_EVENTS))
    if small:
        warn(
            f"variance={result.study.options.variance!r} can reject far too often with small "
            f"cells: {small:,} of {len(moments.n):,} have under {SMALL_CELL} rows, or "
            f"{FEW_EVENTS} events or fewer. Use variance='moderated'."
        )
