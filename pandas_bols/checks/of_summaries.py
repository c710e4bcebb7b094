"""Summaries that may have been misread, and rows that may be summaries."""

import re
from collections.abc import Hashable

import numpy as np

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Bools, Floats, has_fractions, safe_divide
from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.errors import listing, show
from pandas_bols.inputs.advice.call import OMIT
from pandas_bols.inputs.advice.suggest import is_rate_of, named_like
from pandas_bols.inputs.parse.numbers import is_percent, to_finite
from pandas_bols.inputs.parse.safe_columns import SafeColumns
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.summaries.read_lines import (
    RATIO_COLUMNS,
    has_negative_minimum,
    stored_outcomes,
)
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import Note

FEW_LINES, MANY_LINES = 30, 1000  # in a cell, if lines are summaries by segment, or by hour too
LARGE_COUNT = 20  # a line that typically counts this many of something is hardly one person
PEOPLE = re.compile(
    r"^(n|count|(n|num|unique|total)?_?(visitors|users|participants|trials))$", re.I
)
SKEWED_SPREAD = 1.5  # sd over mean: an outcome that cannot be negative then has a skewness over 0.8
MANY_LOST_DIGITS = 0.25  # of the lines. A few with no visible variance may just be constant
# Besides their parts, what cell tables and the output of describe() have.
USUAL_EXTRAS = {"notes", "late_rows", "25%", "50%", "75%", "max", *RATIO_COLUMNS}


@check(Stage.CELLS, Note.OUTCOME_NOT_FOUND)
def outcome_not_found(reading: Reading) -> Assessment:
    """The outcome was named, and is no column. That is harmless only in a plain cell table."""
    source, names = reading.source, reading.names
    if names is None or source.options.summary_columns or source.outcome == "outcome":
        return PASSED
    if isinstance(names["mean"], tuple) or stored_outcomes(source.columns):
        return PASSED
    parts = source.columns.spellings(names.values())
    others = [name for name in source.spare_columns if name not in (*parts, *USUAL_EXTRAS)]
    if not any(source.safe.has_kind(name, "biuf") for name in others):
        return PASSED
    return failed(
        f"{source.columns.not_found(source.outcome)} So its lines were read as summaries, from "
        f"{listing(map(show, parts))}. If each row is one unit, correct outcome=. If they are "
        "summaries, leave outcome= out."
    )


@check(Stage.CELLS, Note.DIGITS_LOST)
def lost_digits(reading: Reading) -> Assessment:
    """Warn if rounding has destroyed the variance in a quarter of an experiment's lines."""
    table, lines, lost = reading.table, reading.lines, reading.digits_lost
    if lines is None or lost is None or not lost.any():
        return PASSED
    experiments = Grouping(table.layout.experiments.ids[lines.cell], table.layout.experiments.size)
    share_lost = safe_divide(experiments.sum(lost[lines.row]), 1.0 * experiments.lengths, 0.0)
    cells = table.cells_of(share_lost >= MANY_LOST_DIGITS)
    if not cells.any():
        return PASSED
    message = (
        f"the sums of squares{table.in_groups(cells)} have lost their digits: the outcome's "
        "spread is tiny beside its mean, so its variance is mostly rounding, and the results "
        "cannot be trusted. Give mean= and var=, or subtract a typical value before summing."
    )
    return failed(message, table.about(cells))


@check(Stage.CELLS, Note.LOOKS_LIKE_RATE)
def rate_as_count(reading: Reading) -> Assessment:
    name = (reading.names or {}).get("successes")
    if name is None or not named_like(name, "rate"):
        return PASSED
    column = reading.source.column("successes", name)
    if is_percent(column) or np.nanmax(to_finite(column)) > 100:
        return PASSED
    return failed(
        f"successes={show(name)} was read as a count of units, but is named like a rate. If it is "
        "in percent, then successes = rate / 100 * n."
    )


@check(Stage.CELLS, Note.LOOKS_LIKE_SEM)
def standard_error_as_spread(reading: Reading) -> Assessment:
    name = (reading.names or {}).get("std")
    if name is None or not (named_like(name, "sem") or "error" in str(name).lower()):
        return PASSED
    return failed(
        f"column {show(name)} was read as the spread of single units, but is named like the "
        "standard error of their mean. "
        f"If it is that, use {reading.source.call.text(std=OMIT, sem=name)}."
    )


@check(Stage.EXPERIMENTS, Note.LOOKS_SUMMARISED)
def rows_are_summaries(reading: Reading) -> Assessment:
    """Another column seems to count the units that each row stands for."""
    source, table = reading.source, reading.table
    if reading.names is not None or table.ratios is not None:
        return PASSED
    lines = table.moments.n.max()
    names = [name for name in source.spare_columns if lines <= FEW_LINES or PEOPLE.match(str(name))]
    if lines > MANY_LINES or not names:
        return PASSED
    head = source.safe.at(np.arange(min(MANY_LINES, len(source))))
    y = head.numbers(source.outcome)
    if y is None or not np.any(y * (y - 1)):
        return PASSED
    name = next((name for name in names if _counts_units(head, name, y)), None)
    if name is None:
        return PASSED
    hints = source.advice()
    call = hints.as_summaries()
    fix = hints.wide() or (f"Use {call}." if call else f"Name the parts, with n={show(name)}.")
    message = (
        f"each row was taken for one unit, but the lines look like summaries: column "
        f"{show(name)} seems to count their units. {fix} If the rows are units, pass "
        "ignore='looks_summarised'."
    )
    return failed(message, table.about(table.moments.n > 0))


@check(Stage.EXPERIMENTS, Note.SKEW_UNKNOWN, could_overturn=True)
def unknown_skew(reading: Reading) -> Assessment:
    """There is no third moment, and the means are positive but far below the spread."""
    source, table, cells = reading.source, reading.table, reading.table.moments
    if reading.names is None or source.options.variance_name != "moderated":
        return PASSED
    if not np.isnan(cells.cubes).any() or has_negative_minimum(source, reading.names):
        return PASSED
    total = table.layout.experiments.broadcast_sum
    variance = safe_divide(total(cells.squares), total(cells.df), 0.0)
    mean = safe_divide(total(cells.n * cells.mean), total(cells.n), 0.0)
    suspect = np.isnan(total(cells.cubes)) & (total(1.0 * (cells.mean < 0)) == 0)
    suspect &= (np.sqrt(variance) > SKEWED_SPREAD * mean) & ~_scatter_as_if_normal(table)
    if not suspect.any():
        return PASSED
    message = (
        f"the outcome{table.in_groups(suspect)} looks skewed (no mean is negative, and the "
        "spread is well above the mean), but the summaries have no third moment. On revenue "
        "a 5% test can then reject 14% of true nulls. Make the cells from the rows, with "
        "cells(), or add the third central moment as a column 'm3'."
    )
    return failed(message, table.about(suspect))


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


def _counts_units(head: SafeColumns, name: Hashable, y: Floats) -> bool:
    if not head.has_kind(name, "iuf") or (n := head.numbers(name)) is None:
        return False
    large = np.mean(n >= LARGE_COUNT) >= 0.5 and not has_fractions(n)
    return bool(large and (named_like(name, "n") or is_rate_of(y, n)))
