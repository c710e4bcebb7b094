"""The methods, keywords and cell tables that release 4d1ab8c added, as text to evaluate.

To record them, put that release's checkout first on the path and run this file:

    PYTHONPATH=path/to/checkout:. python tests/compatibility/calls_4d1ab8c.py
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pandas_bols
from tests.compatibility import calls_b83ceab
from tests.compatibility.calls_b83ceab import SAMPLES, SMALL, VARIANCES, record

FOLDER = Path(__file__).parent / "4d1ab8c"
QUESTIONS = ["best", "pairs", "means"]
METHODS = [*QUESTIONS, "test", "weights", "compare", "diagnose", "cells", "summary"]
UNITS = ["denominator='orders'", "cluster='user'", "cluster='user', denominator='orders'"]
ADJUSTED = ["covariates='x'", "propensity='p'", "covariates=['x', 'site'], propensity='p'"]
COUNTS = "n='shown', successes='hits'"
DAYS = "batch=pd.Grouper(key='ts', freq='D')"
STORED = {
    "ratio": "log.groupby('g').bols.cells(denominator='orders')",
    "clusters": "log.groupby('g').bols.cells(cluster='user')",
    "outcomes": "log.groupby('g').bols.cells(outcome=['outcome', 'x'], denominator='orders')",
}

CALLS = [
    *(f"{s}.bols.{m}()" for s in SAMPLES for m in QUESTIONS),
    *(f"normal.bols.{m}(variance={v!r})" for m in QUESTIONS for v in VARIANCES[1:]),
    *(f"{s}.bols.test(scale='relative')" for s in SAMPLES),
    *(f"log.bols.{m}({u})" for m in METHODS for u in UNITS),
    *(f"log.bols.test({u}, variance={v!r})" for u in UNITS for v in VARIANCES[1:]),
    *(
        f"log.bols.{m}({a}, variance={v!r})"
        for m in ["test", "means"]
        for a in [*ADJUSTED, "covariates=['gappy', 'city']", f"{UNITS[2]}, {ADJUSTED[2]}"]
        for v in ["moderated", "pooled", "hc2"]
    ),
    *(f"log.bols.test({a}, scale='relative', variance='hc3')" for a in ADJUSTED),
    *(f"normal.bols.{m}(simultaneous=True)" for m in ["test", "pairs", "means", "monitor"]),
    *(f"normal.bols.{m}(goal='min')" for m in ["best", "summary"]),
    *(f"skewed.bols.summary(drift={d!r})" for d in [True, False, "auto"]),
    *(f"gaps.bols.test(batch_weights='efficient', floor={f})" for f in [0, 0.1]),
    *(f"normal.bols.monitor(planned={t}, variance={v!r})" for t in [3, 9] for v in VARIANCES[:2]),
    *(f"log.bols.cells({b})" for b in [DAYS, "batch=log.ts.dt.day", DAYS.replace("'D'", "'2D'")]),
    *(call.replace(".bols.cells", ".bols.test") for call in STORED.values()),
    *STORED.values(),
    "normal.bols.contrast({'new': {'b': 0.5, 'c': 0.5, 'control': -1}, 'b': {'b': 1}}, 0.1)",
    "normal.bols.allocate(99, floor={'control': 0.3}, goal='min', drift=True, rng=0)",
    "skewed.bols.monitor(0.1, planned=5, scale='relative', alternative='less', variance='hc2')",
    "log.bols.test(outcome=['outcome', 'orders'])",
    f"counts.bols.test({COUNTS})",
    f"totals.bols.test({COUNTS}, cumulative=True)",
    f"counts.bols.test({COUNTS}, cumulative=False)",
    "counts.bols.test(n='shown', sum='hits', sum_squares='hits')",
    "normal.groupby(['batch', 'arm']).outcome.describe().bols.test()",
    "normal.bols.cells().eval('s = var ** 0.5').bols.test(n='n', mean='mean', std='s')",
    "log.assign(outcome=log.outcome / log.g).groupby('g').bols.test(errors='coerce')",
    "pandas_bols.cells(log, by='g', cluster='user')",
    "pandas_bols.BolsAccessor(normal).test()",
    *(f"normal.bols.report(goal='min').{f}" for f in ["test", "effects", "lifts", "best", "cells"]),
    "normal.bols.report().checks",
    f"pandas_bols.power(means=[0, 1], repetitions=50, planned=True, variance='pooled', {SMALL})",
    f"pandas_bols.monte_carlo([0, 1], repetitions=3, batch_weights='efficient', {SMALL})",
    "pandas_bols.sample_size([0, 0.5], batches=3, repetitions=200, rng=1)",
]


def make_log():
    """Two experiments whose users come back, with traits, orders and times."""
    rng, n = np.random.default_rng(0), 1200
    user, day = rng.integers(500, size=n), rng.integers(4, size=n)
    x, orders = rng.normal(size=n), rng.integers(1, 4, n)
    columns = {
        "g": user // 250,
        "batch": day + 1,
        "arm": np.where(user % 5 < 2, "control", "new"),
        "outcome": orders * rng.gamma(3, 2, n) + x + 4,
        "user": user,
        "orders": orders,
        "x": x,
        "gappy": np.where(rng.random(n) < 0.2, np.nan, x),
        "site": rng.choice(list("nsw"), n),
        "city": [f"c{i}" for i in rng.zipf(1.5, n) % 30],
        "p": np.where(user % 5 < 2, 0.4, 0.6) + rng.uniform(-0.1, 0.1, n),
        "second": day * 86_400 + rng.integers(86_400, size=n),
    }
    return pd.DataFrame(columns).round(3)


def namespace():
    names, log = calls_b83ceab.namespace(), pd.read_csv(FOLDER / "log.csv")
    log["ts"] = pd.Timestamp("2026-03-02") + pd.to_timedelta(log.pop("second"), "s")
    cells = names["binary"].groupby(["batch", "arm"])["outcome"]
    counts = cells.agg(shown="size", hits="sum").reset_index()
    totals = counts.assign(**counts.groupby("arm")[["shown", "hits"]].cumsum())
    return names | {"log": log, "counts": counts, "totals": totals}


if __name__ == "__main__":
    warnings.simplefilter("ignore", pandas_bols.BolsWarning)
    make_log().to_csv(FOLDER / "log.csv", index=False)
    record(FOLDER, CALLS, namespace(), STORED)
