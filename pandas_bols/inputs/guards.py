"""Frames that can be read, but may not be what the caller meant. Each guard is one function."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.errors import BolsError, counted, show
from pandas_bols.inputs.advice import suggest
from pandas_bols.inputs.parse.columns import Values, name_list
from pandas_bols.inputs.parse.labels import Labels, has_declared_order, is_text, natural_key
from pandas_bols.inputs.parse.numbers import numbers_or_none

if TYPE_CHECKING:
    from pandas_bols.inputs.source import Source
    from pandas_bols.inputs.table import CellTable

MAX_ARMS = 10_000  # in one experiment
MAX_BATCHES = 1_000_000  # in one experiment
MANY_BATCHES, SMALL_BATCH = 50, 100  # so many batches of so few rows may be stamps or ids
LONE_BATCHES = 0.02  # with one arm only: from here on, too fine a cut costs data
FEW_LINES, MANY_LINES = 30, 1000  # in a cell, if lines are summaries by segment, or by hour too
LARGE_COUNT = 20  # a line that typically counts this many of something is hardly one person
PEOPLE = re.compile(
    r"^(n|count|(n|num|unique|total)?_?(visitors|users|participants|trials))$", re.I
)
SKEWED_SPREAD = 1.5  # sd over mean: an outcome that cannot be negative then has a skewness over 0.8
_NOT_AN_ARM = "Is it a user id? Name the treatment with arm=."


def check_limits(source: Source, group: Ints, batch: Labels, arm: Labels) -> None:
    if _most_per_group(group, arm, MAX_ARMS) > MAX_ARMS:
        raise BolsError(
            f"column {show(source.arm.name)} has more than {MAX_ARMS:,} different arms, which is "
            f"the limit for one experiment. {_NOT_AN_ARM}",
            code="not_arms",
        )
    if _most_per_group(group, batch, MAX_BATCHES) > MAX_BATCHES:
        found = (
            f"more than {MAX_BATCHES:,} different batches, which is the limit for one experiment"
        )
        raise _not_batches(source, found)


def _most_per_group(group: Ints, labels: Labels, limit: int) -> int:
    size = len(labels.distinct) + 1
    if size <= limit:
        return size
    pairs = pd.unique((group + 1) * size + labels.codes + 1)
    return int(np.bincount(pairs // size).max())


def check_rows(source: Source, table: CellTable) -> None:
    """The guards for a frame that was read as one row per unit."""
    _check_batches(source, table)
    _check_arms(source, table)
    _check_cells(source, table)
    _warn_of_summary_lines(source, table)


def _check_batches(source: Source, table: CellTable) -> None:
    """Refuse a batch column that numbers or stamps single rows, or single users."""
    labels, rows = table.batch.distinct, table.moments.n.sum()
    batches = len(labels)
    if batches < 2 or rows >= SMALL_BATCH * batches or source.times is not None:
        return
    one_row_each = batches >= 10 and rows < 1.5 * batches
    many = batches >= MANY_BATCHES
    stamps = (many or rows < 10 * batches) and _has_seconds(labels)
    if one_row_each or stamps or (many and _are_users(source, table)):
        found = f"{counted(batches, 'different value')} in {counted(rows, 'row')}"
        found += f", such as {show(labels[0])}, so it holds raw timestamps or ids, not batches"
        raise _not_batches(source, found)
    if many:
        _warn_of_fine_times(source, table)


def _warn_of_fine_times(source: Source, table: CellTable) -> None:
    """Many small batches that are times within days, of which some have only one arm."""
    labels, batches = table.batch.distinct, table.layout.batches
    if np.mean(batches.lengths == 1) < LONE_BATCHES or source.batch.name not in source.columns:
        return
    if (
        suggest.epoch_unit(labels)
        or pd.Series(labels[:MANY_BATCHES]).astype(str).str.contains(r"\d:\d\d").any()
    ):
        days = source.advice().days(source.batch.name)
        table.flag(
            "batches_too_fine",
            f"column {show(source.batch.name)} has {len(labels):,} different times, each with few "
            "rows, so it may hold timestamps and not batches. A batch is a period in which the "
            f"allocation did not change. For days, use {source.call.text(batch=days)}.",
            table.moments.n > 0,
        )


def _has_seconds(labels: Values) -> bool:
    """Whether the labels are times that differ in their seconds, and lie within minutes."""
    head = labels[:MANY_BATCHES]
    if unit := suggest.epoch_unit(head):
        head = pd.to_datetime(np.asarray(head), unit=unit).array  # type: ignore[call-overload]
    parts = pd.Series(head).astype(str).str.extract(r"(.*\d):\d\d:(\d\d[.\d]*)")
    several_an_hour = parts[0].nunique() < len(head) / 2
    return parts[1].nunique() > 1 and (several_an_hour or len(head) < MANY_BATCHES)


def _are_users(source: Source, table: CellTable) -> bool:
    """Whether the batches are named as ids, or nearly each has one arm and no arm has most."""
    name, layout = source.batch.name, table.layout
    if suggest.named_like(name, "id") and not suggest.named_like(name, "batch"):
        return True
    alone = layout.batches.lengths[layout.batches.ids] == 1
    if alone.sum() < 0.99 * layout.batches.size:
        return False
    return bool(np.bincount(table.arm.codes[alone]).max() < 0.95 * alone.sum())


def _not_batches(source: Source, found: str) -> BolsError:
    hints, name = source.advice(), source.batch.name
    fix = "A batch is a period in which the allocation did not change."
    better = (name in source.columns and hints.days(name)) or hints.batch()
    if better is not None:
        fix += f" Use {source.call.text(batch=better)}"
        daily = isinstance(better, pd.Grouper)
        fix += ", which makes the days of dt.floor('D')." if daily else "."
    return BolsError(f"column {show(name)} has {found}. {hints.wide() or fix}", code="not_batches")


def _check_arms(source: Source, table: CellTable) -> None:
    arms, rows = len(table.arm.distinct), table.moments.n.sum()
    if arms >= 20 and rows < 1.5 * arms:
        found = (
            f"column {show(source.arm.name)} has {arms:,} different arms in {counted(rows, 'row')}"
        )
        raise BolsError(f"{found}. {_NOT_AN_ARM}", code="not_arms")


def _check_cells(source: Source, table: CellTable) -> None:
    n = table.moments.n
    if len(n) > 1 and n.max() == 1:
        hints = source.advice()
        call = hints.as_summaries()
        fix = f"Use {call}." if call else "Name n= with successes=, or with mean= and var=."
        raise BolsError(
            "each batch and arm has one row, so this looks like an already aggregated table, not "
            f"one row per unit. {hints.wide() or fix} If the rows really are single units, make a "
            "cell table of them first, with cells().",
            code="not_units",
        )


def _warn_of_summary_lines(source: Source, table: CellTable) -> None:
    """Warn if another column seems to count the units that each row stands for."""
    given, lines = source.options.columns, table.moments.n.max()
    spare = len(source.columns.names) > 3 + len(source.groups.columns)
    if not spare or lines > MANY_LINES or {"denominator", "cluster"} & set(given):
        return
    used = source.options.column_names
    y = numbers_or_none(
        source.column("outcome", source.outcome).values[:MANY_LINES], source.outcome
    )
    for i, name in enumerate(source.columns.names):
        people = bool(PEOPLE.match(str(name)))
        if y is None or name in used or not (people or lines <= FEW_LINES):
            continue
        n = source.own_rows(source.columns.at(i))[:MANY_LINES]
        if n.dtype.kind not in "iuf":
            continue
        n = pd.Series(n).to_numpy(float, na_value=np.nan)
        large = np.mean(n >= LARGE_COUNT) >= 0.5 and np.all(np.nan_to_num(n, posinf=0.5) % 1 == 0)
        if (
            large
            and (suggest.named_like(name, "n") or suggest.is_rate_of(y, n))
            and np.any(y * (y - 1))
        ):
            hints = source.advice()
            call = hints.as_summaries()
            fix = hints.wide() or (
                f"Use {call}." if call else f"Name the parts, with n={show(name)}."
            )
            table.flag(
                "looks_summarised",
                f"each row was taken for one unit, but the lines look like summaries: column "
                f"{show(name)} seems to count their units. {fix} If the rows are units, leave "
                "that column out.",
                table.moments.n > 0,
            )
            return


def warn_of_lost_digits(table: CellTable, cell: Ints, lost: Bools | None) -> None:
    """One such line may just be constant. A quarter of an experiment's are not."""
    if lost is None or not lost.any():
        return
    experiments, kept = table.layout.experiments, cell >= 0
    lines, lost_lines = (
        np.bincount(cell[where], minlength=len(table.group)) for where in (kept, kept & lost)
    )
    found = 4 * experiments.broadcast_sum(1.0 * lost_lines) >= np.maximum(
        experiments.broadcast_sum(1.0 * lines), 1
    )
    if found.any():
        table.flag(
            "digits_lost",
            f"the sums of squares{table.in_groups(found)} have lost their digits: the outcome's "
            "spread is tiny beside its mean, so its variance is mostly rounding, and the results "
            "cannot be trusted. Give mean= and var=, or subtract a typical value before summing.",
            found,
        )


