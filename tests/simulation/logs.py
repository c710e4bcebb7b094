"""Healthy logs, and the faults that the checks must find, each as many runs in one frame."""

import numpy as np
import pandas as pd

from tests.simulation import faulty_tables, hard_designs
from tests.simulation.designs import thompson_counts

DAYS = pd.Grouper(key="ts", freq="D")
LOG = {"batch": DAYS, "arm": "variant", "outcome": "converted"}
COUNTS = {"n": "shown", "successes": "hits"}
# These state a fact about the amount of data, so they cannot be false.
THIN = {"few_events", "batches_left_out", "no_usable_batch"}


def healthy_logs(runs, seed, rates=(0.1, 0.11), days=14, per_day=600):
    """Thompson sampling, logged with times, ids and traits. Evenings have more traffic."""
    rng = np.random.default_rng(seed)
    counts = thompson_counts(rates, [per_day] * days, 0.05, runs, seed)
    line = counts.index.repeat(counts["shown"])
    rows = counts.loc[line, ["repetition", "batch", "arm"]].reset_index(drop=True)
    place = rows.groupby(line).cumcount().to_numpy()
    time = rows.pop("batch") + rng.beta(2, 1.3, len(rows))
    return rows.rename(columns={"repetition": "run", "arm": "variant"}).assign(
        ts=hard_designs.START + pd.to_timedelta(time, "D"),
        user_id=rng.permutation(len(rows)),
        country=rng.zipf(1.5, len(rows)) % 12,
        city=rng.zipf(1.2, len(rows)) % 800,
        converted=1 * (place < counts["hits"].to_numpy()[line]),
    )


def logs_with_outcomes(runs, seed, rates=(0.1, 0.14)):
    """Healthy logs whose spare columns are other outcomes, or are set by the arm."""
    logs, rng = healthy_logs(runs, seed, rates), np.random.default_rng(seed)
    new, bought, size = logs["variant"], logs["converted"] > 0, len(logs)
    return logs.assign(
        plan=rng.choice(["free", "paid", "trial"], size),
        page=np.where(new, "new_page", "old_page"),
        price=np.where(new, 12, 10),
        pages=rng.poisson(3 + 0.5 * new),
        came_back=rng.random(size) < 0.3 + 0.1 * new,
        subscribed=np.where(rng.random(size) < 0.2 + 0.05 * new, "yes", "no"),
        status=np.where(bought, "done", rng.choice(["left", "in cart"], size)),
        paid_by=pd.Series(rng.choice(["card", "invoice"], size)).where(bought),
    )


def many(table):
    def make(runs, seed):
        tables = {run: table(seed + run) for run in range(runs)}
        return pd.concat(tables, names=["run", None]).reset_index(0)

    return make


def copied_rows(runs, seed):
    return pd.concat([healthy_logs(runs, seed, (0.1, 0.1), per_day=150)] * 3)


def stray_code(runs, seed):
    logs = healthy_logs(runs, seed, (0.1, 0.1))
    coded = np.random.default_rng(seed).random(len(logs)) < 0.02 + 0.02 * logs["variant"]
    return logs.assign(converted=logs["converted"].mask(coded, 99))


def loaded_twice(runs, seed):
    counts = thompson_counts([0.1, 0.1], [500] * 8, 0.05, runs, seed).drop(columns="p")
    return pd.concat([counts, counts[counts["batch"] == 3]]).rename(columns={"repetition": "run"})


BY_DAY = {"batch": "day", "arm": "variant", "n": "visitors"}
FAULTS = {
    "the bandit updates at 9:00; batches are calendar days": (
        hard_designs.misaligned_days,
        {"batch": DAYS},
    ),
    "the log is in UTC; the bandit updates at local midnight": (many(faulty_tables.utc_log), LOG),
    "a ramp in mid-week; batches are weeks": (
        many(faulty_tables.ramp_inside_batch),
        LOG | {"batch": pd.Grouper(key="ts", freq="W")},
    ),
    "orders are booked on the day they are placed": (
        lambda *a: hard_designs.booked_on_the_day(*hard_designs.delayed_orders(*a)),
        {"n": "visitors", "successes": "orders"},
    ),
    "windows are still open, and one arm converts sooner": (many(faulty_tables.open_window), LOG),
    "every row is there three times": (copied_rows, LOG),
    "users are joined to their orders": (many(faulty_tables.joined_orders), LOG),
    "the same, with `cluster=`": (many(faulty_tables.joined_orders), LOG | {"cluster": "user_id"}),
    "a switchback, without `cluster=`": (
        many(faulty_tables.switchback),
        LOG | {"outcome": "minutes"},
    ),
    "the propensity is that of treatment, not of the arm given": (
        hard_designs.contextual,
        {"propensity": "p_treated"},
    ),
    "one arm loses more outcomes": (hard_designs.attrition, {}),
    "99 stands for missing": (stray_code, LOG),
    "one country gets more of one arm": (many(faulty_tables.split_by_country), LOG),
    "a line for each goal": (many(faulty_tables.long_goals), BY_DAY | {"successes": "conversions"}),
    "a night of counts is loaded twice": (loaded_twice, COUNTS),
    "each stratum has its own split": (many(faulty_tables.strata), {}),
    "a rule chose the arm, by a covariate": (
        many(lambda seed: faulty_tables.strata(seed, share=1)),
        {"covariates": "stratum"},
    ),
    "counts of 0 are left blank": (many(faulty_tables.blank_zeros), COUNTS),
    "the tracking fails for four days": (many(faulty_tables.outage), COUNTS),
}
