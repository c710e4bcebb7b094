"""The one way in: rows, summary lines or an engine's sums to the cell table."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from pandas_bols.arrays.numeric import Bools, Floats, Ints, sum_by
from pandas_bols.arrays.units import Units
from pandas_bols.errors import BolsError
from pandas_bols.inputs import arms, limits
from pandas_bols.inputs.assemble import Assembled, assemble
from pandas_bols.inputs.parse.numbers import check_finite
from pandas_bols.inputs.plan import cells_past_plan
from pandas_bols.inputs.rows.clusters import Clusters, collapse
from pandas_bols.inputs.rows.covariates import read_units
from pandas_bols.inputs.rows.read_rows import (
    ALL_ROWS,
    RowValues,
    cells_of_kept_rows,
    check_call_on_rows,
    sum_parts,
)
from pandas_bols.inputs.rows.sample import Sample, choose_rows, row_numbers
from pandas_bols.inputs.source import Parts, Source
from pandas_bols.inputs.summaries import cumulative, read_lines, totals
from pandas_bols.inputs.summaries.lines import Lines
from pandas_bols.inputs.summaries.read_lines import PartNames
from pandas_bols.inputs.summaries.stored_notes import carry_notes
from pandas_bols.inputs.table import CellTable

T = TypeVar("T")
Sampling: TypeAlias = Literal["none", "some", "all"]  # the rows that the checks get to see


class Timing(NamedTuple):
    """When within their batches the units came. One entry for each set that came together."""

    cell: Ints
    time: Floats  # on any scale
    n: Floats


class Reading(NamedTuple):
    """The cell table, which may have empty cells, and what else the checks can look at."""

    source: Source
    table: CellTable
    timing: Timing | None = None  # with a pd.Grouper
    # Of summaries:
    names: PartNames | None = None
    lines: Lines | None = None
    digits_lost: Bools | None = None  # for each row of the source
    # Of rows:
    sample: Sample | None = None
    values: RowValues | Clusters | None = None
    cell_of_unit: Ints | None = None  # with covariates= or propensity=; -1 if it was dropped
    crossovers: Floats | None = None  # for each cell, its clusters that appear in another arm too

    def once(self, work: "Callable[[Reading], T]") -> T:
        """For work that ignores the outcome's values: outcomes with the same units share it."""
        sampled = b"" if self.sample is None else np.packbits(self.sample.kept).tobytes()
        key = work, self.table.moments.n.tobytes(), sampled
        return self.source.once(key, lambda: work(self))


def read(source: Source, whole: bool, sampling: Sampling = "none") -> Reading:
    """Unless it is `whole`, the source may be just a chunk of its experiments."""
    if source.parts is not None:
        reading = _from_engine(source, source.parts)
    elif names := read_lines.find(source):
        reading = _from_lines(source, names)
    else:
        reading = _from_rows(source, whole, sampling)
    table = reading.table
    if reading.lines is None and table.late_rows is not None and table.late_rows.any():
        table.require_order("a cluster with rows in several batches")
    return reading


def to_compare(reading: Reading) -> tuple[CellTable, Units | None]:
    """The cells that have rows and, with covariates or propensities, their single units."""
    table, cell = reading.table.to_compare(), reading.cell_of_unit
    if cell is None or reading.values is None:
        return table, None
    if table is not reading.table:
        cell = np.append(reading.table.comparable().cumsum() - 1, -1).astype(cell.dtype)[cell]
    return table, read_units(reading.source, table, cell, reading.values)


def _timing(source: Source, rows: Ints, cell: Ints, n: Floats) -> Timing | None:
    if source.periods is None or source.options.cluster is not None or source.options.cumulative:
        return None
    kept = cell >= 0
    return Timing(cell[kept], 1.0 * source.periods.slots(rows[kept]), n[kept])


def _from_engine(source: Source, parts: Parts) -> Reading:
    check_finite(parts.moments.mean, source.outcome)
    rows = np.arange(len(source))
    table, cell = assemble(source, rows, parts)
    crossovers = None
    if parts.crossovers is not None:
        crossovers = sum_by(parts.crossovers[cell >= 0], cell[cell >= 0], len(table.group))
    return Reading(
        source, table, _timing(source, rows, cell, parts.moments.n), crossovers=crossovers
    )


