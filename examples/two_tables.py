"""From two CSV files, exposures and orders, to a decision.

python examples/two_tables.py                            # on made-up files
python examples/two_tables.py exposures.csv orders.csv   # with the columns that are named below
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import pandas_bols


def decide(exposures_path, orders_path):
    exposures, orders = pd.read_csv(exposures_path), pd.read_csv(orders_path)
    users = exposures.bols.attribute(
        orders,
        unit="user_id",
        time="ts",
        window="3D",
        value="amount",
        cap=300,
        batch=pd.Grouper(key="ts", freq="D"),
        arm="variant",
        ignore="window_open",  # of course the last days are still waiting
    )
    experiment = users.bols.using(arm="variant", outcome="converted", control="current")
    segments = experiment.segments("platform")
    print(segments[["platform", "estimate", "p_adjusted", "p_difference"]].round(3), end="\n\n")
    print(experiment.report(title="The new checkout page", outcome=["converted", "amount"]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        paths = sys.argv[1:] or [Path(folder) / name for name in ("exposures.csv", "orders.csv")]
        if not sys.argv[1:]:
            for table, path in zip(pandas_bols.example_tables(), paths, strict=True):
                table.to_csv(path, index=False)
        decide(*paths)
