import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from pandas_bols import BolsError
from tests.helpers import ODISHA, make, quiet

matplotlib.use("agg")
every_plot = pytest.mark.parametrize("kind", ["effects", "weights", "allocation", "monitor"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn_text(ax):
    ax.figure.canvas.draw()
    return [text for text in ax.figure.findobj(Text) if text.get_text()]


@every_plot
def test_labels_stay_plain_text(kind):
    df, names = make(arms=3), ["$\\nope{$", "$5 or $10", "_hidden"]
    df = df.assign(arm=np.array(names)[df["arm"]], batch=[f"$\\bad{t}$" for t in df["batch"]])
    options = {} if kind == "allocation" else {"control": names[0]}
    texts = drawn_text(getattr(df.bols.plot, kind)(**options))
    for name in names:
        showing = [text for text in texts if name in text.get_text()]
        assert showing
        assert not any(text.get_parse_math() for text in showing)


@every_plot
def test_the_callers_axes_are_used(df, kind):
    ax = plt.subplots()[1]
    assert getattr(df.bols.plot, kind)(ax=ax) is ax
    assert ax.has_data()
    assert len(plt.get_fignums()) == 1


@quiet
@every_plot
def test_real_data_fit_the_figure(odisha, zozo, kind):
    for ax in (getattr(odisha.bols.plot, kind)(**ODISHA), getattr(zozo.bols.plot, kind)()):
        ax.figure.canvas.draw()
        box, (width, height) = ax.get_tightbbox(), ax.figure.bbox.size
        assert box.x0 >= 0
        assert box.y0 >= 0
        assert box.x1 <= width
        assert box.y1 <= height


@quiet
@every_plot
@pytest.mark.parametrize("rows", ["batch == 1", "arm == batch % 2"])
def test_next_to_no_data(df, kind, rows):
    assert drawn_text(getattr(df.query(rows).bols.plot, kind)())


def test_effects_draws_the_intervals_of_compare(df):
    ax, table = df.bols.plot.effects(ols=True), df.bols.compare()
    drawn = [lines.get_segments()[0][:, 0] for lines in ax.collections]
    np.testing.assert_allclose(drawn, table.loc[[0, 2], ["conf_low", "conf_high"]])
    assert np.isfinite(df.bols.plot.effects(alternative="less").collections[0].get_segments()).all()


def test_areas_follow_the_weights(df):
    sizes = df.bols.plot.weights().collections[-1].get_sizes()
    np.testing.assert_allclose(sizes / sizes.sum(), df.bols.weights()["weight"])


def test_allocation_stacks_the_shares_over_dates(df):
    ax = df.assign(batch=pd.to_datetime(df["batch"], unit="D")).bols.plot.allocation()
    shares = pd.crosstab(df["batch"], df["arm"], normalize="index")
    np.testing.assert_allclose(ax.patches[0].get_data().values, shares[0])
    assert ax.get_xticklabels()[0].get_text() == "1970-01-02"


def test_groups_are_rows_or_are_refused():
    grouped = pd.concat([make(1).assign(g="p"), make(2).assign(g="q")]).groupby("g")
    for ax in (grouped.bols.plot.effects(), grouped.bols.plot.weights()):
        assert [label.get_text() for label in ax.get_yticklabels()] == ["p: 1", "q: 1"]
    for draw in (grouped.bols.plot.allocation, grouped.bols.plot.monitor):
        with pytest.raises(BolsError, match="one experiment"):
            draw()


def test_the_extra_is_named_when_it_is_missing(df, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        df.bols.plot.effects()