def _from_lines(source: Source, names: PartNames) -> Reading:
    options = source.options
    for option in ("covariates", "propensity", "cluster", "denominator"):
        if option in source.call.options.columns:
            raise BolsError(
                f"{option}= needs one row per unit, and this is a cell table. "
                + _in_place_of(option, source, names)
            )
    carry_notes(source)
    parts, digits_lost = read_lines.read(source, names)
    if options.cumulative and parts.ratios is not None:
        raise BolsError("cumulative=True cannot be used on the cells of a ratio or of clusters.")
    table, cell = assemble(source, np.arange(len(source)), parts, lines=True)
    limits.check_repeated_clusters(table, cell)
    table = replace(table, rival_control=arms.first_listed_arm(table, cell, names))

    lines = Lines.of(Assembled(table, cell), parts.moments)
    if options.cumulative:
        lines = cumulative.last_snapshots(source, lines)
    lines = totals.without_totals(lines, options.cumulative)
    if options.cumulative:
        lines = cumulative.differenced(lines)
    timing = _timing(source, lines.row, lines.cell, lines.moments.n)
    return Reading(source, lines.table, timing, names, lines, digits_lost)


def _in_place_of(option: str, source: Source, names: PartNames) -> str:
    if option in ("denominator", "cluster") and "sum_x" in source.columns:
        return f"If its cells were made with {option}=, leave that out here."
    if option == "denominator" and "successes" in names:
        return (
            "If each unit of the denominator succeeds or not, independently of the others, give "
            "its count as n=, in a call of its own. Otherwise use the rows."
        )
    return "Call the method on the rows that the cells came from."


def _from_rows(source: Source, whole: bool, sampling: Sampling) -> Reading:
    given = source.options.columns
    check_call_on_rows(source.options, source.outcome)
    values = RowValues(source)
    adjusted = whole and ("covariates" in given or "propensity" in given)
    sampled = None
    if sampling != "none":
        sampled = source.once(("rows", sampling), lambda: choose_rows(source, sampling == "all"))
    keep = ALL_ROWS if adjusted or values.cluster is not None else sampled

    scanned = sum_parts(source, values, keep)
    assembled = assemble(source, scanned.example, scanned.parts)
    table = assembled.table
    if (rival := arms.rival_of_categories(source.arm.values, table)) >= 0:
        table = replace(table, rival_control=rival)
    if whole and values.cluster is not None:  # while the table still counts the rows
        limits.check_rows(source, table)
    timing = _timing(source, scanned.example, assembled.cell, scanned.parts.moments.n)
    if keep is None:
        return Reading(source, table, timing)

    cell = cells_of_kept_rows(scanned, assembled)
    if values.cluster is not None:
        table, cell, clusters = _clusters_within_plan(source, table, cell, values, values.cluster)
        sample = None
        if sampled is not None:
            sample = Sample.of(source, sampled, clusters.cells_once(row_numbers(source, sampled)))
        return Reading(
            source,
            table,
            sample=sample,
            values=clusters,
            cell_of_unit=cell if adjusted else None,
            crossovers=clusters.crossovers,
        )
    sample = None
    if sampled is not None:
        sample = Sample.of(source, sampled, cell[sampled] if adjusted else cell)
    return Reading(
        source, table, timing, sample=sample, values=values, cell_of_unit=cell if adjusted else None
    )


def _clusters_within_plan(
    source: Source, table: CellTable, cell: Ints, values: RowValues, ids: Ints
) -> tuple[CellTable, Ints, Clusters]:
    """Where clusters come back, rows after a verdict's plan would change the batches within it."""
    collapsed = collapse(source, table, cell, values, ids)
    if (past := cells_past_plan(source, table)).any():
        past &= table.layout.over_experiment(collapsed[2].late_rows) > 0
        within = np.where(past[cell], -1, cell)
        if past.any() and within.max() >= 0:
            return collapse(source, table, within, values, ids)
    return collapsed
