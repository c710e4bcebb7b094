"""Batches that can be used, but may not be the periods in which the split stood still."""

import re
from typing import Any

import numpy as np

from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.errors import show
from pandas_bols.inputs.advice.suggest import WHAT_A_BATCH_IS
from pandas_bols.inputs.limits import MANY_BATCHES
from pandas_bols.inputs.parse.columns import Values
from pandas_bols.inputs.parse.times import epoch_unit
from pandas_bols.inputs.reader import Reading
from pandas_bols.notes import Note

SMALL_BATCH = 100  # rows: many batches that are smaller may be timestamps or ids
LONE_BATCHES = 0.02  # with one arm only: from here on, too fine a cut costs data
MOSTLY_LONE = 0.9  # and from here on, an arm seems to belong to each of the values


@check(Stage.CELLS, Note.TIMES_IN_1970)
def times_in_1970(reading: Reading) -> Assessment:
    source, table = reading.source, reading.table
    if source.periods is None:
        return PASSED
    labels: Any = table.batch.distinct
    if (
        labels[0].year > 1970
        or not (in_1970 := np.isin(labels.year, (1969, 1970))[table.batch.codes]).any()
    ):
        return PASSED
    message = (
        f"column {show(source.batch.name)} has times in 1970{table.in_groups(in_1970)}. They are "
        "usually epoch numbers that were converted without their unit, or zeros that stand for "
        "missing times. A pd.Grouper reads such numbers as they are, so leave them unconverted."
    )
    return failed(message, table.about(in_1970))


@check(Stage.EXPERIMENTS, Note.ONE_BATCH)
def one_batch(reading: Reading) -> Assessment:
    table = reading.table
    if reading.source.periods is None or reading.source.options.is_running:  # its first look
        return PASSED
    cells = table.cells_of(table.layout.batch_experiments.lengths == 1)
    if not cells.any():
        return PASSED
    message = (
        f"the pd.Grouper puts all rows{table.in_groups(cells)} into one batch, so nothing allows "
        "for traffic that was moved. If the split changed, use a shorter freq. If it never did, "
        "say so with batch=None."
    )
    return failed(message, table.about(cells))


@check(Stage.EXPERIMENTS, Note.BATCHES_TOO_FINE)
def too_fine(reading: Reading) -> Assessment:
    """Many small batches that are times of day and may lack an arm, or that nearly all do."""
    source, table = reading.source, reading.table
    if reading.names is not None or source.periods is not None:
        return PASSED
    fewest_rows = table.layout.experiments.sum(table.moments.n).min()
    if len(table.batch.distinct) < MANY_BATCHES or fewest_rows >= SMALL_BATCH * len(
        table.batch.distinct
    ):
        return PASSED
    layout, batches = table.layout, table.layout.batch_experiments
    lone = batches.sum(layout.batches.lengths == 1) / batches.lengths
    suspect = (batches.lengths >= MANY_BATCHES) & (layout.arm_experiments.lengths > 1)
    suspect &= layout.experiments.sum(table.moments.n) < SMALL_BATCH * batches.lengths
    suspect &= lone >= (LONE_BATCHES if _are_times_of_day(table.batch.distinct) else MOSTLY_LONE)
    if not suspect.any():
        return PASSED
    name, cells = source.batch.name, table.cells_of(suspect)
    message = (
        f"column {show(name)} has {batches.lengths[suspect].max():,} different values"
        f"{table.in_groups(cells)}, each with few rows, so it may hold timestamps or ids and not "
        f"batches. {WHAT_A_BATCH_IS}"
    )
    if name in source.columns and (days := source.advice().days(name)):
        message += f" If it changed daily, use {source.call.text(batch=days)}."
    return failed(message, table.about(cells))


def _are_times_of_day(labels: Values) -> bool:
    if labels.dtype.kind in "iuf":
        return epoch_unit(labels[0], labels[-1]) is not None
    return any(
        re.search(r"\d:\d\d(?<!00:00)", str(label)) for label in labels[:MANY_BATCHES].tolist()
    )
