"""The designs on which the tests are calibrated, as arguments of `pandas_bols.simulate`."""

import numpy as np
import pandas as pd

import pandas_bols


def revenue(rng, mean, sd):
    """80% zeros, else lognormal(0, 1.5), scaled to the mean."""
    buys = rng.random(len(mean)) < 0.2
    y = np.zeros(len(mean))
    y[buys] = rng.lognormal(0, 1.5, buys.sum()) / (0.2 * np.exp(1.5**2 / 2))
    return mean * y


def counts(rng, mean, sd):
    return rng.poisson(mean)


def heavy_tails(rng, mean, sd):
    return mean + sd * rng.standard_t(3, len(mean))


def greedy(means, sd, batches, size, outcome="normal"):
    shape = {"batches": batches, "batch_size": size}
    return {"means": means, "sd": sd, "outcome": outcome, "policy": "greedy", "floor": 0, **shape}


def thompson(means, batches, size, outcome="binary"):
    return {"means": means, "outcome": outcome, "batches": batches, "batch_size": size}


wave = np.sin(np.arange(25) / 2)[:, None]
odd = np.arange(20) % 2 == 1
day_8 = (np.arange(20) == 7)[:, None]
doubling = 25 * 2 ** np.arange(8)

DESIGNS = {
    "A1": ("greedy, sd 1 and 1", greedy([1, 1], 1, 25, 500)),
    "A2": ("Thompson, 0.5 and 0.5", thompson([0.5, 0.5], 25, 500)),
    "A3": ("greedy, sd 4 and 1", greedy([1, 1], [4, 1], 25, 500)),
    "A4": ("Thompson, 0.7 and 0.4", thompson([0.7, 0.4], 25, 500)),
    "A5": ("greedy, sd 2 and 1", greedy([1, 1], [2, 1], 50, 50)),
    "A6": ("Thompson, 0.7 and 0.5", thompson([0.7, 0.5], 50, 50)),
    "B1": ("greedy, sd 2 and 1", greedy([1, 1], [2, 1], 10, 10)),
    "B2": ("Thompson, 0.5 and 0.5", thompson([0.5, 0.5], 10, 10)),
    "B3": ("Thompson, 0.7 and 0.5", thompson([0.7, 0.5], 10, 20)),
    "C1": ("Thompson, 0.02 and 0.02", thompson([0.02, 0.02], 25, 500)),
    "C2": ("Thompson, 0.02 and 0.03", thompson([0.02, 0.03], 25, 500)),
    "C3": ("Thompson, 0.005 and 0.005", thompson([0.005, 0.005], 7, 1000)),
    "C4": ("greedy, revenue", greedy([1, 1], 1, 20, 500, revenue)),
    "D1": ("greedy, sd 2 and 1, means move", greedy(2 * wave + [0, 0], [2, 1], 25, 200)),
    "D2": ("Thompson, rates move, 0.02 to 0.18", thompson(0.08 * wave + [0.1, 0.1], 25, 500)),
    "D3": (
        "greedy, both sds rise sixfold",
        greedy([1, 1], np.linspace([1, 0.5], [6, 3], 25), 25, 200),
    ),
    "D4": (
        "greedy, small batches 3 times as noisy",
        greedy([1, 1], np.outer(1 + 2 * odd, [2, 1]), 20, np.where(odd, 100, 2000)),
    ),
    "D5": (
        "greedy, one sd rises, one falls",
        greedy([1, 1], np.linspace([0.5, 2], [3, 1], 20), 20, 500),
    ),
    "E1": ("Thompson, three arms at 0.1", thompson([0.1] * 3, 15, 300)),
    "E2": ("Thompson, six arms at 0.02", thompson([0.02] * 6, 14, 1000)),
    "E3": ("greedy, six arms, sd 0.5 to 3", greedy([0] * 6, [1, 2, 3, 1, 0.5, 1], 10, 120)),
    "E4": ("Thompson, 0.97 and 0.97", thompson([0.97, 0.97], 20, 300)),
    "E5": ("Thompson, 0.95 and 0.99", thompson([0.95, 0.99], 20, 300)),
    "E6": ("Thompson, 0.1 and 0.1", thompson([0.1, 0.1], 3, 300)),
    "E7": ("Thompson, 0.05 and 0.05, ramp-up", thompson([0.05, 0.05], 8, doubling)),
    "E8": ("greedy, one day 10 times as noisy", greedy([0, 0], 9 * day_8 + [1, 1], 20, 100)),
    "E9": ("Thompson, 0.02, one day at 0.3", thompson(0.28 * day_8 + [0.02, 0.02], 20, 300)),
    "E10": (
        "Thompson, rates rise, 0.005 to 0.06",
        thompson(np.linspace([0.005] * 2, 0.06, 20), 20, 400),
    ),
    "E11": ("Thompson, 0.01 and 0.01", thompson([0.01, 0.01], 60, 60)),
    "E12": ("Thompson, revenue", thompson([1, 1], 10, 400, revenue)),
    "F1": ("greedy, revenue, means 1 and 1.25", greedy([1, 1.25], 1, 12, 800, revenue)),
    "F2": ("Thompson, Poisson, means 1, 1 and 1.2", thompson([1, 1, 1.2], 12, 150, counts)),
    "F3": ("greedy, Student t(3), scales 1 and 3", greedy([0, 0.2], [1, 3], 8, 60, heavy_tails)),
    "F4": (
        "exploration sampling, four arms near 0.04",
        thompson([0.04, 0.04, 0.03, 0.05], 10, 800) | {"policy": "exploration"},
    ),
    "F5": (
        "elimination, three arms, 0.3 to 0.4",
        thompson([0.35, 0.3, 0.4], 12, 300) | {"policy": "elimination"},
    ),
}


