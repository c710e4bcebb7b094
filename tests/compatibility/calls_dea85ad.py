"""The methods, keywords and checks that release dea85ad added, as text to evaluate.

To record them, put that release's checkout first on the path and run this file:

    PYTHONPATH=path/to/checkout:. python tests/compatibility/calls_dea85ad.py
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pandas_bols
from tests.compatibility import calls_4d1ab8c
from tests.compatibility.calls_4d1ab8c import COUNTS, DAYS
from tests.compatibility.calls_b83ceab import SAMPLES, SMALL, record

FOLDER = Path(__file__).parent / "dea85ad"
RULES = "unit='user', time='ts', window='1D'"
EFFICIENT = "batch_weights='efficient', floor=0.1"
CONVERTED = "outcome='converted'"
# Each has one fault, and comes with the keywords that read it and the fault's code.
FAULTY = {
    "shifted": (f"{CONVERTED}, {DAYS}", "split_moves"),
    "doubled": (CONVERTED, "units_repeat"),
    "steered": (CONVERTED, "unbalanced"),
    "silent": (CONVERTED, "missing_differs"),
    "coded": (CONVERTED, "stray_code"),
    "users.assign(p=0.3)": (f"{CONVERTED}, propensity='p'", "propensity_mismatch"),
    "users[:60]": (CONVERTED, "few_events"),
    "booked_late": (COUNTS, "effect_varies"),
    "pd.concat([counts, counts])": (COUNTS, "lines_repeated"),
    "totals": (COUNTS, "looks_cumulative"),
}
STORED = {"noted": f"noted.groupby('g').bols.cells({COUNTS}, errors='coerce')"}

CALLS = [
    f"exposures.bols.attribute(orders, {RULES})[::25]",
    f"exposures.bols.attribute(orders, {RULES}, value='amount', cap=60, {DAYS})[::25]",
    f"exposures.bols.attribute(orders, {RULES}, until='2026-03-05', arm='arm')[::25]",
    f"pandas_bols.attribute(exposures, orders, by='country', {RULES}, {DAYS})[::25]",
    *(f"pandas_bols.example_tables({a})[{i}][:5]" for a in ["", "lift=0"] for i in range(2)),
    f"users.bols.using({CONVERTED}, c=0.01, floor=0.1).test()",
    f"users.bols.using({CONVERTED}, planned=6).using(alpha=0.1).monitor()",
    *(
        f"{s}.bols.segments('site'{more})"
        for s in SAMPLES[:2]
        for more in ["", ", 0.1, variance='hc2'", ", covariates='x'", ", propensity='p'"]
    ),
    "skewed.bols.segments('site', scale='relative')",
    "log.groupby('g').bols.segments('site', denominator='orders', adjust='bh')",
    "log.bols.segments('site', cluster='user')",
    "log.assign(half=log.user % 2).bols.segments('half', cluster='user')",
    *(f"normal.bols.monitor({m})" for m in [EFFICIENT, f"planned=6, {EFFICIENT}"]),
    *(f"normal.bols.monitor(early=True{m})" for m in ["", ", planned=6"]),
    "normal.assign(days=7).bols.monitor(planned='days')",
    "normal.bols.test(batch=None)",
    "normal.groupby(['batch', 'arm']).outcome.agg(['count', 'mean', 'sem']).bols.test()",
    "log.bols.best(outcome=['outcome', 'orders'], goal={'orders': 'min'})",
    f"users.astype({{'ts': str}}).bols.test({CONVERTED}, {DAYS})",
    "users.assign(outcome=users.amount.map('${:,.2f}'.format)).bols.test()",
    *(f"{s}.bols.report().{frame}" for s in SAMPLES for frame in ["verdicts", "checks"]),
    "normal.bols.report(goal='min').arms",
    "rows.groupby('sample').bols.report(0.1, title='All').verdicts",
    *(
        f"users.bols.report({CONVERTED}, margin={{'amount': {m}}}, goal={{'amount': 'min'}})"
        ".verdicts"
        for m in [0, 3, 30]
    ),
    f"users.bols.diagnose({CONVERTED}, covariates='country')",
    *(
        call
        for frame, (keywords, code) in FAULTY.items()
        for call in [
            f"{frame}.bols.test({keywords})",
            f"{frame}.bols.diagnose({keywords})",
            f"{frame}.bols.diagnose({keywords}, ignore={code!r})",
            f"{frame}.bols.report({keywords}).verdicts[['verdict', 'arm']]",
            f"{frame}.bols.report({keywords}, ignore={code!r}).verdicts[['verdict', 'arm']]",
        ]
    ),
    *STORED.values(),
    f"noted.groupby('g').bols.diagnose({COUNTS}, errors='coerce')",
    f"noted.groupby('g').bols.test({COUNTS}, errors='coerce')",
    f"noted.groupby('g').bols.report({COUNTS}, errors='coerce').verdicts[['g', 'verdict']]",
    "rows.rename(columns={'sample': 'notes'}).groupby('notes').bols.test()[['notes_', 'estimate']]",
    f"pandas_bols.power(means=[0, 1], repetitions=50, planned=True, early=True, {SMALL})",
]


def make_users():
    """Six days of users, each with the second of their visit and of their order, if any."""
    rng, n = np.random.default_rng(0), 2400
    second, new = np.sort(rng.integers(6 * 86_400, size=n)), rng.random(n) < 0.5
    buys = rng.random(n) < 0.2 + 0.1 * new
    columns = {
        "user": rng.permutation(n),
        "second": second,
        "arm": np.where(new, "new", "control"),
        "country": rng.choice(["de", "fr", "it"], n),
        "delay": np.where(buys, rng.integers(86_400, size=n), -1),
        "amount": buys * rng.gamma(4, 10, n),
    }
    return pd.DataFrame(columns).round(2)


def namespace():
    names, users = calls_4d1ab8c.namespace(), pd.read_csv(FOLDER / "users.csv")
    second, delay, new = users.pop("second"), users.pop("delay"), users["arm"] == "new"
    users["ts"] = pd.Timestamp("2026-03-02") + pd.to_timedelta(second, "s")
    users = users.assign(batch=second // 86_400, converted=1 * (delay >= 0))
    orders = users.assign(ts=users["ts"] + pd.to_timedelta(delay, "s"))[delay >= 0]
    tenth, counts = users["user"] % 10, names["counts"]
    shown = np.array([[5, 5], [5, 5], [2, 8], [1, 9], [1, 9], [5, 5]]) * 1000
    day, arm = np.indices(shown.shape).reshape(2, -1)
    late = {"batch": day, "arm": arm, "shown": shown.ravel()}
    late["hits"] = (shown + np.roll(shown, 1, axis=0)).ravel() // 20
    noted = {"a": counts, "b": pd.concat([counts, counts]), "c": counts.assign(hits=999)}
    return names | {
        "users": users,
        "exposures": users[["user", "ts", "arm", "country"]],
        "orders": orders[["user", "ts", "amount"]],
        "shifted": users[(tenth < 3) | (new == ((second + 54_000) // 86_400 % 2 == 0))],
        "doubled": pd.concat([users, users]),
        "steered": users[(tenth < 4) | (new == (users["country"] == "de"))],
        "silent": users.assign(converted=users["converted"].mask(new & (tenth < 2))),
        "coded": users.assign(converted=users["converted"].mask(tenth == 0, 99)),
        "booked_late": pd.DataFrame(late),
        "noted": pd.concat(noted, names=["g"]).reset_index("g"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", pandas_bols.BolsWarning)
    make_users().to_csv(FOLDER / "users.csv", index=False)
    record(FOLDER, CALLS, namespace(), STORED)
