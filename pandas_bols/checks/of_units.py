"""The assumption that the units are independent."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pandas_bols.arrays.numeric import Floats, safe_divide
from pandas_bols.errors import EVENTS_GUIDE, counted, show
from pandas_bols.inputs.parse.labels import compact
from pandas_bols.inputs.reader import Reading
from pandas_bols.notes import Finding, Note
from pandas_bols.options import name_list
from pandas_bols.stats.assumptions import MANY_IDS, staying_ids

ROWS_DIFFER_P = 1e-4


class Repeats(NamedTuple):
    """One entry per experiment."""

    column: list[Hashable]  # None where no column is like that
    ids: Floats  # how many of them repeat


def repeated_ids(reading: Reading) -> Repeats | None:
    """The spare column with the most ids that repeat within an arm, if any has ids."""
    sample, layout = reading.sample, reading.table.layout
    if sample is None or not reading.source.spare_columns:
        return None
    found = Repeats([None] * layout.experiments.size, np.zeros(layout.experiments.size))
    for name in reading.source.spare_columns:
        ids = sample.codes(name)
        if ids is None or ids.max() < MANY_IDS:
            continue
        cell, ids = sample.cell[ids >= 0], ids[ids >= 0]
        if layout.experiments.size > 1:  # a user of two experiments is a unit in each
            ids = compact(layout.experiments.ids[cell] * (ids.max() + 1) + ids)
        count = staying_ids(layout, cell, ids, sample.share)
        for experiment in np.flatnonzero(count > found.ids):
            found.column[experiment], found.ids[experiment] = name, count[experiment]
    return found


def repeated_units(reading: Reading) -> Finding | None:
    repeats, table = repeated_ids(reading), reading.table
    if repeats is None or not repeats.ids.any():
        return None
    if table.notes.holds(Note.LOOKS_SUMMARISED, table.experiment_groups).all():
        return None
    name, found = repeats.column[repeats.ids.argmax()], table.cells_of(repeats.ids > 0)
    message = (
        f"values of {show(name)} repeat within an arm{table.in_groups(found)}, so the rows are not "
        "independent, and p-values are too small. If rows were loaded twice, drop the copies. If "
        "they come from a join with orders or other events, make one row per unit with "
        "attribute(). For a mean per row, as of page views, use "
        f"{reading.source.call.text(cluster=name)}. {EVENTS_GUIDE}"
    )
    return Finding(message, table.about(found))


def rows_per_cluster(reading: Reading) -> Finding | None:
    """The metric is a mean per row. If arms change the number of rows, a mean per unit differs."""
    table, options = reading.table, reading.source.options
    if table.ratios is None or options.cluster is None or options.denominator is not None:
        return None
    layout, n, x = table.layout, table.ratios.n, table.ratios.x
    rows = layout.over_batch(n)
    mean = safe_divide(layout.over_batch(x), rows, 0.0)
    variance = np.maximum(
        safe_divide(layout.over_batch(table.ratios.xx) - rows * mean**2, rows - 1, 0.0), 0
    )
    spread = np.sqrt(layout.arms.sum(variance * safe_divide(n * (rows - n), rows, 0.0)))
    z = safe_divide(layout.arms.sum(x - n * mean), spread, 0.0)
    # A long tail of heavy users can lift a small arm by luck, so it takes an arm that falls short.
    found = layout.arm_experiments.lengths[layout.arm_experiments.ids] * ndtr(z) < ROWS_DIFFER_P
    if not found.any():
        return None
    per_cluster = safe_divide(layout.arms.sum(x), layout.arms.sum(n))
    fewest = np.flatnonzero(found)[:1]
    others = layout.arm_experiments.ids == layout.arm_experiments.ids[fewest]
    message = (
        f"clusters have {per_cluster[fewest][0]:.3g} rows each in {table.describe_arms(fewest)}, "
        f"and up to {np.nanmax(per_cluster[others]):.3g} in another. The metric is a mean per "
        "row, so a unit counts once for each of its rows. If the rows come from a join with "
        "orders or other events, make one row per unit with attribute(). If a mean per row is "
        f"what you want, pass ignore='rows_per_cluster_differ'. {EVENTS_GUIDE}"
    )
    return Finding(message, table.about(table.cells_of(layout.arm_experiments.sum(found) > 0)))


def crossovers(reading: Reading) -> Finding | None:
    source, table, crossed = reading.source, reading.table, reading.crossovers
    if crossed is None or not crossed.any():
        return None
    fix = "cluster on the batch too"
    if source.periods is None and source.batch.name in source.columns:
        with_batch = [*name_list(source.options.cluster), source.batch.name]
        fix = f"use {source.call.text(cluster=with_batch)}"
    message = (
        f"{crossed.sum():,.0f} of {counted(table.moments.n.sum(), 'cluster')} appear in several "
        "arms. Each was counted in the arm of its first row, which dilutes the effect. If arms "
        f"are drawn anew in each batch, {fix}."
    )
    return Finding(message, table.about(crossed > 0))


def vanished_arms(reading: Reading) -> Finding | None:
    table, layout = reading.table, reading.table.layout
    if reading.crossovers is None:
        return None
    crossed = (layout.experiments.sum(reading.crossovers) > 0)[layout.arm_experiments.ids]
    gone = np.flatnonzero(crossed & (layout.arms.sum(table.moments.n) == 0))
    if not len(gone):
        return None
    message = (
        f"no cluster starts in {table.describe_arms(gone)}, which therefore has no result. So "
        "cluster= names something that spans the arms. Name what was randomised, such as the user."
    )
    return Finding(message, table.about(np.isin(layout.arms.ids, gone)))
