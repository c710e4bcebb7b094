"""Some rows with their cells, for the checks that look at columns which the call does not name."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from pandas_bols.arrays.numeric import Ints, has_fractions
from pandas_bols.errors import BolsError
from pandas_bols.inputs.parse.columns import Column, Values
from pandas_bols.inputs.parse.labels import id_codes
from pandas_bols.inputs.parse.numbers import to_floats
from pandas_bols.inputs.rows.read_rows import ALL_ROWS, Kept
from pandas_bols.inputs.source import Source
from pandas_bols.notes import Note

USE_THE_SAMPLE = (Note.UNITS_REPEAT, Note.SPLIT_MOVES, Note.UNBALANCED)
LEAST_ROWS = 20_000  # a frame of up to this many rows is looked at whole
# Among k sqrt(N) of N rows, ids that each appear twice form about k^2 / 2 pairs.
ROWS_PER_ROOT = 16
GROUPED_ROWS, GROUPED_SHARE = 500_000, 0.1  # many experiments need more, since each is judged alone


def choose_rows(source: Source, everything: bool) -> Kept:
    """None if there is nothing to look at. The draw is seeded, so a call repeats exactly."""
    total = len(source)
    if not (source.spare_columns or (everything and source.options.covariates is not None)):
        return None
    if not everything and all(map(source.notes.ignores, USE_THE_SAMPLE)):
        return None
    size = max(LEAST_ROWS, ROWS_PER_ROOT * total**0.5)
    if source.groups.columns:
        size = max(size, GROUPED_ROWS, GROUPED_SHARE * total)
    if everything or total <= size:
        return ALL_ROWS
    gaps = np.random.default_rng(0).geometric(size / total, int(1.1 * size))
    rows = gaps.cumsum() - 1
    return np.asarray(rows[rows < total])


@dataclass(frozen=True)
class Sample:
    source: Source
    rows: Ints
    cell: Ints
    share: float  # of all rows
    _codes: dict[Hashable, Ints | None] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Source, chosen: Ints | slice, cell: Ints) -> "Sample":
        rows = np.arange(len(source)) if isinstance(chosen, slice) else chosen
        kept = cell >= 0
        return cls(source, rows[kept], cell[kept].astype(np.intp), len(rows) / len(source))

    def _column(self, name: Hashable) -> Values:
        source = self.source
        return (
            source.spare(name)
            if name in source.spare_columns
            else source.column("covariates", name).values
        )

    def values(self, name: Hashable) -> Values:
        values = self._column(name)
        return values if len(self.rows) == len(values) else values.take(self.rows)

    def codes(self, name: Hashable) -> Ints | None:
        """A number for each value, or -1 for a missing one. None for a column of measurements."""
        if name not in self._codes:
            self._codes[name] = self._code(name)
        return self._codes[name]

    def _code(self, name: Hashable) -> Ints | None:
        head = self._column(name)[:1000]
        kind = head.dtype.kind
        if (
            not len(self.rows)
            or kind in "bm"
            or (kind == "f" and has_fractions(to_floats(head, name)))
        ):
            return None
        try:
            return id_codes([Column(name, self.values(name))])
        except (BolsError, NotImplementedError):  # nested values
            return None
