"""Batches that can be used, but may not be the periods in which the split stood still."""

import re
from typing import Any

import numpy as np

from pandas_bols.errors import show
from pandas_bols.inputs.advice.suggest import WHAT_A_BATCH_IS
from pandas_bols.inputs.limits import MANY_BATCHES
from pandas_bols.inputs.parse.columns import Values
from pandas_bols.inputs.parse.times import epoch_unit
from pandas_bols.inputs.reader import Reading
from pandas_bols.notes import Finding

SMALL_BATCH = 100  # rows: many batches that are smaller may be timestamps or ids
LONE_BATCHES = 0.02  # with one arm only: from here on, too fine a cut costs data
MOSTLY_LONE = 0.9  # and from here on, an arm seems to belong to each of the values


def times_in_1970(reading: Reading) -> Finding | None:
    source, table = reading.source, reading.table
    if source.periods is None:
        return None
    labels: Any = table.batch.distinct
    if (
        labels[0].year > 1970
        or not (found := np.isin(labels.year, (1969, 1970))[table.batch.codes]).any()
    ):
        return None
    message = (
        f"column {show(source.batch.name)} has times in 1970{table.in_groups(found)}. They are "
        "usually epoch numbers that were converted without their unit, or zeros that stand for "
        "missing times. A pd.Grouper reads such numbers as they are, so leave them unconverted."
    )
    return Finding(message, table.about(found))


def one_batch(reading: Reading) -> Finding | None:
    table = reading.table
    if reading.source.periods is None:
        return None
    found = table.cells_of(table.layout.batch_experiments.lengths == 1)
    if not found.any():
        return None
    message = (
        f"the pd.Grouper puts all rows{table.in_groups(found)} into one batch, so nothing allows "
        "for traffic that was moved. If the split changed, use a shorter freq. If it never did, "
        "say so with batch=None."
    )
    return Finding(message, table.about(found))


def too_fine(reading: Reading) -> Finding | None:
    """Many small batches that are times of day and may lack an arm, or that nearly all do."""
    source, table = reading.source, reading.table
    if reading.names is not None or source.periods is not None:
        return None
    fewest_rows = table.layout.experiments.sum(table.moments.n).min()
    if len(table.batch.distinct) < MANY_BATCHES or fewest_rows >= SMALL_BATCH * len(
        table.batch.distinct
    ):
        return None
    layout, batches = table.layout, table.layout.batch_experiments
    lone = batches.sum(layout.batches.lengths == 1) / batches.lengths
    found = (batches.lengths >= MANY_BATCHES) & (layout.arm_experiments.lengths > 1)
    found &= layout.experiments.sum(table.moments.n) < SMALL_BATCH * batches.lengths
    found &= lone >= (LONE_BATCHES if _are_times_of_day(table.batch.distinct) else MOSTLY_LONE)
    if not found.any():
        return None
    name, cells = source.batch.name, table.cells_of(found)
    message = (
        f"column {show(name)} has {batches.lengths[found].max():,} different values"
        f"{table.in_groups(cells)}, each with few rows, so it may hold timestamps or ids and not "
        f"batches. {WHAT_A_BATCH_IS}"
    )
    if name in source.columns and (days := source.advice().days(name)):
        message += f" If it changed daily, use {source.call.text(batch=days)}."
    return Finding(message, table.about(cells))


def _are_times_of_day(labels: Values) -> bool:
    if labels.dtype.kind in "iuf":
        return epoch_unit(labels[0], labels[-1]) is not None
    return any(
        re.search(r"\d:\d\d(?<!00:00)", str(label)) for label in labels[:MANY_BATCHES].tolist()
    )
