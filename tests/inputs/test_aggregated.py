import io

import numpy as np
import pandas as pd
import pytest

from pandas_bols import BolsError, BolsWarning
from tests.helpers import make, quiet, same

# A cell table as users have stored it (format 1). Every later release must open it.
FORMAT_1 = """batch,arm,n,mean,var,m3
2024-05-01,control,4,2.0,4.666666666666667,4.5
2024-05-01,new,1,3.0,,0.0
2024-05-02,control,3,2.0,1.0,0.0
2024-05-02,new,3,5.0,4.0,0.0
"""


@quiet
def test_a_stored_cell_table_opens_whole():
    rows = pd.DataFrame(
        {
            "batch": ["2024-05-01"] * 5 + ["2024-05-02"] * 6,
            "arm": ["control"] * 4 + ["new"] + ["control"] * 3 + ["new"] * 3,
            "outcome": [0, 1, 2, 5, 3, 1, 2, 3, 3, 5, 7],
        }
    )
    stored = pd.read_csv(io.StringIO(FORMAT_1))
    pd.testing.assert_frame_equal(stored.bols.cells(), stored)
    pd.testing.assert_frame_equal(rows.bols.cells(), stored)
    same(stored.bols.test(), rows.bols.test())


def counts_of(df):
    return df.groupby(["batch", "arm"])["outcome"].agg(shown="size", clicks="sum").reset_index()


def test_counts_agree_with_rows():
    df = make(binary=True, arms=3)
    counts = counts_of(df)
    counts.loc[len(counts)] = [9, 7, 0, 0]  # an arm that was never shown
    cells = counts.bols.cells(n="shown", successes="clicks")
    pd.testing.assert_frame_equal(cells, df.bols.cells())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": "shown"}, "go together"),
        ({"n": "clicks", "successes": "shown"}, "swapped"),
        ({"n": "shown", "successes": "rate"}, "not a count"),
        ({"n": "views", "successes": "clicks"}, "no column 'views'"),
    ],
)
def test_bad_counts(options, message):
    with pytest.raises(BolsError, match=message):
        counts_of(make(binary=True)).eval("rate = clicks / shown").bols.cells(**options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"var": -1}, "negative"),
        ({"n": 2.5}, "not a count"),
        ({"mean": np.inf}, "infinite"),
        ({"n": 0}, "no rows"),
    ],
)
def test_bad_cells(df, change, message):
    with pytest.raises(BolsError, match=message):
        df.bols.cells().assign(**change).bols.test()


@pytest.mark.parametrize("column", ["mean", "var"])
def test_an_incomplete_cell_counts_as_its_rows(df, column):
    cells = df.bols.cells()
    cells.loc[:1, column] = np.nan
    with pytest.warns(BolsWarning, match=f"dropped {sum(df['batch'] == 1)} of"):
        same(cells.bols.test(), df.query("batch > 1").bols.test())
