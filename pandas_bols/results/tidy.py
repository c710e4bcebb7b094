"""From arrays back to a frame with the user's labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, show
from pandas_bols.inputs.table import CellTable
from pandas_bols.moments import Ints, safe_divide


def tidy(table: CellTable, groups: Ints, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A new plain frame, with the group keys first."""
    for name in table.keys:
        if name in columns:
            raise BolsError(
                f"the group key {show(name)} is also a column of the result. Group by what tells "
                f"experiments apart, under another name: df.rename(columns={{{show(name)}: ...}})."
            )
    keys: dict[Any, Any] = {name: values.take(groups) for name, values in table.keys.items()}
    return pd.DataFrame({**keys, **columns}, copy=False)


def cell_frame(table: CellTable) -> pd.DataFrame:
    """The cell table as a frame. Users store it, so its columns never change meaning."""
    table = table.take(table.moments.n > 0)
    moments = table.moments
    columns = {
        "batch": table.batch.distinct.take(table.batch.codes),
        "arm": table.arm.distinct.take(table.arm.codes),
        "n": moments.n.astype(np.int64),
        "mean": moments.mean,
        "var": moments.variance,
        "m3": safe_divide(moments.cubes, moments.n),
    }
    return tidy(table, table.group, columns)
