"""Exposures and orders as shops log them: healthy ones, and ways in which they get damaged."""

import numpy as np
import pandas as pd

START, DAY = pd.Timestamp("2026-03-02"), pd.Timedelta(days=1)
RULES = {"unit": "user", "time": "ts", "window": "3D", "value": "amount"}
RULES |= {"batch": pd.Grouper(key="ts", freq="D"), "ignore": "window_open"}


def at(days):
    return START + pd.to_timedelta(np.round(np.asarray(days) * 86_400), "s")


def shop(
    seed,
    users=8000,
    days=14,
    rates=(0.1, 0.1),
    hours=(6, 6),
    spread=1.0,
    split=None,
    habit=0.0,
    recent=0.0,
    again=0.0,
    strangers=0,
    views=0.0,
    growth=1.0,
    weekdays=False,
    extract=0,
):
    """Each arm converts at one of the `rates`, with a lognormal wait whose median is its `hours`.

    `split` is the concentration of each day's random shares; None is an even split. Users buy
    `habit` times a day anyway, some far more than others. A share of them, `recent`, bought a few
    days before they came, and a share of the orders is placed `again`. `strangers` order without
    being exposed. `views` is the spread of the log of a user's number of exposures. Rates rise by
    the factor `growth`. The tables are pulled `extract` days after the last exposure.
    """
    rng, arms = np.random.default_rng(seed), len(rates)
    came = np.sort(rng.uniform(0, days, users))
    came = _in_office_hours(came, rng) if weekdays else came
    shares = np.full((days + 3, arms), 1 / arms)
    if split is not None:
        shares = 0.02 + (1 - 0.02 * arms) * rng.dirichlet([split] * arms, days + 3)
    arm = (rng.random((users, 1)) > shares[came.astype(int)].cumsum(axis=1)[:, :-1]).sum(axis=1)
    level = growth ** (came / days)

    buyer = np.flatnonzero(rng.random(users) < np.take(rates, arm) * level)
    wait = np.take(hours, arm[buyer]) / 24 * rng.lognormal(0, spread, len(buyer))
    orders = [(buyer, came[buyer] + wait + 1 / 86_400)]
    second = rng.random(len(buyer)) < again
    orders.append((buyer[second], orders[0][1][second] + rng.exponential(1, second.sum())))
    appetite = habit * rng.gamma(0.5, 2, users + strangers) * (days + extract + 30)
    regular = np.arange(users + strangers).repeat(rng.poisson(appetite))
    orders.append((regular, rng.uniform(-30, days + extract, len(regular))))
    lately = np.flatnonzero(rng.random(users) < recent * level)
    orders.append((lately, came[lately] - rng.exponential(2, len(lately))))
    who, when = map(np.concatenate, zip(*orders, strict=True))
    when = _in_office_hours(when, rng) if weekdays else when

    visitor = np.arange(users).repeat(np.ceil(rng.lognormal(0, views, users)).astype(int))
    later = (np.diff(visitor, prepend=-1) == 0) * rng.exponential(1, len(visitor))
    labels = np.array(["control", *(f"new{i or ''}" for i in range(arms - 1))])
    seen = pd.DataFrame(
        {"user": visitor + 10_000, "ts": at(came[visitor] + later), "arm": labels[arm[visitor]]}
    )
    bought = pd.DataFrame({"user": who + 10_000, "ts": at(when)})
    bought["amount"] = rng.gamma(4, 12, len(bought)).round(2)
    return (
        seen[seen["ts"] < at(days)].sort_values("ts", ignore_index=True),
        bought[bought["ts"] < at(days + extract)].sort_values("ts", ignore_index=True),
    )


def _in_office_hours(days, rng):
    """What would come at night or on a weekend comes in the next office hours."""
    day, hour = np.floor(days), days % 1 * 24
    is_open = (hour >= 8) & (hour < 18) & (day % 7 < 5)
    day = day + (hour >= 18)
    day = np.where(day % 7 < 5, day, day + 7 - day % 7)
    return np.where(is_open, days, day + rng.uniform(8, 18, len(days)) / 24)


