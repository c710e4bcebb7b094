"""The one pass over the rows.

Rows go by in blocks that fit the processor's cache. Each block gives the sums of the cells
in it, and one row from each cell. Labels are then looked up at those few rows only.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Bools, Floats, Ints, sum_by
from pandas_bols.inputs.parse.columns import Column, Values
from pandas_bols.inputs.parse.labels import factorize, is_text

BLOCK_ROWS = 49_152
ROWS_PER_PART = 64  # blocks grow to keep this ratio, so that their results stay small
LANES = 4  # adding to one sum many times in a row stalls the processor, so a few take turns
HEAD = 256  # rows of a block from which a cheaper coding than hashing is guessed


class Block(NamedTuple):
    """Some rows, divided into parts. The rows of a part share all their labels."""

    rows: slice
    part: Ints  # of each row
    n: Ints  # for each part, its rows
    example: Ints  # and one of them, counted from the block's start

    @classmethod
    def of(cls, rows: slice, part: Ints, size: int) -> "Block":
        n, example = np.bincount(part, minlength=size), np.full(size, -1)
        for head in (min(len(part), 32 * size), len(part)):  # the first rows mostly show every part
            example[part[:head]] = np.arange(head)
            if example[n > 0].min() >= 0:
                break
        return cls(rows, part, n, example)

    @property
    def present(self) -> Ints:
        return np.flatnonzero(self.n)

    def split(self, apart: Bools) -> "Block":
        """Give these rows parts of their own."""
        return Block.of(self.rows, 2 * self.part + apart, 2 * len(self.n))

    def packed(self) -> "Block":
        return self._replace(part=self.part.astype(np.min_scalar_type(len(self.n))))


def blocks(keys: list[Column]) -> Iterator[Block]:
    total = len(keys[0].values)
    lanes = np.arange(BLOCK_ROWS if total >= BLOCK_ROWS else 0) % LANES
    start, length = 0, BLOCK_ROWS
    while start < total:
        rows = slice(start, min(start + length, total))
        part, size = _cell_codes([Column(name, x[rows]) for name, x in keys], rows.stop - start)
        if size <= 2 * LANES and len(part) == len(lanes):
            part *= LANES
            part += lanes
            size *= LANES
        block = Block.of(rows, part, size)
        yield block
        start = rows.stop
        length = max(BLOCK_ROWS, ROWS_PER_PART * int(np.count_nonzero(block.n)))


def power_sums(block: Block, y: Floats) -> Floats:
    """What `from_sums` takes, for each part. One of its own outcomes is the origin."""
    part, size, origin = block.part, len(block.n), y[block.example]
    d = origin.take(part)
    np.subtract(y, d, out=d)
    power = d * d
    first, second = sum_by(d, part, size), sum_by(power, part, size)
    power *= d
    return np.array([origin, block.n, first, second, sum_by(power, part, size)])


def _cell_codes(keys: list[Column], length: int) -> tuple[Ints, int]:
    """A code below the returned size for each row, equal where all keys are equal."""
    cell, size = np.zeros(length, dtype=np.intp), 1
    for name, values in keys:
        codes, low, span = _codes(values, name)
        if span == 1:
            continue
        if size > 1:
            cell *= span
        np.add(cell, codes, out=cell, dtype=np.intp, casting="unsafe")
        if low:
            np.subtract(cell, low, out=cell, dtype=np.intp, casting="unsafe")
        size *= span
        if size > length:  # keep only the combinations that exist
            cell, distinct = pd.factorize(cell)
            size = len(distinct)
    return cell, size


def _codes(values: Values, name: Hashable) -> tuple[Ints, np.intp, int]:
    """Integers that stand for the values, their least, and how many there can be."""
    if isinstance(values, pd.Categorical):
        values = values.codes
    elif isinstance(values.dtype, np.dtype) and values.dtype.kind in "mM":
        values = _in_steps(np.asarray(values).view(np.int64))
    elif is_text(values) and len(values) >= BLOCK_ROWS:
        values = _looked_up(values, name)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biu":
        low, high = values.min(), values.max()
        if int(high) - int(low) < len(values):  # close together, so no hashing is needed
            return values, low, int(high) - int(low) + 1
    codes, distinct = factorize(values, name)
    low = codes.min()
    return codes, low, len(distinct) - int(low)


def _in_steps(times: Ints) -> Ints:
    """Times as a count of steps, if they lie on the grid that the first few show."""
    step = max(int(np.gcd.reduce(times[:HEAD])), 1)
    steps = np.floor_divide(times, step)
    return steps if np.array_equal(steps * step, times) else times


def _looked_up(text: Values, name: Hashable) -> Values:
    """Text as positions among its first few labels, if it has no others."""
    if isinstance(text, pd.arrays.ArrowExtensionArray):
        import pyarrow as pa
        import pyarrow.compute as pc

        array = pa.array(text)
        found = pc.index_in(array, value_set=pc.unique(array[:HEAD]))
        return text if found.null_count else np.asarray(found)
    labels = pd.Index(factorize(text[:HEAD], name).distinct, dtype=object)
    try:
        positions = labels.get_indexer(pd.Index(np.asarray(text), dtype=object))
    except TypeError:  # not text after all: `factorize` says what it is
        return text
    return text if positions.min() < 0 else positions
