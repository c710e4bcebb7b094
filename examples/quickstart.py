"""From two tables to a verdict, on a made-up experiment that fools the t-test."""

import pandas as pd
from scipy import stats

import pandas_bols

exposures, orders = pandas_bols.example_tables(lift=0)
print("In truth, the two pages are equally good.", exposures.head(3), orders.head(3), sep="\n\n")

days = pd.Grouper(key="ts", freq="D")
users = exposures.bols.attribute(
    orders, unit="user_id", time="ts", window="3D", batch=days, arm="variant", ignore="window_open"
)

current, new = (rows["converted"] for _, rows in users.groupby("variant"))
p = stats.ttest_ind(new, current).pvalue
print(f"\nA t-test finds a difference of {new.mean() - current.mean():+.3f}, with p = {p:.2f}.")
print("The cause is drift: the rate rose, and the bandit gave the pages different days.")
print("pandas-bols compares the pages within each day.\n")
print(users.bols.report(arm="variant", outcome="converted", control="current"))
