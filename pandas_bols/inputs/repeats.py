"""Look for a column of ids that repeat within an arm: the rows are then not independent units."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Floats, Ints, safe_divide, sum_by
from pandas_bols.arrays.segments import Segments
from pandas_bols.errors import BolsError
from pandas_bols.inputs.parse.columns import Column
from pandas_bols.inputs.parse.labels import compact, id_codes
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.table import CellTable

MANY_IDS = 20  # that repeat; fewer, or no more than the cells, are levels of some trait
LEAST_REPEATS = 0.05  # of the rows; fewer move a standard error by under 5%
LEAST_EXPECTED = 10  # changes of arm, if repeats drew their arms afresh, to tell that they do not
STAYS = 0.25  # of those changes, at most, for ids that keep their arm


class Repeats(NamedTuple):
    """One entry per experiment."""

    column: list[Hashable]  # None where no column is like that
    ids: Floats  # how many of them repeat


def repeated_ids(source: Source, table: CellTable, cell: Ints) -> Repeats | None:
    """None if the frame has no other columns to look at."""
    used = source.columns.spellings([*source.options.column_names, *source.groups.names])
    spare = [name for name in source.columns.names if name not in used]
    if not spare:
        return None
    found = Repeats([None] * table.layout.experiments.size, np.zeros(table.layout.experiments.size))
    for name in spare:
        ids = _as_ids(source, name)
        if ids is not None and (known := (ids >= 0) & (cell >= 0)).any():
            count = _staying(table, cell[known].astype(np.intp), ids[known])
            for experiment in np.flatnonzero(count > found.ids):
                found.column[experiment] = name
                found.ids[experiment] = count[experiment]
    return found


def _as_ids(source: Source, name: Hashable) -> Ints | None:
    try:
        values = source.column("cluster", name).values
        if values.dtype.kind in "bmM" or (
            values.dtype.kind == "f" and (pd.Series(values[:1000]) % 1 > 0).any()
        ):
            return None
        return id_codes([Column(name, values)])
    except (BolsError, NotImplementedError):  # nested values, or two columns of one name
        return None


def _staying(table: CellTable, cell: Ints, ids: Ints) -> Floats:
    """For each experiment, the ids that repeat, if they are many and keep their arms; else 0."""
    layout, n = table.layout, table.moments.n
    experiment, size = layout.experiments.ids[cell], layout.experiments.size
    ids = compact(experiment * (ids.max() + 1) + ids)
    users = Segments(ids, int(ids.max()) + 1)
    repeat = np.flatnonzero(users.example[ids] != np.arange(len(ids)))
    home_arm, away = layout.arms.ids[cell[users.example[ids[repeat]]]], cell[repeat]
    home = layout.find_cells(layout.batches.ids[away], home_arm)
    chance = 1 - (home >= 0) * safe_divide(n, layout.over_batch(n), 0.0)[home]
    expected, changes = (sum_by(x, experiment[repeat], size) for x in (chance, home != away))
    repeating = np.bincount(experiment[users.example[users.lengths > 1]], minlength=size)
    many = repeating > np.maximum(MANY_IDS, layout.experiments.lengths)
    many &= np.bincount(
        experiment[repeat], minlength=size
    ) >= LEAST_REPEATS * layout.experiments.sum(n)
    return np.asarray(
        1.0 * repeating * (many & (expected >= LEAST_EXPECTED) & (changes <= STAYS * expected))
    )
