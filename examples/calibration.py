"""Print the tables of docs/calibration.md: how often each test rejects the truth.

python examples/calibration.py                      # all tables; about 10 minutes
python examples/calibration.py size --repetitions 2000
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from designs import (
    DESIGNS,
    contextual_bandit,
    experiments,
    greedy,
    missed,
    shape,
    thompson,
    true_effects,
)

import pandas_bols

VARIANCES = ("moderated", "pooled", "hc0", "hc2", "hc3", "homoskedastic")
SEED = 2025


def percent(flags):
    return f"{100 * np.mean(flags):.1f}"


def rejects(result, column="p_value"):
    return percent(result[column].dropna() < 0.05)


def size(repetitions):
    yield "id", "design", "batches x rows", *VARIANCES, "OLS"
    for number, (name, (text, design)) in enumerate(DESIGNS.items()):
        runs = experiments(design, repetitions, SEED + number)
        results = [runs.bols.test(variance=variance) for variance in VARIANCES]
        results.append(runs.bols.compare(variance="pooled").query("method == 'ols'"))
        yield name, text, shape(design), *(percent(missed(r.dropna(), design)) for r in results)


def without_m3(repetitions):
    yield "id", "with `m3`", "without"
    for name in ("A3", "C1", "C4", "D5"):
        design = DESIGNS[name][1]
        cells = pandas_bols.simulate_cells(**design, repetitions=repetitions, rng=SEED)
        results = (t.groupby("repetition").bols.test() for t in (cells, cells.drop(columns="m3")))
        yield name, *(percent(missed(result, design)) for result in results)


def power(repetitions):
    yield "id", "gap", "moderated", "pooled"
    gaps = {"A1": 0.057, "A2": 0.033, "A3": 0.2, "A4": -0.032, "A5": 0.23, "A6": -0.062}
    for name, gap in gaps.items():
        design = DESIGNS[name][1]
        means = design["means"][0] + np.array([0, gap])
        runs = experiments(design | {"means": means}, repetitions, SEED)
        yield name, str(gap), *(rejects(runs.bols.test(variance=v)) for v in VARIANCES[:2])


def looks(repetitions):
    yield (
        "id",
        "`monitor()` ever wrong",
        "width",
        "`stable_effect`",
        "`any_effect`",
        "`arms_differ`",
    )
    for name, (_, design) in DESIGNS.items():
        if name[0] in "ABCD" or name in ("E1", "E2", "E3"):
            runs, effect = experiments(design, repetitions, SEED), true_effects(design)[1]
            monitor, test = runs.bols.monitor(), runs.bols.test()
            ever = missed(monitor, design).groupby([monitor["repetition"], monitor["arm"]]).any()
            final = monitor.groupby(["repetition", "arm"]).tail(1).reset_index()
            width = f"{(width_of(final) / width_of(test)).median():.3f}"
            checks = runs.bols.diagnose(c=effect).groupby("check")
            names = ["stable_effect", "any_effect", "arms_differ"][: 2 if effect else 3]
            rates = [rejects(checks.get_group(check)) for check in names]
            yield name, percent(ever), width, *rates, *[""] * (3 - len(rates))


def width_of(result):
    return result["conf_high"] - result["conf_low"]


def contexts(repetitions):
    yield "design", "plain", "`covariates`", "`propensity`", "width with `covariates`"
    for text, options in {
        "one rule for all": {"by_context": False},
        "one rule for all, effect varies with x": {"by_context": False, "slope_gap": 2},
        "a rule per context": {"by_context": True},
        "a rule per context, effect varies with x": {"by_context": True, "slope_gap": 1},
        "the same, 20 batches, floor 0.1": {
            "by_context": True,
            "slope_gap": 1,
            "floor": 0.1,
            "batches": 20,
        },
    }.items():
        parts = []
        for start in range(0, repetitions, 2000):
            runs = contextual_bandit(min(2000, repetitions - start), SEED + start, **options)
            adjustments = {}, {"covariates": ["x"]}, {"propensity": "p"}
            parts.append([runs.bols.test(**adjustment) for adjustment in adjustments])
        plain, adjusted, weighted = map(pd.concat, zip(*parts, strict=True))
        width = f"{width_of(adjusted).mean() / width_of(plain).mean():.2f}"
        yield text, rejects(plain), rejects(adjusted), rejects(weighted), width


def others(repetitions):
    yield "question", "percent"
    for gap, what in ((0, "Size"), (0.09, "Power at a gap of 0.09")):
        design = greedy([0, gap], 1, 8, [100, 100, 200, 400, 800, 1600, 3200, 6400])
        runs = experiments(design, repetitions, SEED)
        for weights in ("equal", "size"):
            rate = rejects(runs.bols.test(batch_weights=weights))
            yield f'{what}, batches of 100, 100, 200, ... 6400, `batch_weights="{weights}"`', rate
    for rate in (0.5, 0.1, 0.02):
        result = experiments(thompson([rate] * 6, 14, 600), repetitions, SEED).bols.test()
        smallest = result.groupby("repetition").min(numeric_only=True)
        text = f"Any false rejection with Holm, six arms at {rate}, Thompson, 14 x 600"
        yield text, rejects(smallest, "p_adjusted")
    cells = pandas_bols.simulate_cells(**DESIGNS["A1"][1], repetitions=repetitions, rng=SEED)
    daily = (cells[cells["batch"] <= t].groupby("repetition").bols.test() for t in range(1, 26))
    smallest = pd.concat(daily).groupby("repetition").min(numeric_only=True)
    yield "Any false rejection when `test()` is rerun after each of A1's batches", rejects(smallest)


TABLES = {table.__name__: table for table in (size, without_m3, power, looks, contexts, others)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=TABLES, help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--repetitions", type=int, default=20_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pandas_bols.BolsWarning)  # thin data is the point here
    for table in arguments.tables:
        print(f"\n{table}\n")
        for i, row in enumerate(TABLES[table](arguments.repetitions)):
            print(
                "|",
                " | ".join(row),
                "|" + ("\n" + "| --- " * len(row) + "|") * (i == 0),
                flush=True,
            )
