"""What release b83ceab returned and stored. Only here is the code compared with its own output."""

import json

import pandas as pd
import pytest

from tests.compatibility.calls import CALLS, FOLDER, as_lists, namespace
from tests.helpers import quiet

RELEASED = json.loads((FOLDER / "results.json").read_text())
NAMES = namespace()


def holds(result, released):
    assert list(result)[: len(released)] == list(released)
    found = as_lists(result)
    for column, values in released.items():
        close = [pytest.approx(v, rel=1e-9, abs=1e-12) if type(v) is float else v for v in values]
        assert found[column] == close, column


@quiet
@pytest.mark.parametrize("call", CALLS)
def test_a_released_call_returns_what_it_did(call):
    result, released = eval(call, NAMES), RELEASED[call]
    if "diagnose" in call:
        result = result[result["check"].isin(released["check"])]
        if call.startswith(("normal", "gaps")):  # corrected: with 3 arms it depended on the control
            kept = (result["check"] != "arms_differ").to_numpy()
            result, released = result[kept], as_lists(pd.DataFrame(released)[kept])
    holds(result, released)


@quiet
@pytest.mark.parametrize(("read", "name"), [(pd.read_csv, "csv"), (pd.read_parquet, "parquet")])
def test_a_format_1_cell_table_opens_whole(read, name):
    stored = read(FOLDER / f"cells.{name}").groupby("sample")
    holds(stored.bols.cells(), RELEASED["pandas_bols.cells(rows, by='sample')"])
    holds(stored.bols.test(), RELEASED["rows.groupby('sample').bols.test()"])
