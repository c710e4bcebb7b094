"""Summary lines that count the same units twice: totals, margins and repeats."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import Moments, is_binary, merge
from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.arrays.segments import Segments
from pandas_bols.errors import counted
from pandas_bols.inputs.parse.labels import Labels, is_text
from pandas_bols.inputs.table import CellTable

TOTAL = re.compile(
    r"(?<![a-z])((sub)?totals?|overall|gesamt|summe)(?![a-z])|^\W*(all|sum)\W*$", re.I
)
ROUNDED_MEANS = 0.03  # standard deviations by which a total of rounded means may be off
COINCIDENCE = 0.01  # an unnamed line is a total if a real one would add up so less often than this


def without_totals(
    table: CellTable, lines: Moments, cell: Ints, cumulative: bool | None
) -> CellTable:
    """Leave out lines, arms and batches that are the sum of the others, with a warning."""
    if table.ratios is not None:
        return table
    table = _without_total_lines(table, lines.take(cell >= 0), cell[cell >= 0])
    table = _without(table, _grand_total(table), by_arm=False)
    table = _without(table, _margin(table, by_arm=True), by_arm=True)
    if not cumulative:
        table = _without(table, _margin(table, by_arm=False), by_arm=False)
    _warn_of_named_totals(table)
    return table


def warn_of_total_rows(table: CellTable) -> None:
    """Rows that are there twice, the second time under a batch or an arm that stands for all."""
    for by_arm in (True, False):
        if (total := _margin(table, by_arm)).any():
            table.flag(
                "looks_like_total",
                f"the rows of {table.describe_cell(int(total.argmax()))}, and of others like it, "
                "add up to just what the other rows do. If they repeat them, remove them.",
                total,
            )


def _margin(table: CellTable, by_arm: bool) -> Bools:
    """The cells of an arm that is the sum of the other arms, or likewise of a batch."""
    layout, n = table.layout, table.moments.n
    margins, within = (layout.arms, layout.batches) if by_arm else (layout.batches, layout.arms)
    labels = table.arm if by_arm else table.batch
    named = _named_total(labels)
    if not named.any() and (
        len(labels.distinct) < 3 or not np.any(2 * n == within.broadcast_sum(n))
    ):
        return named
    return _beyond_chance(margins, *_sum_of_others(table.moments, within, named), named, n > 0)


def _grand_total(table: CellTable) -> Bools:
    """A line with a batch and an arm of its own, that is the sum of all others."""
    layout, named = table.layout, _named_total(table.batch)
    adds_up, chance = _sum_of_others(table.moments, layout.experiments, named)
    alone = (layout.batches.lengths[layout.batches.ids] == 1) & (
        layout.arms.lengths[layout.arms.ids] == 1
    )
    return _beyond_chance(layout.arms, adds_up & alone, chance, named, table.moments.n > 0)


def _without(table: CellTable, total: Bools, by_arm: bool) -> CellTable:
    if not total.any():
        return table
    arms, batches = table.layout.arms.ids[total], table.layout.batches.ids[total]
    what = table.describe_arms(arms) if by_arm else table.describe_batches(batches)
    warning = f"left out {what}: the sum of the other lines, so a total. Remove such lines."
    table.flag("totals_dropped", warning, total)
    return table.take(~total)


def _without_total_lines(table: CellTable, lines: Moments, cell: Ints) -> CellTable:
    """Lines that repeat their cell's other lines, such as a device called "all"."""
    size = len(table.group)
    if len(cell) <= size:
        return table
    cells, experiments = Segments(cell, size), table.layout.experiments
    adds_up, chance = _sum_of_others(lines, cells, np.zeros(len(cell), dtype=bool))
    has_total, split = cells.sum(adds_up) == 1, cells.sum(lines.n > 0) > 2
    evidence = np.exp(cells.sum(np.log(chance) * adds_up))
    in_all = _beyond_chance(experiments, has_total, evidence, np.zeros(size, dtype=bool), split)
    total = adds_up & in_all[cell]
    if not total.any():
        return table
    table.flag(
        "totals_dropped",
        f"left out {counted(total.sum(), 'line')}, each the sum of the other lines of its batch "
        f"and arm, such as in {table.describe_cell(cell[total][0])}. Remove such totals.",
        in_all,
    )
    return replace(table, moments=merge(lines.emptied(total), cell, size))


