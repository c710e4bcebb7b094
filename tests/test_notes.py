"""A note reaches the warning, the column of notes, diagnose() and the report."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from pandas_bols import BolsError, BolsWarning
from pandas_bols.notes import Kind, Note
from tests import cases
from tests.helpers import COUNTS, METHODS, ROOT, call, codes_of, make, quiet


@pytest.fixture
def grouped():
    gappy = make(1, arms=3).assign(outcome=lambda d: d["outcome"].mask(d.index < 3))
    parts = {"a": make(0, arms=3), "b": gappy, "c": make(2, arms=3).assign(outcome=np.inf)}
    return pd.concat(parts, names=["g"]).reset_index("g").groupby("g")


def test_a_warning_has_its_code_even_from_another_process(df):
    with pytest.warns(BolsWarning) as caught:
        df.bols.test(floor=0.1)
    assert pickle.loads(pickle.dumps(caught[0].message)).code == "floor_unused"


@quiet
@pytest.mark.parametrize("method", METHODS)
def test_with_coerce_every_method_has_every_code(grouped, method):
    notes = call(grouped, method, errors="coerce").groupby("g")["notes"].agg(",".join)
    assert ["rows_dropped" in codes for codes in notes] == [False, True, False]
    assert notes["c"] == "bad_value"


@quiet
@pytest.mark.parametrize("method", ["test", "monitor", "diagnose"])
def test_a_failed_experiment_keeps_its_row_through_a_saved_cell_table(grouped, method):
    stored = pd.read_csv(io.StringIO(grouped.bols.cells(errors="coerce").to_csv(index=False)))
    result = call(stored.groupby("g"), method, errors="coerce")
    assert result.query("g == 'c'")["notes"].item() == "bad_value"


@quiet
def test_ignore_turns_off_a_step_that_drops_lines():
    df = cases.total_lines()
    assert codes_of(lambda: df.bols.cells(**COUNTS)) == ["totals_dropped"]
    assert df.bols.cells(**COUNTS, ignore="totals_dropped")["n"].sum() == df["visitors"].sum()


def test_ignore_takes_only_codes_of_warnings(df):
    with pytest.raises(BolsError, match="split_moves"):
        df.bols.test(ignore="split_move")
    with pytest.raises(BolsError, match="is an error"):
        df.bols.test(ignore=["few_events", "bad_value"])


def test_the_manual_lists_every_code_under_its_kind():
    page = (ROOT / "docs" / "checks.md").read_text(encoding="utf-8")
    tables = page.split("## Every code")[1].split("\n## ")[0].split("\n### ")[1:]
    for kind, table in zip(Kind, tables, strict=True):
        notes = [note for note in Note if note.kind is kind]
        assert table.count("\n| `") == len(notes)
        assert [note for note in notes if f"| `{note.code}` | {note.meaning}" not in table] == []
