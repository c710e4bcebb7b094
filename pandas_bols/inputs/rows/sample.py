"""Some units with their cells, for the checks that look at covariates and at spare columns."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pandas_bols.arrays.numeric import Bools, Floats, Ints
from pandas_bols.inputs.parse.safe_columns import SafeColumns
from pandas_bols.inputs.rows.read_rows import ALL_ROWS, Kept
from pandas_bols.inputs.source import Source

LEAST_ROWS = 20_000  # a frame of up to this many rows is looked at whole
# Among k sqrt(N) of N rows, ids that each appear twice form about k^2 / 2 pairs.
ROWS_PER_ROOT = 16
GROUPED_ROWS, GROUPED_SHARE = 500_000, 0.1  # many experiments need more, since each is judged alone


def choose_rows(source: Source, everything: bool) -> Kept:
    """None if there is nothing to look at. The draw is seeded, so a call repeats exactly."""
    total = len(source)
    if not source.spare_columns and source.options.covariates is None:
        return None
    size = max(LEAST_ROWS, ROWS_PER_ROOT * total**0.5)
    if source.groups.columns:
        size = max(size, GROUPED_ROWS, GROUPED_SHARE * total)
    if everything or total <= size:
        return ALL_ROWS
    gaps = np.random.default_rng(0).geometric(size / total, int(1.1 * size))
    rows = gaps.cumsum() - 1
    return np.asarray(rows[rows < total])


def row_numbers(source: Source, chosen: Ints | slice) -> Ints:
    return np.arange(len(source)) if isinstance(chosen, slice) else chosen


class Sample(NamedTuple):
    columns: SafeColumns  # at the chosen rows. All outcomes of a call share them
    kept: Bools  # those of the chosen rows that are units of this outcome
    rows: Ints  # of the source, for each unit
    cell: Ints
    share: float  # of all rows that were chosen

    @classmethod
    def of(cls, source: Source, chosen: Ints | slice, cell: Ints) -> "Sample":
        """`cell` has the cell of each chosen row, or -1 if it is no unit."""
        rows, kept = row_numbers(source, chosen), cell >= 0
        columns = source.safe
        if not isinstance(chosen, slice):
            columns = source.once("sample", lambda: source.safe.at(rows))
        return cls(columns, kept, rows[kept], cell[kept].astype(np.intp), len(rows) / len(source))

    def codes(self, name: Hashable) -> Ints | None:
        codes = self.columns.codes(name)
        return codes if codes is None or len(codes) == len(self.rows) else codes[self.kept]

    def numbers(self, name: Hashable) -> Floats | None:
        numbers = self.columns.numbers(name)
        return None if numbers is None else numbers[self.kept]
