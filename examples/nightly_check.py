"""A nightly job: store the day's cells, and fail if an arm does harm or the data look wrong.

python examples/nightly_check.py          # 14 simulated nights that pass
python examples/nightly_check.py --harm   # the new arm is worse, so the job exits with 1

Parquet needs PyArrow, which the 'engines' extra installs.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import pandas_bols


def store(rows, path):
    """Add the rows' cells to the file. A night that is run again replaces its own batch."""
    cells = rows.bols.cells(missing="raise")
    if path.exists():
        earlier = pd.read_parquet(path)
        cells = pd.concat([earlier[~earlier["batch"].isin(cells["batch"])], cells])
    draft = path.with_suffix(".tmp")
    cells.to_parquet(draft, index=False)
    draft.replace(path)
    return cells


def check(cells):
    """monitor() is made for nightly looks. The p-values of diagnose() are not, hence its alpha."""
    latest = cells.bols.monitor().groupby("arm").tail(1)
    harmful = latest[latest["conf_high"] < 0]
    assert harmful.empty, f"worse than the control:\n{harmful}"
    checks = cells.bols.diagnose(alpha=0.001)
    assert checks["ok"].all(), f"failed checks:\n{checks[~checks['ok']]}"


if __name__ == "__main__":
    rates = {"control": 0.20, "new": 0.12 if "--harm" in sys.argv else 0.21}
    log = pandas_bols.simulate(rates, outcome="binary", batches=14, batch_size=1000, rng=1)
    with tempfile.TemporaryDirectory() as folder:
        for night, rows in log.groupby("batch"):
            check(store(rows, Path(folder) / "cells.parquet"))
            print(f"night {night}: passed")
