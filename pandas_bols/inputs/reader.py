"""The one way in: rows, summary lines or an engine's sums to the cell table."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.numeric import Ints, sum_by
from pandas_bols.arrays.units import Units
from pandas_bols.errors import BolsError
from pandas_bols.inputs import guards
from pandas_bols.inputs.assemble import assemble
from pandas_bols.inputs.parse.numbers import check_finite
from pandas_bols.inputs.rows import clusters, read_rows
from pandas_bols.inputs.rows.covariates import read_units
from pandas_bols.inputs.source import Parts, Source
from pandas_bols.inputs.summaries import cumulative, read_lines, totals
from pandas_bols.inputs.table import CellTable


class Reading(NamedTuple):
    table: CellTable
    units: Units | None = None  # with covariates= or propensity=
    cell_of_row: Ints | None = None  # -1 for a row that was dropped


def read_cells(source: Source) -> CellTable:
    """The cells of what may be just a chunk of an experiment."""
    return _read(source, whole=False).table


def read_experiments(source: Source, keep_rows: bool = False) -> Reading:
    """The cells to compare. What cannot be a batched experiment is refused."""
    table, units, cell_of_row = _read(source, whole=True, keep_rows=keep_rows)
    return Reading(table.to_compare(), units, cell_of_row)


def _read(source: Source, whole: bool, keep_rows: bool = False) -> Reading:
    if source.parts is not None:
        return Reading(_from_engine(source, source.parts))
    if names := read_lines.find(source):
        return Reading(_from_lines(source, names, whole))
    return _from_rows(source, whole, keep_rows)


def _from_engine(source: Source, parts: Parts) -> CellTable:
    check_finite(parts.moments.mean, source.outcome)
    table, cell = assemble(source, np.arange(len(source)), parts)
    if parts.crossovers is not None:
        crossovers = sum_by(parts.crossovers[cell >= 0], cell[cell >= 0], len(table.group))
        guards.check_clusters(source, table, crossovers)
    return table


def _from_lines(source: Source, names: read_lines.PartNames, whole: bool) -> CellTable:
    for option in ("covariates", "propensity", "cluster", "denominator"):
        if option in source.options.columns:
            raise BolsError(
                f"{option}= needs one row per unit, and this is a cell table. "
                "Call the method on the rows that the cells came from."
            )
    parts, digits_lost = read_lines.read(source, names)
    table, cell = assemble(source, np.arange(len(source)), parts, lines=True)
    guards.warn_of_lost_digits(table, cell, digits_lost)
    guards.check_repeated_clusters(table, cell)
    table = replace(table, rival_control=guards.first_listed_arm(table, cell, names))
    if source.options.cumulative:
        table = cumulative.last_snapshots(table, parts.moments, cell, source.times)
    elif whole:
        totals.warn_of_repeated_lines(table, parts.moments, cell)
    table = totals.without_totals(table, parts.moments, cell, source.options.cumulative)
    if source.options.cumulative:
        table = cumulative.differenced(table)
    elif source.options.cumulative is None:
        cumulative.warn_of_running_totals(source, table)
    if whole and source.options.variance_name == "moderated":
        guards.warn_of_unknown_skew(table, read_lines.has_negative_minimum(source, names))
    return table


def _from_rows(source: Source, whole: bool, keep_rows: bool) -> Reading:
    options, given = source.options, source.options.columns
    if options.cumulative:
        raise BolsError(
            "cumulative=True is for summary lines, and these were read as one row per unit. "
            "Name the counts too, with n= and successes=, or with n=, mean= and var=."
        )
    adjusted = "covariates" in given or "propensity" in given
    values = read_rows.RowValues(source)
    table, cell = read_rows.read(source, values, keep_rows or adjusted or "cluster" in given)
    if whole:
        guards.check_rows(source, table)
        totals.warn_of_total_rows(table)
    table = replace(table, rival_control=guards.rival_of_categories(source, table))
    units: read_rows.RowValues | clusters.Clusters = values
    if cell is not None and values.cluster is not None:
        table, cell, units = clusters.collapse(source, table, cell, values, values.cluster)
    if cell is None or not whole:
        return Reading(table)
    if not table.moments.n.all():
        kept = table.comparable()
        table = table.take(kept)
        cell = np.append(kept.cumsum() - 1, -1).astype(cell.dtype)[cell]
    adjusting = read_units(source, table, cell, units) if adjusted else None
    return Reading(table, adjusting, cell if units is values else None)
