"""Designs that need single rows. Each has no average effect, and comes grouped by repetition."""

import numpy as np
import pandas as pd
from scipy.special import ndtr


def greedy_arms(sums, counts, size, least):
    """Each repetition's arms for one batch: `least` units for the arm behind, half at first."""
    means = sums / np.maximum(counts, 1)
    treated = np.where(means[:, 1] > means[:, 0], size - least, least)
    return (
        (np.arange(size) < np.where(counts.any(axis=1), treated, size // 2)[:, None])
        .astype(int)
        .ravel()
    )


def returning_users(repetitions, seed, metric, batches, least):
    """Greedy, with `least` new users a batch in one arm and four times as many in the other.

    A user has three rows on average, in this batch and the next two.
    """
    rng, size = np.random.default_rng(seed), 5 * least
    run, frames = np.arange(repetitions).repeat(size), []
    sums, counts = np.zeros((2, repetitions, 2))
    for batch in range(batches):
        arm = greedy_arms(sums, counts, size, least)
        trait = rng.normal(size=len(run))
        views = rng.geometric(1 / 3, len(run))
        user = np.arange(len(run)).repeat(views)
        orders, noise = np.ones(len(user), dtype=int), rng.normal(size=len(user))
        if metric == "time":
            y = np.exp(0.6 * trait[user] + 0.6 * noise)
        elif metric == "basket":
            orders = rng.poisson(0.7, len(user))
            y = orders * np.exp(3 + 0.5 * trait[user] + 0.3 * noise)
        else:
            bar = {"clicks": 0.7, "rare": 2.66, "linked": 0.2 * views[user]}[metric]
            y = 1.0 * (trait[user] + noise > bar)
        np.add.at(sums, (run[user], arm[user]), y)
        np.add.at(counts, (run[user], arm[user]), orders)
        lag = rng.integers(3, size=len(user)) * (np.diff(user, prepend=-1) == 0)
        labels = {"repetition": run[user], "batch": batch + lag, "arm": arm[user]}
        frames.append(
            pd.DataFrame(
                labels | {"user": batch * size + user % size, "outcome": y, "orders": orders}
            )
        )
    return pd.concat(frames, ignore_index=True).groupby("repetition")


def many_levels(repetitions, seed, explained, batches, binary):
    """Greedy, in cells of 30 and 45 rows. A covariate of 40 levels has shares like 1 / rank."""
    rng, size = np.random.default_rng(seed), 75
    run, frames = np.arange(repetitions).repeat(size), []
    shares, effects = 1 / np.arange(1, 41), rng.normal(size=(repetitions, 40))
    sums, counts = np.zeros((2, repetitions, 2))
    for batch in range(batches):
        arm = greedy_arms(sums, counts, size, 30)
        level = rng.choice(40, len(run), p=shares / shares.sum())
        y = np.sqrt(explained) * effects[run, level] + np.sqrt(1 - explained) * rng.normal(
            size=len(run)
        )
        y = 1.0 * (y > 0.7) if binary else y
        np.add.at(sums, (run, arm), y)
        np.add.at(counts, (run, arm), 1)
        frames.append(
            pd.DataFrame(
                {"repetition": run, "batch": batch, "arm": arm, "outcome": y, "level": level}
            )
        )
    return pd.concat(frames, ignore_index=True).astype({"level": "category"}).groupby("repetition")


def per_user_bandit(repetitions, seed, block, users=4000, floor=0.1):
    """Thompson sampling that updates after every user, at rates of 20%, cut into blocks."""
    rng, run = np.random.default_rng(seed), np.arange(repetitions)
    a, b = np.ones((2, repetitions, 2))
    arms, outcomes, chances = np.zeros((3, users, repetitions))
    for user in range(users):
        mean, variance = a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))
        p = np.clip(
            ndtr((mean[:, 1] - mean[:, 0]) / np.sqrt(variance.sum(axis=1))), floor, 1 - floor
        )
        arm = (rng.random(repetitions) < p).astype(int)
        y = rng.random(repetitions) < 0.2
        a[run, arm] += y
        b[run, arm] += ~y
        arms[user], outcomes[user], chances[user] = arm, y, np.where(arm, p, 1 - p)
    user, repetition = np.indices(arms.shape).reshape(2, -1)
    columns = {"arm": arms.ravel().astype(int), "outcome": outcomes.ravel(), "p": chances.ravel()}
    return pd.DataFrame({"repetition": repetition, "batch": user // block} | columns).groupby(
        "repetition"
    )


def contextual_bandit(repetitions, seed, *, by_context, slope_gap=0, floor=0.15, batches=10):
    """Greedy experiments, 200 rows a batch, with no average effect. x explains half the variance.

    With `by_context`, units with x above and below 0 each have a greedy rule of their own.
    """
    rng = np.random.default_rng(seed)
    sums, counts = np.zeros((2, repetitions, 2, 2))  # by repetition, context and arm
    run, frames = np.arange(repetitions).repeat(200), []
    for batch in range(batches):
        x = rng.normal(size=len(run))
        context = ((x > 0) & by_context).astype(int)
        means = sums / np.maximum(counts, 1)
        p = 0.5 + (0.5 - floor) * np.sign(means[..., 1] - means[..., 0])[run, context]
        arm = (rng.random(len(run)) < p).astype(int)
        y = x * (1 + slope_gap * (arm - 0.5)) + rng.normal(size=len(run))
        np.add.at(sums, (run, context, arm), y)
        np.add.at(counts, (run, context, arm), 1)
        columns = {"repetition": run, "batch": batch, "arm": arm, "outcome": y, "x": x}
        frames.append(pd.DataFrame(columns | {"p": np.where(arm, p, 1 - p)}))
    return pd.concat(frames, ignore_index=True).groupby("repetition")
