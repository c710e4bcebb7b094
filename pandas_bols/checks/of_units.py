"""The assumption that the units are independent."""

from collections.abc import Hashable

import numpy as np
from scipy.special import ndtr

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Floats, safe_divide, sum_by
from pandas_bols.checks.check import (
    NOT_RUN,
    PASSED,
    Assessment,
    Row,
    Rows,
    Stage,
    check,
    experiment_rows,
    failed,
    passed,
)
from pandas_bols.errors import EVENTS_GUIDE, counted, show
from pandas_bols.inputs.parse.labels import compact
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.rows.sample import Sample
from pandas_bols.notes import Note
from pandas_bols.options import name_list

MANY_IDS = 20  # that repeat; fewer, or no more than the cells, are levels of some trait
LEAST_REPEATS = 0.05  # of the rows; fewer move a standard error by under 5%
LEAST_CHANGES = 12  # changes of arm, if repeats drew their arms afresh, to tell that they do not
STAYS = 0.25  # of those changes, at most, for ids that keep their arm
ROWS_DIFFER_P = 1e-4


@check(
    Stage.UNITS,
    Note.UNITS_REPEAT,
    Row("independent_units", 9, "whether users repeat, which needs rows with a column of ids"),
)
def repeated_units(reading: Reading) -> Assessment:
    source, table, sample = reading.source, reading.table, reading.sample
    if source.options.cluster is not None:
        return PASSED
    if sample is None or not source.spare_columns:
        return NOT_RUN
    names = source.spare_columns
    by_column = np.array([_staying_ids(table.layout, sample, name) for name in names])
    count, column = by_column.max(axis=0), by_column.argmax(axis=0)
    explained = table.notes.holds(Note.LOOKS_SUMMARISED, table.experiment_groups)
    repeats = (count > 0) & ~explained

    def rows() -> Rows:
        judged = np.flatnonzero(repeats | (count == 0))
        detail = (
            f"{count[i]:,.0f} values of {show(names[column[i]])} repeat within an arm; pass "
            f"cluster={show(names[column[i]])}"
            if repeats[i]
            else "no column looks like ids that repeat within an arm"
            for i in judged
        )
        sentence = "The rows are not independent: {detail}."
        return experiment_rows(table, judged, ~repeats[judged], detail, sentence, count[judged])

    if not repeats.any():
        return passed(rows)
    name, cells = names[column[np.argmax(count * repeats)]], table.cells_of(repeats)
    message = (
        f"values of {show(name)} repeat within an arm{table.in_groups(cells)}, so the rows are not "
        "independent, and p-values are too small. If rows were loaded twice, drop the copies. If "
        "they come from a join with orders or other events, make one row per unit with "
        "attribute(). For a mean per row, as of page views, use "
        f"{source.call.text(cluster=name)}. {EVENTS_GUIDE}"
    )
    return failed(message, table.about(cells), rows)


def _staying_ids(layout: Layout, sample: Sample, name: Hashable) -> Floats:
    """For each experiment, the ids that repeat, if they are many and keep their arms; else 0.

    In a sample of the rows, repeats are that much rarer.
    """
    ids, cell, size = sample.codes(name), sample.cell, layout.experiments.size
    if ids is None or ids.max(initial=0) < MANY_IDS:
        return np.zeros(size)
    if ids.min() < 0:
        cell, ids = cell[ids >= 0], ids[ids >= 0]
    if size > 1:  # a user of two experiments is a unit in each
        ids = compact(layout.experiments.ids[cell] * (ids.max() + 1) + ids)
    users = Grouping(ids, int(ids.max()) + 1)
    if users.lengths.max() == 1:
        return np.zeros(size)

    experiment = layout.experiments.ids[cell]
    repeat = np.flatnonzero(users.example[ids] != np.arange(len(ids)))
    repeating = np.bincount(experiment[users.example[users.lengths > 1]], minlength=size)
    repeats, rows = (np.bincount(x, minlength=size) for x in (experiment[repeat], experiment))
    many = repeating > np.maximum(MANY_IDS, layout.experiments.lengths * min(1, 10 * sample.share))
    many &= repeats >= LEAST_REPEATS * sample.share * rows
    if not many.any():
        return np.zeros(size)

    n = 1.0 * np.bincount(cell, minlength=len(layout.arms.ids))
    home_arm, away = layout.arms.ids[cell[users.example[ids[repeat]]]], cell[repeat]
    home = layout.find_cells(layout.batches.ids[away], home_arm)
    chance = 1 - (home >= 0) * safe_divide(n, layout.over_batch(n), 0.0)[home]
    expected, changes = (sum_by(x, experiment[repeat], size) for x in (chance, home != away))
    keep_their_arms = (expected >= LEAST_CHANGES) & (changes <= STAYS * expected)
    return np.where(many & keep_their_arms, 1.0 * repeating, 0.0)


