import pandas as pd
import pytest

from pandas_bols import BolsError
from tests.helpers import METHODS, call, make, quiet, same

NAMES = {"batch": "day", "arm": "page", "outcome": "spend"}


@pytest.fixture
def df():
    return make(arms=3).rename(columns=NAMES)


@quiet
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_each_method_takes_the_defaults_that_it_knows(df, method, grouped):
    data = df.assign(g=df.index % 2).groupby("g") if grouped else df
    named = data.bols.using(**NAMES, control=0, planned=4).using(goal="max")
    own = {"planned": 4} if method in ("monitor", "decide") else {}
    stand_in = type("Frame", (), {"bols": named})
    pd.testing.assert_frame_equal(call(stand_in, method), call(data, method, **NAMES, **own))


def test_a_call_overrides_and_nothing_sticks(df):
    named = df.bols.using(**NAMES, control=2, c=1)
    same(named.test(), df.bols.test(1, **NAMES, control=2))
    same(named.test(0.5, control=1), df.bols.test(0.5, **NAMES, control=1))
    with pytest.raises(BolsError, match="no column"):
        df.bols.test()


def test_plots_and_the_report_take_them(df):
    named = df.bols.using(**NAMES, control=2, title="Pages")
    assert str(named.report()).startswith("Pages")
    assert "spend against arm 2" in named.plot.effects().get_xlabel()


def test_a_mistake_shows_at_once(df):
    with pytest.raises(TypeError, match="Did you mean 'outcome'"):
        df.bols.using(outcom="spend")
    with pytest.raises(BolsError, match="alternative"):
        df.bols.using(alternative="bigger")
