"""Each real engine gives the cells of the pandas path."""

import sys
import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import pandas_bols
from pandas_bols import BolsError, BolsWarning
from tests.helpers import make, same


@pytest.fixture(scope="module")
def dask_cluster():
    from dask.distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(processes=True, **options) as cluster, Client(cluster):
        yield


@pytest.fixture(scope="module")
def spark():
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield session
    session.stop()


ENGINES = [
    "pyarrow",
    "polars",
    "lazy",
    "duckdb",
    "dask",
    pytest.param("spark", marks=pytest.mark.spark),
]


@pytest.fixture(params=ENGINES)
def engine(request):
    """A function from an Arrow table to the engine's own frame."""
    if request.param == "dask":
        import dask.dataframe as dd

        request.getfixturevalue("dask_cluster")
        return lambda table: dd.from_pandas(table.to_pandas(), npartitions=3)
    if request.param == "spark":
        return request.getfixturevalue("spark").createDataFrame
    return {
        "pyarrow": lambda table: table,
        "polars": pl.from_arrow,
        "lazy": lambda table: pl.from_arrow(table).lazy(),
        "duckdb": duckdb.from_arrow,
    }[request.param]


def arrow(df, **columns):
    return pa.table({name: pa.array(df[name]) for name in df} | columns)


def agree(engine, table, **options):
    """The same cells and the same warnings as from pandas."""
    results = []
    for frame in (engine(table), table.to_pandas()):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cells = pandas_bols.cells(frame, **options)
        results.append((cells, [str(w.message) for w in caught if w.category is BolsWarning]))
    (found, said), (expected, expected_said) = results
    assert type(found) is pd.DataFrame
    assert said == expected_said
    assert found.iloc[:, :-3].to_numpy().tolist() == expected.iloc[:, :-3].to_numpy().tolist()
    same(found, expected, ["mean"], rtol=1e-14)
    same(found, expected, ["var", "m3"])
    return found


def test_groups_and_names_that_clash_with_our_own(engine):
    df = pd.concat([make(1).assign(y="p"), make(2, arms=3).assign(y="q")])
    df = df.set_axis(["Key1", "origin", "d", "y"], axis=1)
    cells = agree(engine, arrow(df), by="y", batch="key1", arm="origin", outcome="d")
    same(cells.groupby("y").bols.test()[:1], make(1).bols.test())


def test_nulls_and_nan(engine, df):
    row = np.arange(len(df))
    outcome = pa.array(df["outcome"].where(row % 11 > 0).to_numpy(), mask=row % 13 == 0)
    arm = pa.array(
        np.array(["control", "new", "New "])[df["arm"] * (1 + (row < 9))], mask=row % 17 == 0
    )
    batch = pa.array(df["batch"].where(row % 19 > 0).to_numpy(), mask=row % 23 == 0)
    table = arrow(df, outcome=outcome, arm=arm, batch=batch)
    agree(engine, table)
    with pytest.raises(BolsError, match="missing values"):
        pandas_bols.cells(engine(table), missing="raise")


def test_a_cell_with_no_outcome_at_all(engine, df):
    agree(engine, arrow(df.assign(outcome=df["outcome"].where(df["batch"] != 2))))


@pytest.mark.parametrize("gaps", [False, True])
def test_boolean_outcomes(engine, df, gaps):
    outcome = pa.array(df["outcome"].to_numpy() > 2, mask=(df.index % 9 == 0) & gaps)
    agree(engine, arrow(df, outcome=outcome))


def test_yes_and_no(engine, df):
    words = (df["outcome"] > 2).map({True: " Yes", False: "no"}).where(df.index % 9 > 0)
    agree(engine, arrow(df.assign(outcome=words)))


def test_near_1e9_and_constant_cells(engine, df):
    df["outcome"] = (1e9 + df["outcome"]).where(df["batch"] > 1, 0.1)
    assert agree(engine, arrow(df))["var"][:2].tolist() == [0, 0]


def test_categories_and_times(engine, df):
    arm = pa.array(np.array(["a", "b"])[df["arm"]]).dictionary_encode()
    cells = pandas_bols.cells(
        engine(arrow(df.assign(batch=pd.to_datetime(df["batch"], unit="D")), arm=arm))
    )
    same(cells.bols.test(control="a"), df.bols.test())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(outcome=d["outcome"].where(d.index > 0, np.inf)), "infinite"),
        (lambda d: d.assign(outcome="high"), "Cast it to a number"),
        (lambda d: d.rename(columns={"arm": "group"}), "no column 'arm'"),
        (lambda d: d[:0], "empty"),
    ],
)
def test_errors(engine, df, change, message):
    with pytest.raises(BolsError, match=message):
        pandas_bols.cells(engine(arrow(change(df))))


def test_polars_enums_keep_their_order_and_categoricals_are_text():
    df = make(arms=3)
    frame = pl.from_pandas(df.assign(arm=df["arm"].map({0: "z", 1: "a", 2: "m"})))
    for dtype, order in ((pl.Enum(["m", "z", "a"]), "mza"), (pl.Categorical, "amz")):
        assert "".join(pandas_bols.cells(frame.cast({"arm": dtype}))["arm"][:3]) == order


def test_what_is_not_a_frame():
    with pytest.raises(BolsError, match="cannot read a list"):
        pandas_bols.cells([1, 2])


def test_the_extra_is_named_when_it_is_missing(df, monkeypatch):
    monkeypatch.setitem(sys.modules, "narwhals.stable.v2", None)
    with pytest.raises(ImportError, match="'engines' extra"):
        pandas_bols.cells(arrow(df))