def _named_total(labels: Labels) -> Bools:
    if not (is_text(labels.distinct) or labels.distinct.dtype == "category"):
        return np.zeros(len(labels.codes), dtype=bool)
    named = [bool(TOTAL.search(str(label))) for label in labels.distinct.tolist()]
    return np.array(named)[labels.codes]


def _sum_of_others(sets: Moments, within: Segments, named: Bools) -> tuple[Bools, Floats]:
    """Whether a set's count and sum are the other sets', and the chance of that for a real one.

    Sets that are named as totals are taken together too, since they may be subtotals.
    """
    n = within.broadcast_sum(sets.n)
    others = within.broadcast_sum(1.0 * (sets.n > 0)) - 1
    rest = within.broadcast_sum(sets.n * ~named)
    same_n = (sets.n > 0) & np.where(named, rest > 0, (2 * sets.n == n) & (others > 1))
    if not same_n.any():
        return same_n, np.ones(len(n))
    sums = sets.n * (sets.mean - sets.mean[within.example][within.ids])
    sd = np.sqrt(within.broadcast_sum(sets.squares))
    whole = within.broadcast_sum(1.0 * ~is_binary(sets)) == 0
    slack = np.where(whole, 0.5, ROUNDED_MEANS * sd)
    alone = np.abs(2 * sums - within.broadcast_sum(sums)) <= slack
    times = safe_divide(n - rest, rest)  # 2 with both subtotals and a total
    gap = within.broadcast_sum(sums * named) - times * within.broadcast_sum(sums * ~named)
    together = (times % 1 == 0) & (np.abs(gap) <= slack)
    chance = np.minimum(safe_divide(2 * slack, np.sqrt(2 * np.pi) * sd, 1.0), 1.0)
    return same_n & np.where(named, together, alone), chance


def _beyond_chance(
    margins: Segments, adds_up: Bools, chance: Floats, named: Bools, counts: Bools
) -> Bools:
    """The cells of margins that add up wherever it `counts`, and not by coincidence."""
    if not adds_up.any():
        return adds_up
    everywhere = margins.broadcast_sum(1.0 * (counts & ~adds_up)) == 0
    unlikely = margins.broadcast_sum(np.log(chance) * adds_up) < np.log(COINCIDENCE)
    return np.asarray(everywhere & adds_up & (named | unlikely))


def _warn_of_named_totals(table: CellTable) -> None:
    named = _named_total(table.batch) & (table.moments.n > 0)
    if named.any():
        table.flag(
            "looks_like_total",
            f"{table.describe_batches(table.layout.batches.ids[named])} is named like a total, but "
            "is not the sum of the other lines, so it was kept. If it is a total, remove it.",
            named,
        )


def warn_of_repeated_lines(table: CellTable, lines: Moments, cell: Ints) -> None:
    """Warn of batches in which every line has an exact twin, as when a day is appended twice."""
    lines, cell = lines.take(cell >= 0), cell[cell >= 0]
    if len(cell) <= len(table.group):
        return
    twin = (
        pd.DataFrame({"cell": cell, "n": lines.n, "mean": lines.mean, "squares": lines.squares})
        .duplicated(keep=False)
        .to_numpy()
    )
    same_sum = np.minimum(safe_divide(1.0, np.sqrt(4 * np.pi * lines.squares), 1.0), 1.0)
    chance = np.sqrt(
        np.where(is_binary(lines) | (lines.squares == 0), same_sum, COINCIDENCE**2)
    )  # half each
    batches = Segments(table.layout.batches.ids[cell], table.layout.batches.size)
    repeated = _beyond_chance(batches, twin, chance, np.zeros(len(cell), dtype=bool), lines.n > 0)
    if repeated.any():
        table.flag(
            "lines_repeated",
            f"every line of {table.describe_batches(batches.ids[repeated])} "
            "appears more than once. "
            "Repeated lines add up, so if they are the same units, use drop_duplicates() first.",
            np.isin(table.layout.batches.ids, batches.ids[repeated]),
        )