HEALTHY = {
    "a plain test": {},
    "one arm converts sooner and more": {"hours": (20, 0.2), "rates": (0.1, 0.14)},
    "regular customers, and all the shop's orders": {"habit": 0.03, "strangers": 20_000},
    "many bought just before": {"recent": 0.3, "again": 0.2},
    "a moving split, and rates that triple": {"split": 1, "growth": 3, "recent": 0.1},
    "eight arms, some at 2%": {
        **{"rates": (0.1,) * 8, "hours": (6,) * 8, "split": 0.3, "habit": 0.05},
    },
    "rates that fall to a third": {"growth": 1 / 3, "hours": (20, 20)},
    "600 users in 30 days": {"users": 600, "days": 30, "habit": 0.05},
    "rare orders": {"rates": (0.004, 0.004)},
    "a long tail of page views and of orders": {"views": 1.5, "habit": 0.2, "users": 3000},
    "over for a month, with quick orders": {"extract": 30, "hours": (0.1, 0.1), "spread": 2.5},
    "over for a month, with slow orders": {"extract": 30, "hours": (12, 12)},
    "office hours only": {"weekdays": True, "days": 15, "hours": (12, 12)},
}


def _some(frame, share, seed):
    return np.random.default_rng([seed, len(frame), round(100 * share)]).random(len(frame)) < share


def only_dates(seen, orders, seed):
    return seen, orders.assign(ts=orders["ts"].dt.strftime("%Y-%m-%d"))


def control_logged_late(seen, orders, seed):
    late = _some(seen, 0.25, seed) & (seen["arm"] == "control")
    return seen.assign(ts=seen["ts"] + pd.to_timedelta(4 * late, "s")), orders


def wrong_zone(seen, orders, seed):
    return seen, orders.assign(ts=orders["ts"] - pd.Timedelta(hours=5))


def fast_clocks(seen, orders, seed):
    ahead = _some(orders, 0.02, seed) * np.random.default_rng(seed).integers(14, size=len(orders))
    return seen, orders.assign(ts=orders["ts"] + ahead * DAY)


def stale_but_for_one(seen, orders, seed):
    stray = orders[:1].assign(ts=at(40))
    return seen, pd.concat([orders[orders["ts"] < at(9)], stray], ignore_index=True)


def refunds(seen, orders, seed):
    who = seen.loc[_some(seen, 0.02, seed), ["user", "ts"]]
    refunded = who.assign(ts=who["ts"] + pd.Timedelta(hours=1), amount=-40.0)
    return seen, pd.concat([orders, refunded], ignore_index=True)


def one_log(seen, orders, seed):
    return seen, pd.concat([seen, orders], ignore_index=True).fillna({"amount": 0})


def guests(seen, orders, seed):
    shared = seen["user"][_some(seen, 0.05, seed)]
    return tuple(t.assign(user=t["user"].mask(t["user"].isin(shared), 0)) for t in (seen, orders))


def capitals(seen, orders, seed):
    seen, orders = (t.assign(user="id-" + t["user"].astype(str)) for t in (seen, orders))
    return seen.assign(
        user=seen["user"].mask(_some(seen, 0.1, seed), seen["user"].str.upper())
    ), orders


def rounded_ids(seen, orders, seed):
    seen, orders = (t.assign(user=t["user"] * (10**14 + 7)) for t in (seen, orders))
    return seen, orders.assign(user=orders["user"].astype(float).astype("int64"))


AT_ONCE = {"hours": (1e-4, 1e-4), "rates": (0.3, 0.3)}
# The damage, the shop that it is done to, and the code that should tell of it.
DAMAGED = {
    "orders have only dates": (only_dates, {}, "times_are_dates"),
    "the same, and one arm converts sooner": (
        *(only_dates, {"hours": (12, 1)}, "differs_before_exposure"),
    ),
    "a quarter of one arm is logged 4 s late": (
        *(control_logged_late, AT_ONCE, "differs_before_exposure"),
    ),
    "orders are 5 hours off": (wrong_zone, {}, "events_just_missed"),
    "the same, and a fifth order again": (wrong_zone, {"again": 0.2}, "events_just_missed"),
    "the same, among regular customers": (wrong_zone, {"habit": 0.03}, "events_just_missed"),
    "2% of clocks are up to 14 days fast": (fast_clocks, {"hours": (20, 4)}, "events_end_early"),
    "orders end early, but for one stray time": (stale_but_for_one, {}, "events_end_early"),
    "2% have a refund": (refunds, {}, "only_negative"),
    "one log as both tables": (one_log, {}, "events_are_exposures"),
    "5% of visitors share an id": (guests, {}, "id_shared"),
    "a tenth of the ids is in capitals": (capitals, {}, "events_unmatched"),
    "long ids went through a float": (rounded_ids, {}, "events_unmatched"),
}
