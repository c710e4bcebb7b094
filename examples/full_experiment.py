"""Run an experiment from the first batch to the final test."""

import numpy as np
import pandas as pd

import pandas_bols  # noqa: F401

ARMS = ["control", "reminder", "discount"]
BATCHES, BATCH_SIZE = 12, 600  # fixed in advance, as test() assumes
rng = np.random.default_rng(1)


def observe(units):
    """Stands in for the world: treat the units, and see who converts."""
    rate = units["arm"].map({"control": 0.10, "reminder": 0.11, "discount": 0.16})
    return units.assign(outcome=rng.random(len(units)) < rate)


history = pd.DataFrame()
for batch in range(1, BATCHES + 1):
    plan = history.bols.allocate(BATCH_SIZE, arms=ARMS, floor=0.1, rng=rng)
    dealt = plan["arm"].repeat(plan["n"]).sample(frac=1, random_state=rng).array
    units = pd.DataFrame({"batch": batch, "arm": dealt})
    history = pd.concat([history, observe(units)], ignore_index=True)
    print(f"batch {batch:2}:", plan.set_index("arm")["n"].to_dict())

summary = history.bols.summary()
print("", summary[["arm", "n", "mean", "prob_best"]].round(3), sep="\n")
print(f"Adapting earned {(summary['total'] - summary['total_if_even']).sum():.0f} conversions.\n")
print(history.bols.test()[["arm", "estimate", "conf_low", "conf_high", "p_adjusted"]].round(3))
