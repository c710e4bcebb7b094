"""Summary lines that count the same units twice: totals, and running totals."""

import re
from dataclasses import replace

import numpy as np

from pandas_bols.arrays.moments import (
    Bools,
    Floats,
    Ints,
    Moments,
    from_counts,
    is_binary,
    merge,
    safe_divide,
    without,
)
from pandas_bols.arrays.segments import Segments
from pandas_bols.errors import BolsError, counted
from pandas_bols.inputs.labels import Labels, is_text
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.table import CellTable

TOTAL = re.compile(
    r"(?<![a-z])((sub)?totals?|overall|gesamt|summe)(?![a-z])|^\W*(all|sum)\W*$", re.I
)
ROUNDED_MEANS = 0.03  # standard deviations by which a total of rounded means may be off
COINCIDENCE = 0.01  # an unnamed line is a total if a real one would add up so less often than this

# Evidence for running totals, as a log likelihood ratio. See `warn_of_running_totals`.
EVIDENCE_IF_STEADY = 0.0  # counts grow as if traffic were steady, which ramp-ups seldom do
EVIDENCE_OTHERWISE = 3.0  # 20 to 1, so at most 1 true ramp-up in 20 passes it on each of two counts
LEAST_NEW_SHARE = 0.1  # earlier units may still change, so means never move less than this implies


def without_totals(
    table: CellTable, lines: Moments, cell: Ints, cumulative: bool | None
) -> CellTable:
    """Leave out lines, arms and batches that are the sum of the others, with a warning."""
    if table.ratios is not None:
        return table
    table = _without_total_lines(table, lines.take(cell >= 0), cell[cell >= 0])
    for kind in ("grand total", "arm") if cumulative else ("grand total", "arm", "batch"):
        layout = table.layout
        margin, within, labels = {
            "grand total": (layout.arms, layout.experiments, table.batch),
            "arm": (layout.arms, layout.batches, table.arm),
            "batch": (layout.batches, layout.arms, table.batch),
        }[kind]
        named = _named_total(labels)
        adds_up, chance = _sum_of_others(table.moments, within, named)
        if kind == "grand total":  # one line, with a batch and an arm of its own
            adds_up &= (
                (layout.arms.total(1.0 * adds_up) == layout.arms.lengths[layout.arms.ids])
                & (layout.batches.lengths[layout.batches.ids] == 1)
                & (layout.arms.lengths[layout.arms.ids] == 1)
            )
        total = _beyond_chance(margin, adds_up, chance, named, table.moments.n > 0)
        if total.any():
            what = table.describe_batches(layout.batches.ids[total])
            what = table.describe_arms(layout.arms.ids[total]) if kind == "arm" else what
            warning = f"left out {what}: the sum of the other lines, so a total. Remove such lines."
            table.flag("totals_dropped", warning, total)
            table = table.take(~total)
    _warn_of_named_totals(table)
    return table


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
    n = within.total(sets.n)
    others = within.total(1.0 * (sets.n > 0)) - 1
    rest = within.total(sets.n * ~named)
    same_n = (sets.n > 0) & np.where(named, rest > 0, (2 * sets.n == n) & (others > 1))
    if not same_n.any():
        return same_n, np.ones(len(n))
    sums = sets.n * (sets.mean - sets.mean[within.example][within.ids])
    sd = np.sqrt(within.total(sets.squares))
    whole = within.total(1.0 * ~is_binary(sets)) == 0
    slack = np.where(whole, 0.5, ROUNDED_MEANS * sd)
    alone = np.abs(2 * sums - within.total(sums)) <= slack
    times = safe_divide(n - rest, rest)  # 2 with both subtotals and a total
    gap = within.total(sums * named) - times * within.total(sums * ~named)
    together = (times % 1 == 0) & (np.abs(gap) <= slack)
    chance = np.minimum(safe_divide(2 * slack, np.sqrt(2 * np.pi) * sd, 1.0), 1.0)
    return same_n & np.where(named, together, alone), chance


def _beyond_chance(
    margins: Segments, adds_up: Bools, chance: Floats, named: Bools, counts: Bools
) -> Bools:
    """The cells of margins that add up wherever it `counts`, and not by coincidence."""
    if not adds_up.any():
        return adds_up
    everywhere = margins.total(1.0 * (counts & ~adds_up)) == 0
    unlikely = margins.total(np.log(chance) * adds_up) < np.log(COINCIDENCE)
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


def _previous(table: CellTable) -> tuple[Moments, Bools]:
    """The same arm's last earlier cell, and whether there is one."""
    order, arm = table.layout.arms.order, table.layout.arms.ids
    before = np.full(len(arm), -1)
    before[order[1:]] = np.where(arm[order[1:]] == arm[order[:-1]], order[:-1], -1)
    return table.moments.take(before).emptied(before < 0), before >= 0