@check(Stage.CELLS, Note.CLUSTERS_CROSS_ARMS, could_overturn=True)
def crossovers(reading: Reading) -> Assessment:
    source, table, crossed = reading.source, reading.table, reading.crossovers
    if crossed is None or not crossed.any():
        return PASSED
    fix = "cluster on the batch too"
    if source.periods is None and source.batch.name in source.columns:
        with_batch = [*name_list(source.options.cluster), source.batch.name]
        fix = f"use {source.call.text(cluster=with_batch)}"
    message = (
        f"{crossed.sum():,.0f} of {counted(table.moments.n.sum(), 'cluster')} appear in several "
        "arms. Each was counted in the arm of its first row, which dilutes the effect. If arms "
        f"are drawn anew in each batch, {fix}."
    )
    return failed(message, table.about(crossed > 0))


@check(Stage.CELLS, Note.ARMS_VANISHED)
def vanished_arms(reading: Reading) -> Assessment:
    table, layout = reading.table, reading.table.layout
    if reading.crossovers is None:
        return PASSED
    crossed = (layout.experiments.sum(reading.crossovers) > 0)[layout.arm_experiments.ids]
    gone = np.flatnonzero(crossed & (layout.arms.sum(table.moments.n) == 0))
    if not len(gone):
        return PASSED
    message = (
        f"no cluster starts in {table.describe_arms(gone)}, which therefore has no result. So "
        "cluster= names something that spans the arms. Name what was randomised, such as the user."
    )
    return failed(message, table.about(np.isin(layout.arms.ids, gone)))


@check(Stage.CELLS, Note.ROWS_PER_CLUSTER_DIFFER)
def rows_per_cluster(reading: Reading) -> Assessment:
    """The metric is a mean per row. If arms change the number of rows, a mean per unit differs."""
    table, options = reading.table, reading.source.options
    if table.ratios is None or options.cluster is None or options.denominator is not None:
        return PASSED
    layout, n, x = table.layout, table.ratios.n, table.ratios.x
    rows = layout.over_batch(n)
    mean = safe_divide(layout.over_batch(x), rows, 0.0)
    variance = np.maximum(
        safe_divide(layout.over_batch(table.ratios.xx) - rows * mean**2, rows - 1, 0.0), 0
    )
    spread = np.sqrt(layout.arms.sum(variance * safe_divide(n * (rows - n), rows, 0.0)))
    z = safe_divide(layout.arms.sum(x - n * mean), spread, 0.0)
    # A long tail of heavy users can lift a small arm by luck, so it takes an arm that falls short.
    falls_short = (
        layout.arm_experiments.lengths[layout.arm_experiments.ids] * ndtr(z) < ROWS_DIFFER_P
    )
    if not falls_short.any():
        return PASSED
    per_cluster = safe_divide(layout.arms.sum(x), layout.arms.sum(n))
    fewest = np.flatnonzero(falls_short)[:1]
    others = layout.arm_experiments.ids == layout.arm_experiments.ids[fewest]
    message = (
        f"clusters have {per_cluster[fewest][0]:.3g} rows each in {table.describe_arms(fewest)}, "
        f"and up to {np.nanmax(per_cluster[others]):.3g} in another. The metric is a mean per "
        "row, so a unit counts once for each of its rows. If the rows come from a join with "
        "orders or other events, make one row per unit with attribute(). If a mean per row is "
        f"what you want, pass ignore='rows_per_cluster_differ'. {EVENTS_GUIDE}"
    )
    return failed(message, table.about(table.cells_of(layout.arm_experiments.sum(falls_short) > 0)))
