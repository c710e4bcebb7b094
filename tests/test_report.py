import re
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from pandas_bols import BolsWarning
from tests import cases
from tests.helpers import COUNTS, make, quiet


def words(report):
    return " ".join(str(report).split())


def test_the_sentences_say_what_the_frames_do():
    df = cases.spending()
    text = words(df.bols.report())
    effect, lift = (df.bols.test(scale=scale).iloc[0] for scale in ("absolute", "relative"))
    assert (
        f"{effect.estimate:+.3g} (95% interval {effect.conf_low:+.3g} to {effect.conf_high:+.3g})"
        in text
    )
    assert f"a lift of {lift.estimate:+.1%}" in text
    assert "Only arm 'new' could be the best" in text
    assert "every check passed" in text
    assert "Only arm 'control' could be the best (lower" in words(df.bols.report(goal="min"))


def test_not_significant_is_never_called_no_effect():
    text = words(cases.daily().bols.report(**COUNTS))
    assert "is still open" in text
    assert "2 arms could still be the best" in text
    assert not re.search("no effect|no difference|not significant", text, re.I)


def test_warnings_are_given_once_and_shown_with_the_failed_checks():
    df = cases.outlier().assign(outcome=lambda d: d["outcome"].where(d.index > 0))
    with pytest.warns(BolsWarning, match="dropped 1 of") as caught:
        text = words(df.bols.report())
    assert len(caught) == 1
    assert "Dropped 1 of" in text
    assert "Failed checks" in text
    assert "no_outlier" in text


class Page(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_labels_stay_text(df, tmp_path):
    label = "<script>alert('$x$ é')</script>"
    df = df.assign(arm=df["arm"].map({0: "control", 1: label})).rename(columns={"outcome": "<b>"})
    report = df.bols.report(outcome="<b>")
    assert report.to_html(tmp_path / "page.html") == (tmp_path / "page.html").read_text("utf-8")
    page = Page(report.to_html())
    assert not page.tags & {"script", "b", "link"}
    assert label in page.text
    assert [source[:14] for source in page.sources] == ["data:image/png"] * 3
    assert report._repr_html_() in report.to_html()


def test_the_page_needs_no_matplotlib(df, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert {"table", "img"} & Page(df.bols.report().to_html()).tags == {"table"}


@quiet
def test_each_experiment_and_outcome_has_its_section():
    df = pd.concat({"p": make(1), "q": make(2).assign(outcome=np.inf)}, names=["g"])
    report = (
        df.assign(y=np.arange(len(df)) % 2)
        .groupby("g")
        .bols.report(outcome=["outcome", "y"], errors="coerce")
    )
    assert re.findall("Result for (.*)", str(report)) == [
        f"'{g}', '{y}'" for g in "pq" for y in ("outcome", "y")
    ]
    assert "There is no result (bad value)" in Page(report.to_html()).text
