"""Every public call and option of release b83ceab, as text to evaluate.

To record a release, put its checkout first on the path and run this file:

    PYTHONPATH=path/to/checkout python tests/compatibility/calls_b83ceab.py
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pandas_bols

FOLDER = Path(__file__).parent / "b83ceab"
SAMPLES = ["normal", "binary", "rare", "skewed", "revenue", "gaps"]
VARIANCES = ["moderated", "pooled", "hc0", "hc2", "hc3", "homoskedastic"]
POLICIES = ["thompson", "greedy", "exploration", "elimination", "uniform"]
ADJUSTMENTS = [
    "covariates='x'",
    "covariates=['site']",
    "covariates=['x', 'site']",
    "propensity='p'",
]
ANALYSES = ["test", "weights", "monitor", "diagnose"]
SMALL = "batches=3, batch_size=20, rng=1"

CALLS = [
    *(f"{s}.bols.{m}()" for s in SAMPLES for m in [*ANALYSES, "compare", "cells", "summary"]),
    *(f"{s}.bols.test(variance={v!r})" for s in SAMPLES for v in VARIANCES[1:]),
    *(f"{s}.bols.cells().drop(columns='m3').bols.test()" for s in SAMPLES),
    *(f"gaps.bols.{m}(variance={v!r})" for m in ANALYSES[1:] for v in VARIANCES[1:]),
    *(f"skewed.bols.{m}({a})" for m in ANALYSES for a in ADJUSTMENTS),
    *(f"normal.bols.test({a}, variance={v!r})" for a in ADJUSTMENTS for v in VARIANCES),
    *(f"normal.bols.{m}(0.1, control='b')" for m in [*ANALYSES, "compare"]),
    *(f"normal.bols.{m}(alpha=0.2)" for m in ["test", "compare", "monitor", "diagnose"]),
    *(f"gaps.bols.{m}(batch_weights='size')" for m in ["test", "weights", "compare"]),
    *(f"normal.bols.{m}(variance=dict(control=1, b=2, c=3))" for m in [*ANALYSES, "compare"]),
    *(f"normal.bols.compare(alternative={a!r})" for a in ["greater", "less"]),
    *(f"normal.bols.test(adjust={a!r})" for a in ["bonferroni", "bh", "none", None]),
    *(f"{s}.bols.allocate(99, policy={p!r}, rng=0)" for s in SAMPLES[:2] for p in POLICIES),
    *(f"rows.groupby('sample').bols.{m}()" for m in ["test", "compare", "summary"]),
    "rows.groupby('sample').bols.allocate(50, floor=0.1, rng=0)",
    "normal.bols.allocate(99, policy='greedy', epsilon=0.5, arms=['c', 'b', 'z'], rng=0)",
    "pd.DataFrame().bols.allocate(10, arms=['a', 'b', 'c'], rng=0)",
    "normal.bols.monitor(horizon=4)",
    "normal.bols.test(batch='site', arm='arm', outcome='x', missing='raise')",
    "normal.assign(outcome=normal.outcome.where(normal.x < 1)).bols.test(missing='drop')",
    "binary.groupby(['batch', 'arm']).outcome.agg(k='sum', m='size')"
    ".bols.cells(n='m', successes='k')",
    "pandas_bols.cells(rows, by='sample')",
    *(f"pandas_bols.simulate([0, 1], policy={p!r}, {SMALL})" for p in POLICIES),
    f"pandas_bols.simulate(dict(a=0.2, b=0.6), outcome='binary', floor=0.2, explore=2, {SMALL})",
    f"pandas_bols.simulate([0, 1], sd=[1, 2], policy='greedy', epsilon=0.5, decay=0.5, {SMALL})",
    f"pandas_bols.simulate([1, 2], outcome=lambda r, m, s: r.poisson(m), {SMALL})",
    f"pandas_bols.simulate_cells([0, 1], repetitions=3, {SMALL})",
    f"pandas_bols.monte_carlo([0, 1, 0], repetitions=3, {SMALL})",
    "pandas_bols.monte_carlo([0, 1], repetitions=3, c=0.1, alpha=0.1, alternative='less', "
    f"variance='pooled', batch_weights='size', progress=False, {SMALL})",
    f"pandas_bols.power(dict(sd=[1, 2]), means=[0, 1, 0.5], repetitions=50, {SMALL})",
]


def make_rows():
    """Six small experiments. In 'skewed' and 'revenue' one arm's variance drifts."""
    rng, parts = np.random.default_rng(0), {}
    for name in SAMPLES:
        arms = ["control", "b", "c"][: 3 if name in ("normal", "gaps") else 2]
        cell = np.arange(5 * len(arms)).repeat(rng.integers(25, 90, 5 * len(arms)))
        batch, arm = np.divmod(rng.permutation(cell), len(arms))
        x, n, drift = rng.normal(size=len(cell)), len(cell), 1 + 0.4 * batch * arm
        outcome = {
            "normal": 0.2 * arm + x + (1 + arm) * rng.normal(size=n),
            "binary": rng.random(n) < 0.3 + 0.05 * arm,
            "rare": rng.random(n) < 0.015,
            "skewed": 5 + x * arm / 2 + drift * (rng.gamma(6, 0.5, n) - 3),
            "revenue": (rng.random(n) < 0.3) * rng.lognormal(0, 0.5 * drift),
            "gaps": (batch != 3) * rng.normal(size=n),
        }[name]
        part = pd.DataFrame(
            {"batch": batch + 1, "arm": np.take(arms, arm), "outcome": 1.0 * outcome}
        )
        part = part.assign(x=x, site=rng.choice(list("nsw"), n), p=rng.uniform(0.2, 0.9, n))
        if name == "gaps":
            part = part.query("(batch > 1 or arm != 'c') and (batch != 2 or arm != 'control')")
            part = part.drop(part.query("batch == 5 and arm == 'b'").index[1:])
        parts[name] = part.round(3)
    return pd.concat(parts, names=["sample"]).reset_index("sample")


def namespace():
    rows = pd.read_csv(FOLDER / "rows.csv")
    samples = {name: part.drop(columns="sample") for name, part in rows.groupby("sample")}
    return {"pd": pd, "pandas_bols": pandas_bols, "rows": rows, **samples}


def as_lists(frame):
    return {name: [_plain(value) for value in frame[name].tolist()] for name in frame}


def _plain(value):
    if pd.isna(value):
        return None
    return str(value) if isinstance(value, pd.Timestamp) else value


def record(folder, calls, names, stored):
    """Write what the calls return, and the cell tables that are `stored` under their names."""
    lines = (f"{json.dumps(call)}: {json.dumps(as_lists(eval(call, names)))}" for call in calls)
    (folder / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, call in stored.items():
        eval(call, names).to_csv(folder / f"{name}.csv", index=False)
        eval(call, names).to_parquet(folder / f"{name}.parquet", index=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pandas_bols.BolsWarning)
    make_rows().to_csv(FOLDER / "rows.csv", index=False)
    names = namespace()
    record(FOLDER, CALLS, names, {"cells": "rows.groupby('sample').bols.cells()"})
