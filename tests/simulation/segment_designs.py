"""Experiments with segments, grouped by run. None uses the package."""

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
