"""Kasy and Sautmann's experiment in Odisha: which way of calling farmers works best?

python examples/odisha.py combined_outcomes.csv [--html report.html]

The file is data/combined_outcomes.csv in the GitHub repository
maxkasy/Precision-Agriculture-for-Development.
"""

import argparse

import pandas as pd

import pandas_bols  # noqa: F401

ARMS = {
    1: "no SMS, 10am",
    2: "SMS 1h before, 10am",
    3: "SMS 24h before, 10am",
    4: "no SMS, 6:30pm",
    5: "SMS 1h before, 6:30pm",
    6: "SMS 24h before, 6:30pm",
}
FACTORS = {
    "an SMS, against none": {2: 1 / 4, 3: 1 / 4, 5: 1 / 4, 6: 1 / 4, 1: -1 / 2, 4: -1 / 2},
    "10am, against 6:30pm": {arm: 1 / 3 if arm <= 3 else -1 / 3 for arm in ARMS},
}


def show(title, table, columns):
    table = table.replace({"arm": ARMS})[columns.split()]
    print(title, table.to_string(index=False, float_format="{:.3f}".format), "", sep="\n")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path")
parser.add_argument("--html", help="also write the report here")
arguments = parser.parse_args()
calls = pd.read_csv(arguments.path).rename(columns={"date": "batch", "treatment": "arm"})

show("The arms", calls.bols.summary(), "arm n mean prob_best")
show(f"Against {ARMS[1]}", calls.bols.test(), "arm estimate conf_low conf_high p_adjusted")
show("Which could be the best", calls.bols.best(), "arm p_value could_be_best max_loss")
show("The two factors", calls.bols.contrast(FACTORS), "contrast estimate conf_low conf_high")
print("Failed checks:", (~calls.bols.diagnose()["ok"]).sum())
if arguments.html:
    calls.replace({"arm": ARMS}).bols.report(control=ARMS[1]).to_html(arguments.html)
