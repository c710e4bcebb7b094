"""Simulate a Thompson-sampling experiment, and test it."""

import pandas_bols

df = pandas_bols.simulate({"control": 0.10, "new": 0.13}, outcome="binary", batches=10, rng=3)

print(df.head(), end="\n\n")
print(df.bols.test().round(4).T, end="\n\n")
print(df.bols.weights()[["batch", "share", "estimate", "weight"]].round(3))