def warn_of_unknown_skew(table: CellTable, can_be_negative: bool) -> None:
    """Warn where there is no third moment, and means are positive but far below the spread."""
    cells, layout = table.moments, table.layout
    if can_be_negative or not np.isnan(cells.cubes).any():
        return
    total = layout.experiments.broadcast_sum
    variance = safe_divide(total(cells.squares), total(cells.df), 0.0)
    mean = safe_divide(total(cells.n * cells.mean), total(cells.n), 0.0)
    found = np.isnan(total(cells.cubes)) & (total(1.0 * (cells.mean < 0)) == 0)
    found &= (np.sqrt(variance) > SKEWED_SPREAD * mean) & ~_scatter_as_if_normal(table)
    if found.any():
        table.flag(
            "skew_unknown",
            f"the outcome{table.in_groups(found)} looks skewed (no mean is negative, and the "
            "spread is well above the mean), but the summaries have no third moment. On revenue "
            "a 5% test can then reject 14% of true nulls. Make the cells from the rows, with "
            "cells(), or add the third central moment as a column 'm3'.",
            found,
        )


def _scatter_as_if_normal(table: CellTable) -> Bools:
    """Whether each arm's variances vary about as normal data's do. Skewed data's vary far more."""
    cells, layout = table.moments, table.layout
    expected = cells.df * safe_divide(
        layout.over_arm(cells.squares), layout.over_arm(cells.df), 0.0
    )
    chi_square = cells.df / 2 * (safe_divide(cells.squares, expected, 1.0) - 1) ** 2
    total = layout.experiments.broadcast_sum
    df = total(1.0 * (cells.df > 0)) - layout.arm_experiments.lengths[layout.experiments.ids]
    return np.asarray((df >= 8) & (total(chi_square) > df / 5) & (total(chi_square) < 2.5 * df))


