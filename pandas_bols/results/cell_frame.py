"""The cell table as a frame. Users store it, so its columns never change meaning."""

import numpy as np
import pandas as pd

from pandas_bols.inputs.table import CellTable
from pandas_bols.moments import ratio
from pandas_bols.results.study import tidy


def cell_frame(table: CellTable) -> pd.DataFrame:
    table = table.take(table.moments.n > 0)
    moments = table.moments
    columns = {
        "batch": table.batch.distinct.take(table.batch.codes),
        "arm": table.arm.distinct.take(table.arm.codes),
        "n": moments.n.astype(np.int64),
        "mean": moments.mean,
        "var": moments.variance,
        "m3": ratio(moments.cubes, moments.n),
    }
    return tidy(table, table.group, columns)
