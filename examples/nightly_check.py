"""A nightly job over many experiments: store the day's counts, log every code, and fail on a fault.

python examples/nightly_check.py            # 10 simulated nights that pass
python examples/nightly_check.py --twice    # one night's counts arrive twice, so it exits with 1

Parquet needs PyArrow, which the 'engines' extra installs.
"""

import logging
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import pandas_bols

COUNTS = {"n": "visitors", "successes": "orders"}
log = logging.getLogger("nightly")


def store(counts, path):
    """Add one night to the file, and return all nights. A night that is run again is replaced.

    The lines are stored as they come. So one that is impossible, or is there twice, goes on
    failing its experiment until its night has been mended.
    """
    if path.exists():
        earlier = pd.read_parquet(path)
        counts = pd.concat([earlier[~earlier["batch"].isin(counts["batch"])], counts])
    draft = path.with_suffix(".tmp")
    counts.to_parquet(draft, index=False)
    draft.replace(path)
    return counts


def analyse(counts):
    """The latest look at each experiment, even one that could not be analysed, and the faults."""
    experiments = counts.groupby("experiment").bols.using(**COUNTS, errors="coerce")
    with warnings.catch_warnings():  # each warning is also a code in the notes
        warnings.simplefilter("ignore", pandas_bols.BolsWarning)
        looks, checks = experiments.monitor(), experiments.diagnose()
    latest = looks.groupby(["experiment", "arm"], dropna=False).tail(1)
    for row in latest[latest["notes"] != ""].itertuples():
        log.warning("%s: %s", row.experiment, row.notes)
    return latest, checks[~checks["ok"] & (checks["severity"] == "fault")]


def simulated_counts(experiments=200, nights=10):
    rates, design = {"control": 0.10, "new": 0.105}, {"batches": nights, "batch_size": 1000}
    cells = pandas_bols.simulate_cells(
        rates, outcome="binary", **design, repetitions=experiments, rng=0
    )
    counts = cells.assign(orders=(cells["n"] * cells["mean"]).round())
    counts = counts.rename(columns={"repetition": "experiment", "n": "visitors"})
    return counts[["experiment", "batch", "arm", "visitors", "orders"]]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for night, counts in simulated_counts().groupby("batch"):
            if "--twice" in sys.argv and night == 4:
                counts = pd.concat([counts, counts])
            latest, faults = analyse(store(counts, Path(folder) / "counts.parquet"))
            if len(faults):
                sys.exit(f"night {night}: failed\n{faults[['experiment', 'check', 'detail']]}")
            harmful = (latest["conf_high"] < 0).sum()
            print(
                f"night {night}: passed. {harmful} of {len(latest)} arms are behind their control"
            )
