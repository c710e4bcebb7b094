"""Read a frame that has one row per unit, in one pass."""

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import from_sums
from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.arrays.ratios import ratio_sums, stack_ratios
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs import guards
from pandas_bols.inputs.assemble import assemble, labels_at
from pandas_bols.inputs.parse.columns import Column, name_list, normalize_label
from pandas_bols.inputs.parse.labels import id_codes
from pandas_bols.inputs.parse.numbers import block_of, refuse
from pandas_bols.inputs.rows import scan
from pandas_bols.inputs.source import Parts, Source
from pandas_bols.inputs.table import CellTable


class RowValues:
    """The numbers that each row brings."""

    def __init__(self, source: Source) -> None:
        options = source.options
        self.outcome = source.column("outcome", source.outcome)
        names = [options.arm, source.outcome]
        if not isinstance(options.batch, pd.Series | pd.Grouper):
            names.insert(0, options.batch)
        if len(set(map(normalize_label, names))) < len(names):
            raise BolsError(
                f"batch=, arm= and outcome= name {listing(map(show, names))}. "
                "Give three different columns."
            )
        self.denominator = _optional(source, "denominator")
        self.propensity = _optional(source, "propensity")
        if name_list(options.cluster) in ([source.batch.name], [source.arm.name]):
            raise BolsError(
                "cluster= names just the batch or the arm. Name what was "
                "randomised, such as the user."
            )
        ids = [source.column("cluster", name) for name in name_list(options.cluster)]
        self.cluster = id_codes(ids) if ids else None
        self.first_rows: Ints | None = None  # the row that has each unit's covariates: its own
        self.is_ratio = self.denominator is not None

    def y(self, rows: slice) -> tuple[Floats, bool]:
        """The outcomes, and whether none is missing."""
        return block_of(self.outcome, rows)

    def x(self, rows: slice) -> Floats | None:
        return None if self.denominator is None else block_of(self.denominator, rows)[0]

    def p(self, rows: slice) -> Floats | None:
        return None if self.propensity is None else block_of(self.propensity, rows)[0]

    def checked(self, rows: slice) -> tuple[Floats, bool]:
        """As `y`, but NaN for a row that lacks anything else that it needs."""
        (y, complete), gaps = self.y(rows), []
        if self.denominator and (x := self.x(rows)) is not None and not x.min() >= 0:
            refuse(x < 0, x, self.denominator.name, "but a denominator cannot be negative.", rows)
            gaps.append(np.isnan(x))
        if self.propensity and (p := self.p(rows)) is not None and not 0 < p.min() <= p.max() <= 1:
            why = (
                "which is outside (0, 1]. Give each row's probability of the arm it got, not a "
                "percentage or a weight."
            )
            refuse((p <= 0) | (p > 1), p, self.propensity.name, why, rows)
            gaps.append(np.isnan(p))
        if self.cluster is not None and self.cluster[rows].min() < 0:
            gaps.append(self.cluster[rows] < 0)
        return (np.where(np.any(gaps, axis=0), np.nan, y), False) if gaps else (y, complete)


def _optional(source: Source, role: str) -> Column | None:
    name = getattr(source.options, role)
    return None if name is None else source.column(role, name)


def sum_parts(
    source: Source, values: RowValues, kept: list[scan.Block] | None = None
) -> tuple[Ints, Parts]:
    """Sums over the rows that share a block and their labels, and one row of each such part."""
    examples: list[Ints] = []
    sums, ratios = [], []
    for block in source.blocks():
        y, complete = values.checked(block.rows)
        if not complete:
            block = block.split(np.isnan(y))
        present = block.present
        if not examples and len(present) > guards.MAX_ARMS:
            labels_at(
                source, block.example[present]
            )  # refuses an id column before the rest is read
        examples.append(block.example[present] + block.rows.start)
        if values.cluster is None and (x := values.x(block.rows)) is not None:
            ratios.append(ratio_sums(block.part, 1.0 * block.n, y, x).take(present))
        elif values.cluster is None:
            sums.append(scan.power_sums(block, y)[:, present])
        else:  # the clusters are summed later: only the rows' number is needed here
            counts = np.zeros((5, len(present)))
            counts[:2] = y[block.example[present]], block.n[present]
            sums.append(counts)
        if kept is not None:
            kept.append(block.packed())
    if not ratios:
        return np.concatenate(examples), Parts(from_sums(*np.hstack(sums)))
    stacked = stack_ratios(ratios)
    return np.concatenate(examples), Parts(stacked.linearised()._replace(mean=stacked.e), stacked)


def read(source: Source, values: RowValues, keep_rows: bool) -> tuple[CellTable, Ints | None]:
    """The cell table and, if asked for, each row's cell in the smallest integers that do."""
    kept: list[scan.Block] = []
    table, cell_of_part = assemble(source, *sum_parts(source, values, kept if keep_rows else None))
    if not keep_rows:
        return table, None
    cell = np.empty(len(source), dtype=np.min_scalar_type(-len(table.group) - 1))
    for block in kept:
        lookup, present = np.zeros(len(block.n), dtype=cell.dtype), block.present
        lookup[present] = cell_of_part[: len(present)]
        cell_of_part = cell_of_part[len(present) :]
        cell[block.rows] = lookup.take(block.part)
    return table, cell
