"""Read tables whose rows are already totals: counts, and stored cell tables."""

from collections.abc import Hashable

import numpy as np

from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.columns import Columns
from pandas_bols.inputs.numbers import to_finite
from pandas_bols.moments import Bools, Floats, Moments, from_counts, is_binary


def is_cell_table(columns: Columns, outcome: Hashable) -> bool:
    return outcome not in columns and all(name in columns for name in ("n", "mean", "var"))


def read_counts(columns: Columns, n: Hashable, successes: Hashable) -> Moments:
    if n is None or successes is None:
        raise BolsError(
            "n= and successes= go together. Name both, as in "
            "df.bols.cells(n='impressions', successes='clicks')."
        )
    trials, hits = _counts(columns, "n", n), _counts(columns, "successes", successes)
    _refuse(hits > trials, hits, successes, f"more than {show(n)} in that row. Are they swapped?")
    return _with_gaps(from_counts(trials, hits), np.isnan(hits))


def read_cells(columns: Columns) -> Moments:
    n = _counts(columns, "n", "n")
    mean, var = (to_finite(columns.get(name, name), name) for name in ("mean", "var"))
    _refuse(var < 0, var, "var", "a negative variance. Give each cell's sample variance.")
    squares = np.where(n > 1, var * (n - 1), 0.0)
    cells = Moments(n, mean, np.zeros(len(n)), squares, np.full(len(n), np.nan))
    given = n * to_finite(columns.get("m3", "m3"), "m3") if "m3" in columns else cells.cubes
    implied = np.where(is_binary(cells), from_counts(n, n * mean).cubes, np.nan)
    implied[(n <= 2) | (squares == 0)] = 0.0
    cells = cells._replace(cubes=np.where(np.isnan(given), implied, given))
    return _with_gaps(cells, np.isnan(mean) | np.isnan(squares))


def _counts(columns: Columns, role: str, name: Hashable) -> Floats:
    counts = to_finite(columns.get(role, name), name)
    bad = (counts < 0) | (counts % 1 > 0)
    _refuse(bad, counts, name, "which is not a count. Give whole numbers, not rates or weights.")
    return counts


def _refuse(bad: Bools, values: Floats, name: Hashable, why: str) -> None:
    if bad.any():
        raise BolsError(f"column {show(name)} holds {values[bad][0]:g}, {why}")


def _with_gaps(cells: Moments, gap: Bools) -> Moments:
    """Mark incomplete rows with a NaN mean. A row that counts nothing lacks nothing."""
    unknown = np.isnan(cells.n)
    mean = np.where(cells.n == 0, 0.0, np.where(gap | unknown, np.nan, cells.mean))
    return cells._replace(n=np.where(unknown, 1.0, cells.n), mean=mean)