def check_repeated_clusters(table: CellTable, cell: Ints) -> None:
    repeats = np.bincount(cell[cell >= 0]) > 1
    if table.late_rows is not None and repeats.any():
        raise BolsError(
            f"{table.describe_cell(int(repeats.argmax()))} has several lines in this cell table of "
            "clusters. They cannot be merged, since a cluster may have rows in more than one. "
            "Make the table from all rows at once. If it holds several experiments, use groupby.",
            code="repeated_cells",
        )


def check_no_late_rows(source: Source, table: CellTable) -> None:
    """A sequence of looks cannot use clusters whose sums go on growing."""
    if table.late_rows is None or not table.late_rows.any():
        return
    fix = "keep only the rows of each cluster's first batch"
    ids, batch = name_list(source.options.cluster), source.batch.name
    if (
        ids
        and source.times is None
        and batch in source.columns
        and not is_text(source.batch.values)
    ):
        keys = source.columns.spellings([*source.groups.names, *ids])
        batch = source.columns.spelling(batch)
        first = f"df[df[{batch!r}] == df.groupby({keys!r})[{batch!r}].transform('min')]"
        fix += f", as in {source.call.text(first)}"
    raise BolsError(
        f"monitor() cannot keep its earlier rows here: {counted(table.late_rows.sum(), 'row')}"
        f"{table.in_groups(table.late_rows > 0)} came in a later batch than their cluster's first, "
        "and each changes a batch that was already looked at. Use test() once at the end, or "
        f"{fix}. If arms are drawn anew in each batch, add the batch to cluster=.",
        code="clusters_span_batches",
    )


def check_clusters(source: Source, table: CellTable, crossovers: Floats) -> None:
    """A cluster's first row needs the batches' order, and its other rows should share its arm."""
    if table.late_rows is not None and table.late_rows.any():
        table.require_order("a cluster with rows in several batches")
    if not crossovers.any():
        return
    fix = "cluster on the batch too"
    if source.times is None and source.batch.name in source.columns:
        with_batch = [*name_list(source.options.cluster), source.batch.name]
        fix = f"use {source.call.text(cluster=with_batch)}"
    table.flag(
        "clusters_cross_arms",
        f"{crossovers.sum():,.0f} of {counted(table.moments.n.sum(), 'cluster')} appear in several "
        "arms. Each was counted in the arm of its first row, which dilutes the effect. If arms "
        f"are drawn anew in each batch, {fix}.",
        crossovers > 0,
    )


def rival_of_categories(source: Source, table: CellTable) -> int:
    """The first arm by name, if the categories' order may be just that of the first rows."""
    values = source.arm.values
    if not isinstance(values, pd.Categorical) or values.ordered or not has_declared_order(values):
        return -1
    seen = pd.unique(values.codes[: MAX_ARMS * 10])
    if not np.array_equal(seen[seen >= 0], np.arange(len(values.categories))):
        return -1
    keys = [natural_key(str(label).casefold()) for label in table.arm.distinct.tolist()]
    return keys.index(min(keys))


def first_listed_arm(table: CellTable, cell: Ints, parts: Collection[str]) -> int:
    """The arm that a stored cell table lists first, if it keeps an order that its labels lost."""
    if "m3" not in parts or cell.min() < 0 or np.all(np.diff(cell) > 0):
        return -1
    batch, arm = table.layout.batches.ids[cell], table.arm.codes[cell]
    if len(cell) != len(table.group) or batch[-1] == 0 or np.any(np.diff(batch) < 0):
        return -1
    position = pd.factorize(arm)[0]
    same_order = np.all((np.diff(position) > 0) | (np.diff(batch) > 0))
    return int(arm[0]) if same_order and not has_declared_order(table.arm.distinct) else -1