def true_effects(design):
    """Each arm's mean less the control's. It is the same in every batch."""
    means = np.atleast_2d(design["means"])[0]
    return means - means[0]


def shape(design):
    sizes = np.unique(design["batch_size"])
    rows = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
    return f"{design['batches']} x {rows}"


def experiments(design, repetitions, seed):
    """Many runs of a design, grouped and ready for `.bols`."""
    cells = pandas_bols.simulate_cells(**design, repetitions=repetitions, rng=seed)
    return cells.groupby("repetition")


def missed(result, design):
    """Whether each row's interval misses the true effect, which is to reject the truth."""
    truth = true_effects(design)[result["arm"]]
    return (result["conf_low"] > truth) | (result["conf_high"] < truth)


def contextual_bandit(repetitions, seed, *, by_context, slope_gap=0, floor=0.15, batches=10):
    """Greedy experiments, 200 rows a batch, with no average effect. x explains half the variance.

    With `by_context`, units with x above and below 0 each have a greedy rule of their own.
    """
    rng = np.random.default_rng(seed)
    sums, counts = np.zeros((2, repetitions, 2, 2))  # by repetition, context and arm
    run, frames = np.arange(repetitions).repeat(200), []
    for batch in range(batches):
        x = rng.normal(size=len(run))
        context = ((x > 0) & by_context).astype(int)
        means = sums / np.maximum(counts, 1)
        p = 0.5 + (0.5 - floor) * np.sign(means[..., 1] - means[..., 0])[run, context]
        arm = (rng.random(len(run)) < p).astype(int)
        y = x * (1 + slope_gap * (arm - 0.5)) + rng.normal(size=len(run))
        np.add.at(sums, (run, context, arm), y)
        np.add.at(counts, (run, context, arm), 1)
        columns = {"repetition": run, "batch": batch, "arm": arm, "outcome": y, "x": x}
        frames.append(pd.DataFrame(columns | {"p": np.where(arm, p, 1 - p)}))
    return pd.concat(frames, ignore_index=True).groupby("repetition")
