"""The designs on which the tests are calibrated, as arguments of `pandas_bols.simulate`."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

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


def in_words(name):
    text, design = DESIGNS[name]
    return f"{text}; {shape(design)}"


def experiments(design, repetitions, seed):
    """Many runs of a design, grouped and ready for `.bols`."""
    cells = pandas_bols.simulate_cells(**design, repetitions=repetitions, rng=seed)
    return cells.groupby("repetition")


def missed(result, design):
    """Whether each row's interval misses the true effect, which is to reject the truth."""
    truth = true_effects(design)[result["arm"]]
    return (result["conf_low"] > truth) | (result["conf_high"] < truth)


def thompson_counts(rates, sizes, floor, repetitions, seed, level=0.0, draws=200, joins=0, past=()):
    """Thompson sampling written apart from the package, as a count table with 0/1 outcomes.

    Each row draws its arm with the probability floor + (1 - arms x floor) p, where p is the
    probability of being best in so many `draws`. So the floor holds only on average, and with
    none, arms miss batches. `rates` may have a row for each batch, `joins` has each arm's first
    batch, and `past` fixes the rows of the first batches.
    """
    rng, arms = np.random.default_rng(seed), np.shape(rates)[-1]
    rates = np.broadcast_to(rates, (len(sizes), arms))
    shown, hits = np.zeros((2, len(sizes), repetitions, arms), dtype=int)
    chances = np.zeros(shown.shape)
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    for t, (size, shift) in enumerate(zip(sizes, np.broadcast_to(level, len(sizes)), strict=True)):
        a, b = 1 + hits.sum(axis=0), 1 + (shown - hits).sum(axis=0)
        mean, sd = a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)
        is_live = np.broadcast_to(joins, arms) <= t
        mean = np.where(is_live, mean, -9.0)
        x = mean[..., None] + sd[..., None] * nodes  # each Beta posterior as a normal one
        below = ndtr((x[:, :, None] - mean[:, None, :, None]) / sd[:, None, :, None])
        below[:, np.arange(arms), np.arange(arms)] = 1
        p = below.prod(axis=2) @ weights
        p /= p.sum(axis=1, keepdims=True)
        p = rng.multinomial(draws, p) / draws if draws else p
        chances[t] = is_live * (floor + (1 - is_live.sum() * floor) * p)
        shown[t] = past[t] if t < len(past) else rng.multinomial(size, chances[t])
        hits[t] = rng.binomial(shown[t], rates[t] + shift)
    batch, repetition, arm = np.indices(shown.shape).reshape(3, -1)
    labels = {"repetition": repetition, "batch": batch, "arm": arm}
    return pd.DataFrame(
        labels | {"shown": shown.ravel(), "hits": hits.ravel(), "p": chances.ravel()}
    )


def thompson_runs(*arguments, **options):
    """The same, grouped and ready for `.bols`."""
    counts = thompson_counts(*arguments, **options).groupby("repetition")
    return counts.bols.cells(n="shown", successes="hits", cumulative=False).groupby("repetition")


# Rates, batch sizes and floor, for `thompson_runs`. For the size, all arms get the first rate.
POWER_DESIGNS = {
    "G1": ([0.1, 0.128], [500] * 20, 0.05),
    "G2": ([0.1, 0.155], [500] * 20, 0.01),
    "G3": ([0.05, 0.05, 0.055, 0.077], [1000] * 14, 0.02),
    "G4": ([0.2, 0.248], [50, *(50 * 2 ** np.arange(7))], 0.05),
    "G5": ([0.06, 0.083], ([1200] * 5 + [200] * 2) * 2, 0.05),
    "G6": ([0.1, 0.116], [500] * 20, 0.5),
    "G7": ([0.1, 0.16], [500] * 20, 0),
    "G8": ([0.05, 0.05, 0.055, 0.09], [1000] * 14, 0),
    "G9": ([0.1] * 9 + [0.18], [600] * 20, 0),
    # The efficient weights were tuned on the G designs, and not on these.
    "H1": ([0.3, 0.36], [300] * 12, 0.1),
    "H2": ([0.02, 0.04], [1500] * 10, 0.02),
    "H3": ([0.5, 0.52, 0.6], [200] * 30, 0.03),
    "H4": ([0.1] * 5 + [0.155], [2000, 2000, 1000, 1000, 500, 500], 0.01),
    "H5": ([0.3, 0.4], [150] * 30, 0),
    "H6": ([0.2, 0.2, 0.22, 0.24, 0.29], [800] * 10, 0),
}


def stratified_waves(repetitions, seed, waves=6, size=600):
    """Equal arms, and a Thompson sampler for each of three strata with unlike rates."""
    rng, rates, parts = np.random.default_rng(seed), np.array([0.2, 0.45, 0.3]), []
    counts = np.ones((2, repetitions, 3, 2))  # failures and successes, by run, stratum and arm
    run = np.arange(repetitions).repeat(size)
    for wave in range(waves):
        draws = rng.beta(counts[1], counts[0], (200, *counts[0].shape))
        share = (draws[..., 1] > draws[..., 0]).mean(axis=0).clip(0.15, 0.85)
        stratum = rng.choice(3, len(run), p=[0.5, 0.3, 0.2])
        arm = 1 * (rng.random(len(run)) < share[run, stratum])
        outcome = 1 * (rng.random(len(run)) < rates[stratum])
        np.add.at(counts, (outcome, run, stratum, arm), 1)
        p = np.where(arm, share[run, stratum], 1 - share[run, stratum])
        labels = {"run": run, "batch": wave, "stratum": pd.Categorical(stratum), "arm": arm}
        parts.append(pd.DataFrame({**labels, "outcome": outcome, "p": p}))
    return pd.concat(parts, ignore_index=True)
