"""Test many experiments in one method chain."""

import pandas as pd
from scipy.stats import false_discovery_control

import pandas_bols

lifts = {f"exp-{i:02}": 0.4 if i % 10 == 0 else 0.0 for i in range(40)}
log = pd.concat(
    pandas_bols.simulate({"control": 1, "new": 1 + lift}, batches=8, rng=seed).assign(
        experiment=name
    )
    for seed, (name, lift) in enumerate(lifts.items())
)

winners = (
    log.groupby("experiment")
    .bols.test(alternative="greater")
    # p_adjusted allows for the arms of one experiment. This allows for the many experiments.
    .assign(q_value=lambda result: false_discovery_control(result["p_value"]))
    .query("q_value < 0.05")
    .sort_values("estimate", ascending=False)
)
print(winners[["experiment", "estimate", "conf_low", "q_value"]].round(3))