def differenced(table: CellTable) -> CellTable:
    """Each batch's own units, from running totals."""
    if table.ratios is not None:
        raise BolsError("cumulative=True cannot be used on the cells of a ratio or of clusters.")
    table.require_order("cumulative=True")
    table = table.take(table.comparable() | (table.layout.arms.running(table.moments.n) == 0))
    now, before = table.moments, _previous(table)[0]
    n, new = now.n - before.n, without(now, before)
    binary = table.layout.over_experiment(1.0 * ~is_binary(now)) == 0
    successes = np.round(now.n * now.mean) - np.round(before.n * before.mean)
    # Stored figures have about six digits, and a difference of squares cannot be surer than that.
    slack = 1e-6 * (now.squares + np.abs(now.n * now.mean * (new.mean - now.mean)))
    moved = np.abs(now.minus(before)) > 1e-6 * (
        np.abs(now.mean) + np.sqrt(safe_divide(now.squares, now.n, 0.0))
    )
    impossible = (n < 0) | np.where(
        binary,
        (successes < 0) | (successes > n),
        (new.squares < -slack) | ((n <= 1) & (new.squares > slack)) | ((n == 0) & moved),
    )
    if impossible.any():
        raise BolsError(
            f"the running totals of {table.describe_cell(impossible.argmax())} cannot be those of "
            "the batch before plus new units. Either they are no running totals, or earlier units "
            "kept changing, as when users convert late. Sum the rows by the batch in which each "
            "unit entered. If the allocation never changed, the last batch's lines alone will do.",
            code="impossible_difference",
        )
    constant = (n <= 1) | (new.squares <= 1e-12 * now.squares)
    new = new._replace(
        squares=np.where(constant, 0, new.squares), cubes=np.where(constant, 0, new.cubes)
    )
    counts = from_counts(n, successes)
    merged = (np.where(binary, *fields) for fields in zip(counts, new, strict=True))
    return replace(table, moments=Moments(*merged).emptied(n == 0))


def warn_of_running_totals(source: Source, table: CellTable) -> None:
    """Warn where every arm's count only grows, and its mean moves too little for fresh units.

    From n to m units, a mean moves with a variance in proportion to 1 / n + 1 / m if they are
    fresh, and to 1 / n - 1 / m in a running total. The gaps between arms are judged too, since a
    drifting level can hide this in the means.
    """
    if table.ratios is not None or not table.moments.n.any():
        return
    table = table.take(table.moments.n > 0)
    layout, now, (before, follows) = table.layout, table.moments, _previous(table)
    experiments, batches = layout.experiments, layout.batch_experiments
    fewer_successes = is_binary(now) & (now.n * now.mean < before.n * before.mean - 0.5)
    shrinks = experiments.sum((now.n < before.n) | fewer_successes) > 0
    size, steps = layout.batches.sum(now.n), batches.lengths - 1
    grows = batches.sum(layout.batches.sum(follows & (now.n > before.n)) > 0)
    candidate = ~shrinks & (grows >= 2) & (grows > steps / 2)
    if not candidate.any():
        return

    variance = safe_divide(layout.over_arm(now.squares), layout.over_arm(now.df), 0.0)
    precision = follows * safe_divide(now.n * before.n, variance * (now.n + before.n), 0.0)
    new_share = np.maximum((now.n - before.n) / (now.n + before.n), LEAST_NEW_SHARE)
    move = now.minus(before)
    part = safe_divide(precision, layout.over_batch(precision), 0.0)

    def evidence(move: Floats, df: Floats) -> Floats:
        log_ratio = -df * np.log(new_share) - precision * move**2 * (1 / new_share - 1)
        return experiments.sum((precision > 0) * log_ratio / 2)

    of_gaps = evidence(move - layout.over_batch(part * move), 1 - part)
    best = np.maximum(evidence(move, np.ones(len(move))), of_gaps)
    growth = size[batches.starts + steps] / size[batches.starts]
    steady = (growth >= 1 + steps / 2) & (growth <= 1 + 1.5 * steps)
    found = candidate & (best > np.where(steady, EVIDENCE_IF_STEADY, EVIDENCE_OTHERWISE))
    if found.any():
        table.flag(
            "looks_cumulative",
            f"the lines{table.in_groups(found[experiments.ids])} look like running totals: every "
            "arm's count only grows, and its mean hardly moves. Read as separate batches, they "
            f"give p-values that are far too small. Use {source.call.text(cumulative=True)}, or "
            "cumulative=False if traffic really grew.",
            found[experiments.ids],
        )
