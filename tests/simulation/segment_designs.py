"""Experiments with segments, told apart by `run`. None uses the package."""

import numpy as np
import pandas as pd


def segment_counts(runs, seed, shares, batches, rows, effect=0.0, extra=0.0):
    """Greedy, 90 to 10. The first segment's share and rate both rise; `extra` is its own effect."""
    rng, parts = np.random.default_rng(seed), []
    shown, hits = np.zeros((2, runs, 2))
    for batch, progress in enumerate(np.linspace(0, 1, batches)):
        first = np.arange(len(shares)) == 0
        mix = np.multiply(shares, 1 + 2 * progress * first)
        lead = np.sign(np.diff(hits / np.maximum(shown, 1)))
        split = 0.5 + 0.4 * lead * [-1, 1]
        chances = split[:, :, None] * mix / mix.sum()
        n = rng.multinomial(rows, chances.reshape(runs, -1)).reshape(chances.shape)
        k = rng.binomial(
            n, 0.1 + 0.15 * progress * first + np.outer([0, 1], effect + extra * first)
        )
        shown, hits = shown + n.sum(axis=2), hits + k.sum(axis=2)
        run, arm, segment = np.indices(n.shape).reshape(3, -1)
        labels = {"run": run, "batch": batch, "arm": arm, "segment": segment}
        parts.append(pd.DataFrame(labels | {"shown": n.ravel(), "hits": k.ravel()}))
    return pd.concat(parts).groupby("run")


def visiting_users(
    runs, seed, batches=6, per_batch=200, views=4, lift=0.0, least=0.5, tail=0.0, rate=None
):
    """Users who view several of three pages. The `lift` is the same on every page.

    A greedy rule gives the arm that is behind the share `least`. The pages have levels of their
    own, all of which drift. The outcome is an amount, whose `tail` is the spread of its logarithm,
    or with a `rate`, 0 or 1. `before` predicts it.
    """
    rng, parts = np.random.default_rng(seed), []
    total, rows = np.zeros((2, runs, 2))
    run = np.arange(runs).repeat(per_batch)
    for batch in range(batches):
        lead = np.sign(np.diff(total / np.maximum(rows, 1)))[:, 0]
        arm = 1 * (rng.random(len(run)) < 0.5 + (0.5 - least) * lead[run])
        habit, favourite = rng.normal(size=len(run)), rng.integers(3, size=len(run))
        user = np.arange(len(run)).repeat(rng.geometric(1 / views, len(run)))
        page = np.where(
            rng.random(len(user)) < 0.5, favourite[user], rng.integers(3, size=len(user))
        )
        level = (1 + page / 2) * (1 + batch / batches) * (1 + lift * arm[user])
        mean = level * np.exp(0.5 * habit[user] - 0.125)
        luck = rng.normal(size=len(user))
        if rate is not None:
            y = 1.0 * (rng.random(len(user)) < rate * mean)
        else:
            y = mean * (np.exp(tail * luck) if tail else 1 + 0.3 * luck)
        np.add.at(total, (run[user], arm[user]), y)
        np.add.at(rows, (run[user], arm[user]), 1)
        labels = {"run": run[user], "batch": batch, "arm": arm[user], "segment": page}
        values = {"user": batch * len(run) + user, "before": habit[user], "outcome": y}
        parts.append(pd.DataFrame(labels | values))
    return pd.concat(parts, ignore_index=True)
