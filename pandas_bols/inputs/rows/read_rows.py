"""Read a frame that has one row per unit, in one pass."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import from_sums
from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.arrays.ratios import RatioSums, ratio_sums, stack_ratios
from pandas_bols.arrays.threads import map_blocks
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs import limits
from pandas_bols.inputs.assemble import Assembled, labels_at
from pandas_bols.inputs.parse.columns import Column, normalize_label
from pandas_bols.inputs.parse.labels import id_codes
from pandas_bols.inputs.parse.numbers import as_numeric, block_of, refuse
from pandas_bols.inputs.rows import scan
from pandas_bols.inputs.rows.scan import Block
from pandas_bols.inputs.source import Parts, Source
from pandas_bols.options import Options, name_list

# The rows whose cells are wanted: none, some in rising order, or ALL_ROWS.
Kept: TypeAlias = Ints | slice | None
ALL_ROWS = slice(None)


class RowValues:
    """The numbers that each row brings."""

    def __init__(self, source: Source, whole_columns: bool = True) -> None:
        """Formatted numbers, such as money, can be read only from `whole_columns`."""

        def numbers(role: str, name: Hashable) -> Column:
            return as_numeric(source.column(role, name), formatted=whole_columns)

        options = source.options
        if source.outcome is None:  # the rows are only counted
            self.outcome = Column(None, np.broadcast_to(False, len(source)))
        else:
            self.outcome = numbers("outcome", source.outcome)
        self.denominator, self.propensity = (
            None if (name := getattr(options, role)) is None else numbers(role, name)
            for role in ("denominator", "propensity")
        )
        ids = [source.column("cluster", name) for name in name_list(options.cluster)]
        self.cluster = id_codes(ids) if ids else None
        self.first_rows: Ints | None = None  # the row that has each unit's covariates: its own
        self.is_ratio = self.denominator is not None
        self.has_outcome_only = not (ids or self.denominator or self.propensity)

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


def check_call_on_rows(options: Options, outcome: Hashable) -> None:
    """What no engine can do with rows."""
    if options.cumulative:
        raise BolsError(
            "cumulative=True is for summary lines, and these were read as one row per unit. "
            "Name the counts too, with n= and successes=, or with n=, mean= and var=."
        )
    names = [options.arm, outcome]
    if not isinstance(options.batch, pd.Series | pd.Grouper | None):
        names.insert(0, options.batch)
    if len(set(map(normalize_label, names))) < len(names):
        raise BolsError(
            f"batch=, arm= and outcome= name {listing(map(show, names))}. "
            "Give three different columns."
        )
    if name_list(options.cluster) in ([options.columns.get("batch")], [options.arm]):
        raise BolsError(
            "cluster= names just the batch or the arm. Name what was randomised, such as the user."
        )


class ScannedBlock(NamedTuple):
    """One entry for each part that has rows."""

    example: Ints
    sums: Floats | RatioSums  # what `from_sums` takes, unless there is a denominator
    kept: Ints  # the part of each row that was asked for


class ScannedRows(NamedTuple):
    example: Ints  # a row of each part
    parts: Parts
    kept: list[ScannedBlock]


def _sum_block(source: Source, values: RowValues, keep: Kept, rows: slice) -> ScannedBlock:
    part, size = source.coded(rows)
    sums: Floats | RatioSums
    ones = scan.zeros_and_ones(values.outcome.values[rows]) if values.has_outcome_only else None
    if ones is not None:
        block, sums = scan.counted_sums(part, size, ones)
    else:
        y, complete = values.checked(rows)
        if not complete:  # the incomplete rows get parts of their own
            part, size = 2 * part + np.isnan(y), 2 * size
        block = Block.of(part, size)
        if values.cluster is not None:  # they are summed later: only the rows' number is needed
            sums = np.vstack([y[block.example], block.n, np.zeros((3, size))])
        elif (x := values.x(rows)) is not None:
            sums = ratio_sums(part, 1.0 * block.n, y, x)
        else:
            sums = scan.power_sums(block, y)

    present = np.flatnonzero(block.n)
    kept = part[:0].copy()
    if keep is not None:
        position = (np.cumsum(block.n > 0) - 1).astype(np.min_scalar_type(size))
        if isinstance(keep, slice):
            kept = position.take(part)
        else:
            first, last = np.searchsorted(keep, [rows.start, rows.stop])
            kept = position.take(part.take(keep[first:last] - rows.start))
    sums = sums.take(present) if isinstance(sums, RatioSums) else sums[:, present]
    return ScannedBlock(block.example[present] + rows.start, sums, kept)


def sum_parts(source: Source, values: RowValues, keep: Kept = None) -> ScannedRows:
    """Sums over the rows that share a block and their labels."""
    work, total = partial(_sum_block, source, values, keep), len(source)
    blocks = [work(slice(0, min(scan.BLOCK_ROWS, total)))]
    if len(blocks[0].example) > limits.MAX_ARMS:
        labels_at(source, blocks[0].example)  # refuses a column of ids before the rest is read
    length = max(scan.BLOCK_ROWS, scan.ROWS_PER_PART * len(blocks[0].example))
    blocks += map_blocks(work, scan.BLOCK_ROWS, total, length)

    example = np.concatenate([block.example for block in blocks])
    sums: list[Any] = [block.sums for block in blocks]
    if not isinstance(sums[0], RatioSums):
        return ScannedRows(example, Parts(from_sums(*np.concatenate(sums, axis=1))), blocks)
    ratios = stack_ratios(sums)
    return ScannedRows(example, Parts(ratios.linearised()._replace(mean=ratios.e), ratios), blocks)


def cells_of_kept_rows(scanned: ScannedRows, assembled: Assembled) -> Ints:
    """In the smallest integers that do. A row that was dropped has -1."""
    cell = assembled.cell.astype(np.min_scalar_type(-len(assembled.table.group) - 1))
    starts = np.cumsum([0, *(len(block.example) for block in scanned.kept)])
    pairs = zip(starts, scanned.kept, strict=False)
    return np.concatenate([cell[start:].take(block.kept) for start, block in pairs])
