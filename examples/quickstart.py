"""A log on which the t-test finds a winner that is not there, and what pandas-bols says."""

import numpy as np
import pandas as pd
from scipy import stats

import pandas_bols


def checkout_log():
    """Two weeks of a made-up test. Each night, Thompson sampling moves traffic to the leader.

    The two pages convert equally well. Both rise from 8% to 12% as a holiday nears.
    """
    rate = np.linspace(0.08, 0.12, 14)
    rows = pandas_bols.simulate(
        {"control": rate, "new_page": rate}, outcome="binary", batch_size=1000, rng=1
    )
    rng = np.random.default_rng(0)
    seconds = np.sort((rows["batch"] - 1) * 86_400 + rng.integers(86_400, size=len(rows)))
    return pd.DataFrame(
        {
            "ts": pd.Timestamp("2026-03-02") + pd.to_timedelta(seconds, "s"),
            "user_id": 100_000 + rng.choice(900_000, len(rows), replace=False),
            "variant": rows["arm"],
            "converted": rows["outcome"],
        }
    )


if __name__ == "__main__":
    log = checkout_log()
    print("The log. In truth, the two variants are equally good.\n", log.head(3), "", sep="\n")

    control, new = (rows["converted"] for _, rows in log.groupby("variant"))
    p = stats.ttest_ind(new, control).pvalue
    print(f"A t-test finds a difference of {new.mean() - control.mean():+.3f}, with p = {p:.1g}.")
    print("It is misled: one variant got most of its traffic on the later, better days.\n")

    print("pandas-bols compares the variants within each day.\n")
    print(log.bols.report(batch=pd.Grouper(key="ts", freq="D"), arm="variant", outcome="converted"))
