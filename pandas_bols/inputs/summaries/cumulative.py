"""Summary lines that are running totals: notice them, and difference them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import Moments, from_counts, is_binary, merge, without
from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.errors import BolsError
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.table import CellTable

STORED_DIGITS = 1e-6  # the relative precision of exported means and variances

# Evidence for running totals, as a log likelihood ratio. See `warn_of_running_totals`.
EVIDENCE_IF_STEADY = 0.0  # counts grow as if traffic were steady, which ramp-ups seldom do
EVIDENCE_OTHERWISE = 3.0  # 20 to 1, so at most 1 true ramp-up in 20 passes it on each of two counts
LEAST_NEW_SHARE = 0.1  # earlier units may still change, so means never move less than this implies


def last_snapshots(table: CellTable, lines: Moments, cell: Ints, times: Any) -> CellTable:
    """Running totals with several lines in a cell: segments add up, but snapshots must not.

    With `times`, only the lines of each cell's last moment count.
    """
    known, size = (cell >= 0) & (lines.n > 0), len(table.group)
    lines, cell = lines.take(known), cell[known]
    count = np.bincount(cell, minlength=size)
    if count.max() <= 1:
        return table
    if times is not None:
        moment = pd.Series(times[known])
        earlier = (moment < moment.groupby(cell).transform("max")).to_numpy()
        return replace(table, moments=merge(lines.emptied(earlier), cell, size))
    least, most = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(least, cell, lines.n)
    np.maximum.at(most, cell, lines.n)
    before = _cell_before(table)
    follows = (before >= 0) & (count > 0) & (count[before] > 0)
    nested = table.layout.arms.broadcast_sum(1.0 * (follows & (least < most[before]))) == 0
    unclear = (count > 1) & (
        nested | (table.layout.arms.broadcast_sum(1.0 * (follows & (count != count[before]))) > 0)
    )
    if unclear.any():
        raise BolsError(
            f"{table.describe_cell(int(unclear.argmax()))} has several lines of running totals. If "
            "they are snapshots, keep each batch's last, or give their times as a pd.Grouper. If "
            "they are segments, add them up first, with cells(cumulative=False).",
            code="repeated_cells",
        )
    return table


def _cell_before(table: CellTable) -> Ints:
    """The same arm's last earlier cell, or -1."""
    order, arm = table.layout.arms.order, table.layout.arms.ids
    before = np.full(len(arm), -1)
    before[order[1:]] = np.where(arm[order[1:]] == arm[order[:-1]], order[:-1], -1)
    return before


def _previous(table: CellTable) -> tuple[Moments, Bools]:
    """The moments of that cell, and whether there is one."""
    before = _cell_before(table)
    return table.moments.take(before).emptied(before < 0), before >= 0


def differenced(table: CellTable) -> CellTable:
    """Each batch's own units, from running totals."""
    if table.ratios is not None:
        raise BolsError("cumulative=True cannot be used on the cells of a ratio or of clusters.")
    table.require_order("cumulative=True")
    table = table.take(table.comparable() | (table.layout.arms.running(table.moments.n) == 0))
    now, before = table.moments, _previous(table)[0]
    n, new = now.n - before.n, without(now, before)
    binary = table.binary_experiments[table.layout.experiments.ids]
    successes = np.round(now.n * now.mean) - np.round(before.n * before.mean)
    impossible = np.where(binary, (successes < 0) | (successes > n), _cannot_follow(now, before))
    impossible |= n < 0
    if impossible.any():
        cell = table.describe_cell(int(impossible.argmax()))
        raise BolsError(
            f"the running totals of {cell} cannot be those of the batch before plus new units. "
            "Either they are no running totals, or earlier units kept changing, as when users "
            "convert late. Sum the rows by the batch in which each unit entered. If the "
            "allocation never changed, the last batch's lines alone will do.",
            code="impossible_difference",
        )
    constant = (n <= 1) | (new.squares <= 1e-12 * now.squares)
    new = new._replace(
        squares=np.where(constant, 0, new.squares), cubes=np.where(constant, 0, new.cubes)
    )
    counts = from_counts(n, successes)
    merged = (np.where(binary, *fields) for fields in zip(counts, new, strict=True))
    return replace(table, moments=Moments(*merged).emptied(n == 0))


def _cannot_follow(now: Moments, before: Moments) -> Bools:
    """Whether no new units could turn `before` into `now`, even allowing for rounded figures."""
    new = without(now, before)
    slack = STORED_DIGITS * (now.squares + np.abs(now.n * now.mean * (new.mean - now.mean)))
    spread_of_one = (new.n <= 1) & (new.squares > slack)
    size = np.abs(now.mean) + np.sqrt(safe_divide(now.squares, now.n, 0.0))
    moved_by_none = (new.n == 0) & (np.abs(now.minus(before)) > STORED_DIGITS * size)
    return np.asarray((new.squares < -slack) | spread_of_one | moved_by_none)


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
