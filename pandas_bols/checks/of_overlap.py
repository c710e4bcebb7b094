"""Lines that may count the same units more than once."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.moments import is_binary
from pandas_bols.arrays.numeric import Bools, Floats, safe_divide
from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.errors import show
from pandas_bols.inputs.advice.suggest import named_like
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.summaries.cumulative import previous_moments
from pandas_bols.inputs.summaries.totals import (
    UNLIKELY,
    chance_in_all,
    margin,
    named_like_total,
    total_lines,
)
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import Note

# Evidence for running totals, as a log likelihood ratio: see `_evidence_of_running_totals`.
CLEAR_EVIDENCE = 3.5  # which under 1% of true ramp-ups reach
LEAST_NEW_SHARE = 0.1  # earlier units may still change, so means never move less than this implies
LEAST_SHARED_COUNT = 20  # below this, the lines of a cell often have one count by chance


@check(Stage.CELLS, Note.LINES_REPEATED)
def repeated_lines(reading: Reading) -> Assessment:
    """Batches in which every line has an exact twin, as when a day is appended twice."""
    table, lines = reading.table, reading.lines
    if lines is None or len(lines.cell) <= len(table.group):
        return PASSED
    n, mean, squares = lines.moments.n, lines.moments.mean, lines.moments.squares
    twin = pd.DataFrame({"cell": lines.cell, "n": n, "mean": mean, "squares": squares})
    same_sum = np.where(
        is_binary(lines.moments) | (squares == 0), _equal_by_chance(squares), UNLIKELY**2
    )
    batches = Grouping(table.layout.batches.ids[lines.cell], table.layout.batches.size)
    counts_vary = batches.broadcast_sum(1.0 * (n != n[batches.example][batches.ids])) > 0
    of_pair = same_sum * np.where(counts_vary & (squares > 0), _equal_by_chance(n), 1.0)
    is_twin = twin.duplicated(keep=False).to_numpy()
    repeated = chance_in_all(batches, is_twin, np.sqrt(of_pair), n > 0) < UNLIKELY
    if not repeated.any():
        return PASSED
    message = (
        f"every line of {table.describe_batches(batches.ids[repeated])} appears more than once. "
        "Repeated lines add up, so if they are the same units, use drop_duplicates() first."
    )
    return failed(message, table.about(lines.cells.sum(repeated) > 0))


def _equal_by_chance(variance: Floats) -> Floats:
    """The chance that two counts with this variance are equal."""
    return np.minimum(safe_divide(1.0, np.sqrt(4 * np.pi * variance), 1.0), 1.0)


@check(Stage.CELLS, Note.LINES_SHARE_UNITS)
def a_line_for_each_goal(reading: Reading) -> Assessment:
    """Another column tells a cell's lines apart, and is named like a goal or repeats the count."""
    source, table, lines = reading.source, reading.table, reading.lines
    if lines is None or len(lines.cell) <= len(table.group):
        return PASSED
    cells, n, experiments = lines.cells, lines.moments.n, table.layout.experiments
    several, first_n = cells.lengths > 1, n[cells.example]
    one_count = (cells.sum(n != first_n[lines.cell]) == 0) & (first_n >= LEAST_SHARED_COUNT)
    shared = (experiments.sum(several & ~one_count) == 0) & (experiments.sum(several) >= 2)
    # Segments of a designed experiment can be equal too, but then all counts are.
    designed = experiments.sum(first_n != first_n[experiments.example][experiments.ids]) == 0
    for name in source.spare_columns:
        could_name_goals = source.safe.has_kind(name, "O") or named_like(name, "goal")
        if name in (reading.names or {}).values() or not could_name_goals:
            continue
        suspect = shared & ~(designed & named_like(name, "trait")) | named_like(name, "goal")
        if not suspect.any() or (codes := source.safe.codes(name)) is None:
            continue
        level = codes[lines.row]
        differs = cells.sum(level != level[cells.example][lines.cell]) > 0
        if (with_goals := differs & table.cells_of(suspect)).any():
            message = (
                f"each batch and arm{table.in_groups(with_goals)} has a line for each "
                f"{show(name)}, and they seem to be of the same units. They were added up, which "
                f"counts those units again. Group by {show(name)} too, or select one, unless they "
                "are separate units."
            )
            return failed(message, table.about(with_goals))
    return PASSED


