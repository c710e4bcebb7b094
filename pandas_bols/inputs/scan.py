"""The one pass over the rows.

Rows go by in blocks that fit the processor's cache. Each block gives the sums of the cells
in it, and one row from each cell. Labels are then looked up at those few rows only.
"""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from pandas_bols.inputs.columns import Values
from pandas_bols.inputs.labels import factorize, is_text
from pandas_bols.inputs.numbers import LARGEST, check_finite, to_floats
from pandas_bols.moments import Floats, Ints, sum_by

Column = tuple[Hashable, Values]

BLOCK_ROWS = 49_152
ROWS_PER_CELL = 64  # blocks grow to keep this ratio, so that their results stay small
LANES = 4
HEAD = 256  # rows of a block from which a cheaper coding than hashing is guessed


def scan(keys: list[Column], outcome: Column) -> Iterator[tuple[Ints, Floats]]:
    """Yield, block by block, a row of each cell and, as five rows, what `from_sums` takes.

    Rows with no outcome come as cells of their own, with a NaN mean.
    """
    name, values = outcome
    lanes = np.arange(min(len(values), BLOCK_ROWS)) % LANES
    start, length = 0, BLOCK_ROWS
    while start < len(values):
        block = slice(start, start + length)
        y = to_floats(values[block], name)
        cell, size = _cell_codes([(key, column[block]) for key, column in keys], len(y))
        if size <= 8 and len(y) == len(lanes):
            # Adding to one sum many times in a row stalls the processor: take turns over a few.
            cell *= LANES
            cell += lanes
            size *= LANES
        if not -LARGEST <= y.min() <= y.max() <= LARGEST:
            check_finite(y, name)
            cell, size = cell * 2 + np.isnan(y), size * 2
        rows, sums = _block_sums(cell, size, y)
        yield rows + start, sums
        start += length
        length = max(BLOCK_ROWS, ROWS_PER_CELL * len(rows))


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


def _block_sums(cell: Ints, size: int, y: Floats) -> tuple[Ints, Floats]:
    n = np.bincount(cell, minlength=size)
    present = np.flatnonzero(n)
    row = np.full(size, -1)
    for head in (min(len(y), 32 * size), len(y)):  # the first rows nearly always show every cell
        row[cell[:head]] = np.arange(head)
        if row[present].min() >= 0:
            break
    origin = y[row]
    d = origin.take(cell)
    np.subtract(y, d, out=d)
    power = d * d
    first, second = sum_by(d, cell, size), sum_by(power, cell, size)
    power *= d
    return row[present], np.array([origin, n, first, second, sum_by(power, cell, size)])[:, present]