@check(Stage.EXPERIMENTS, Note.LOOKS_LIKE_TOTAL)
def total_rows(reading: Reading) -> Assessment:
    """Rows that are there twice, the second time under a batch or an arm that stands for all."""
    return _possible_totals(reading) if reading.lines is None else PASSED


@check(Stage.CELLS, Note.LOOKS_LIKE_TOTAL)
def total_lines_kept(reading: Reading) -> Assessment:
    return PASSED if reading.lines is None else _possible_totals(reading)


def _possible_totals(reading: Reading) -> Assessment:
    """What may be a total and was kept: rows always are, and lines unless it is certain."""
    table, lines, options = reading.table, reading.lines, reading.source.options
    if table.ratios is not None or options.cumulative or table.notes.ignores(Note.TOTALS_DROPPED):
        return PASSED
    likely = margin(table, by_arm=True).likely | margin(table, by_arm=False).likely
    if lines is not None:
        likely |= lines.cells.sum(total_lines(lines).likely) > 0
    if likely.any():
        message = (
            f"the rows of {table.describe_cell(int(likely.argmax()))}, and of others like it, add "
            "up to just what the other rows do. They were kept. If they repeat them, remove them."
        )
        return failed(message, table.about(likely))
    if lines is None or not (named := named_like_total(table.batch) & (table.moments.n > 0)).any():
        return PASSED
    message = (
        f"{table.describe_batches(table.layout.batches.ids[named])} is named like a total, but "
        "is not the sum of the other lines, so it was kept. If it is a total, remove it."
    )
    return failed(message, table.about(named))


@check(Stage.CELLS, Note.LOOKS_CUMULATIVE)
def running_totals(reading: Reading) -> Assessment:
    evidence = _evidence_of_running_totals(reading)
    if evidence is None or not (cells := evidence.table.cells_of(evidence.clear)).any():
        return PASSED
    message = (
        f"the lines{evidence.table.in_groups(cells)} look like running totals: every arm's count "
        "only grows, and its mean hardly moves. Read as separate batches, they give p-values that "
        f"are far too small. Use {reading.source.call.text(cumulative=True)}, or cumulative=False "
        "if traffic really grew."
    )
    return failed(message, evidence.table.about(cells))


@check(Stage.CELLS, Note.MAY_BE_CUMULATIVE)
def possibly_running_totals(reading: Reading) -> Assessment:
    """A short series cannot be told from a ramp-up."""
    evidence = _evidence_of_running_totals(reading)
    if evidence is None or not (faint := evidence.faint & ~evidence.clear).any():
        return PASSED
    return failed("", evidence.table.about(evidence.table.cells_of(faint)))


class Evidence(NamedTuple):
    table: CellTable  # without empty cells
    clear: Bools  # for each of its experiments
    faint: Bools


def _evidence_of_running_totals(reading: Reading) -> Evidence | None:
    """Whether every arm's count only grows, and its mean moves too little for fresh units.

    From n to m units, a mean moves with a variance in proportion to 1 / n + 1 / m if they are
    fresh, and to 1 / n - 1 / m in a running total. The gaps between arms are judged too, since a
    drifting level can hide this in the means.
    """
    table, unsaid = reading.table, reading.source.options.cumulative is None
    if (
        reading.lines is None
        or reading.source.outcome is None
        or not unsaid
        or table.ratios is not None
        or not table.moments.n.any()
    ):
        return None
    table = table if table.moments.n.all() else table.take(table.moments.n > 0)
    layout, now, (before, follows) = table.layout, table.moments, previous_moments(table)
    experiments, batches = layout.experiments, layout.batch_experiments
    fewer_successes = is_binary(now) & (now.n * now.mean < before.n * before.mean - 0.5)
    shrinks = experiments.sum((now.n < before.n) | fewer_successes) > 0
    size, steps = layout.batches.sum(now.n), batches.lengths - 1
    grows = batches.sum(layout.batches.sum(follows & (now.n > before.n)) > 0)
    candidate = ~shrinks & (grows >= 2) & (grows > steps / 2)
    if not candidate.any():
        return None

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
    return Evidence(table, candidate & (best > CLEAR_EVIDENCE), candidate & steady & (best > 0))
