"""Small made-up tables, each with a fault that is common in real exports."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2026-03-02")  # a Monday


def _visits(rng, shares, per_day):
    """One row per visitor; shares[d] is the new arm's share of day d."""
    day = np.repeat(np.arange(len(shares)), per_day)
    seconds = np.sort(day * 86400 + rng.integers(0, 86400, len(day)))
    new = rng.random(len(day)) < np.asarray(shares)[day]
    df = pd.DataFrame({"ts": START + pd.to_timedelta(seconds, unit="s")})
    df["user_id"] = rng.permutation(len(df)) + 100_000
    df["variant"] = np.where(new, "new", "control")
    return df, new


def _daily(seed):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(1, 9), ["control", "new"]], names=["day", "variant"])
    return index.to_frame(index=False).assign(visitors=1000), rng


def joined_orders(seed=0):
    """Exposures left-joined to orders, with NaN filled by 0.

    The arms convert alike, but the buyers of 'new' order more often.
    """
    rng = np.random.default_rng(seed)
    df, new = _visits(rng, np.linspace(0.5, 0.8, 10), 1000)
    count = (rng.random(len(df)) < 0.1) * (1 + rng.poisson(np.where(new, 1.0, 0.2)))
    orders = pd.DataFrame({"user_id": np.repeat(df["user_id"], count), "converted": 1})
    orders["basket"] = rng.gamma(4, 10, len(orders)).round(2)
    orders["revenue"] = orders.pop("basket") / orders.groupby("user_id")["user_id"].transform(
        "size"
    )
    return df.merge(orders, how="left").fillna({"converted": 0, "revenue": 0})


def ramp_inside_batch(seed=0):
    """The split went 10%, 50%, 90% in mid-week; weekends convert better; no effect."""
    rng = np.random.default_rng(seed)
    df, _ = _visits(rng, [0.1] * 3 + [0.5] * 7 + [0.9] * 4, 3000)
    weekend = df["ts"].dt.day_of_week >= 5
    return df.assign(converted=(rng.random(len(df)) < np.where(weekend, 0.14, 0.08)).astype(int))


def utc_log(seed=0):
    """The bandit updates at local midnight (UTC-8), and the log is in UTC.

    Evenings convert better. There is no effect.
    """
    rng = np.random.default_rng(seed)
    df, _ = _visits(rng, np.linspace(0.1, 0.9, 7), 10_000)
    df["converted"] = (rng.random(len(df)) < np.where(df["ts"].dt.hour >= 16, 0.16, 0.06)) * 1
    return df.assign(ts=df["ts"].dt.tz_localize("Etc/GMT+8").dt.tz_convert("UTC"))


def orders_by_order_date(seed=0, by="order"):
    """Visitors by day of visit, and orders by day of order, 2 days later on average.

    The split moves. There is no effect.
    """
    rng = np.random.default_rng(seed)
    df, _ = _visits(rng, np.linspace(0.5, 0.9, 10), 3000)
    buys = rng.random(len(df)) < 0.1
    lag = pd.to_timedelta(rng.exponential(2, len(df)), unit="D")
    day = df["ts"].dt.floor("D").rename("day")
    booked = (df["ts"] + lag).dt.floor("D").rename("day") if by == "order" else day
    visitors = df.groupby([day, "variant"]).size().rename("visitors")
    orders = df[buys].groupby([booked[buys], "variant"]).size().rename("orders")
    return visitors.to_frame().join(orders).fillna(0).astype(int).reset_index()


def open_window(seed=0):
    """The new arm converts sooner, not more; the last week's 7-day windows are still open."""
    rng = np.random.default_rng(seed)
    df, new = _visits(rng, [0.5] * 14, 3000)
    lag = pd.to_timedelta(rng.uniform(0, np.where(new, 2, 7)), unit="D")
    at = (df["ts"] + lag).where(rng.random(len(df)) < 0.1)
    df["converted_at"] = at.where(at < START + pd.Timedelta(days=14))
    return df.assign(converted=df["converted_at"].notna().astype(int))


def marker_arm(seed=0, marker="$multiple"):
    """Users who saw both arms are labelled '$multiple' (or '__multiple__'), and are heavy users."""
    rng = np.random.default_rng(seed)
    df, new = _visits(rng, [0.5] * 8, 1000)
    both = rng.random(len(df)) < 0.02
    df["converted"] = (rng.random(len(df)) < np.where(both, 0.3, 0.1 + 0.02 * new)).astype(int)
    return df.assign(variant=df["variant"].mask(both, marker))


def long_goals(seed=0):
    """One line per day, arm and goal, each with the same visitors; no effect."""
    df, rng = _daily(seed)
    df["cart"] = rng.binomial(1000, 0.2, len(df))
    df["checkout"] = rng.binomial(df["cart"], 0.8)
    df["purchase"] = rng.binomial(df["checkout"], 0.8)
    return df.melt(["day", "variant", "visitors"], var_name="goal", value_name="conversions")


def ax_table(seed=0):
    """Ax's table of mean and sem."""
    rng = np.random.default_rng(seed)
    trials = [(1650, (3000, 3000, 3000)), (2300, (2000, 5000, 2000)), (1900, (1000, 7000, 1000))]
    lines = []
    for trial, (level, sizes) in enumerate(trials):
        for arm, effect, n in zip(["status_quo", "0_0", "0_1"], [0, 12, 0], sizes, strict=True):
            sem = 400 / n**0.5
            lines.append((trial, arm, "watch_time", level + effect + rng.normal() * sem, sem, n))
    return pd.DataFrame(
        lines, columns=["trial_index", "arm_name", "metric_name", "mean", "sem", "n"]
    )


def switchback(seed=0):
    """The arm is drawn for each 2-hour window; no effect."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"window": pd.date_range(START, periods=168, freq="2h")})
    df["variant"] = rng.choice(["control", "new"], len(df))
    df["minutes"] = rng.normal(30, 2, len(df))
    df = df.loc[df.index.repeat(40)].reset_index(drop=True)
    df["ts"] = df["window"] + pd.to_timedelta(rng.integers(0, 7200, len(df)), unit="s")
    return df.assign(minutes=df["minutes"] + rng.normal(0, 6, len(df)))


def split_by_country(seed=0):
    """One country, which converts less, got 80% of the new arm; no effect."""
    rng = np.random.default_rng(seed)
    df, _ = _visits(rng, [0.5] * 8, 5000)
    south = rng.random(len(df)) < 0.3
    df["country"] = np.where(south, "south", "north")
    df["variant"] = np.where(rng.random(len(df)) < np.where(south, 0.8, 0.5), "new", "control")
    return df.assign(converted=(rng.random(len(df)) < np.where(south, 0.015, 0.05)).astype(int))


def revenue_text(seed=0, style="dash"):
    """Revenue as a spreadsheet writes it. style='number' is the plain form of 'dash'."""
    rng = np.random.default_rng(seed)
    df, new = _visits(rng, [0.5] * 8, 1000)
    buys = rng.random(len(df)) < 0.1 + 0.04 * new
    spent = buys * rng.gamma(4, 10, len(df)).round(2)
    spent *= np.where(rng.random(len(df)) < 0.1 + 0.3 * new, -1, 1) if style == "refund" else 1
    write = {
        "number": lambda x: x,
        "dash": lambda x: f"{x:.2f}" if x else "--",
        "refund": lambda x: f"(${-x:.2f})" if x < 0 else f"${abs(x):.2f}",
    }[style]
    return df.assign(revenue=[write(x) for x in spent])


def percent_rates(seed=0):
    """Visitors and a rate such as '9.20%', with no count of orders."""
    df, rng = _daily(seed)
    orders = rng.binomial(1000, np.tile([0.1, 0.115], 8))
    return df.assign(rate=[f"{k / 1000:.2%}" for k in orders])


def epoch_times(seed=0):
    """ts is in epoch seconds (microseconds, as in GA4, do the same); no effect."""
    df = ramp_inside_batch(seed)
    return df.assign(ts=df["ts"].astype("datetime64[s]").astype("int64"))


def snapshots(seed=1):
    """Running totals, taken twice a day, for two devices and for 'all'."""
    rng, lines = np.random.default_rng(seed), []
    for arm, rate in (("control", 0.1), ("new", 0.11)):
        visitors, orders = {"mobile": 0, "desktop": 0}, {"mobile": 0, "desktop": 0}
        for ts in pd.date_range("2024-01-01 06:00", periods=16, freq="12h"):
            for device in visitors:
                came = int(rng.integers(400, 600))
                visitors[device] += came
                orders[device] += rng.binomial(came, rate)
                lines.append((ts, arm, device, visitors[device], orders[device]))
            lines.append((ts, arm, "all", sum(visitors.values()), sum(orders.values())))
    return pd.DataFrame(lines, columns=["ts", "variant", "device", "visitors", "orders"])


def strata(seed=0, share=0.75, n=6000):
    """Each stratum has its own split and its own base rate; no effect."""
    rng = np.random.default_rng(seed)
    urban = rng.random(n) < 0.5
    new = rng.random(n) < np.where(urban, share, 1 - share)
    columns = {
        "batch": np.arange(n) * 5 // n,
        "stratum": np.where(urban, "urban", "rural"),
        "arm": np.where(new, "new", "control"),
        "outcome": 1 * (rng.random(n) < np.where(urban, 0.45, 0.2)),
    }
    return pd.DataFrame(columns)


def ads():
    """A and B run all month. C is added on day 16, and D is paused on day 8."""
    lines = []
    for day in range(28):
        live = {"A": (8000 if day < 16 else 240, 0.0125), "B": (20000, 0.015)}
        live |= {"C": (20000, 0.017)} if day >= 16 else {}
        live |= {"D": (1500, 0.008)} if day < 8 else {}
        lines += [(day, ad, n, round(n * rate)) for ad, (n, rate) in live.items()]
    return pd.DataFrame(lines, columns=["batch", "arm", "shown", "hits"])


def blank_zeros(seed=0, lines_a_day=24):
    """An export of ads that leaves a count of 0 blank. One ad is starved; no effect."""
    batch, _, arm = np.indices((14, lines_a_day, 2)).reshape(3, -1)
    rng = np.random.default_rng(seed)
    shown = rng.poisson(np.where(arm, 60, 2000))
    hits = rng.binomial(shown, 0.007)
    columns = {"batch": batch, "arm": arm, "shown": shown}
    return pd.DataFrame(columns | {"hits": np.where(hits > 0, hits, np.nan)})


def outage(seed=0):
    """The tracking of orders fails on the last four of 14 days."""
    batch, arm = np.indices((14, 2)).reshape(2, -1)
    hits = np.random.default_rng(seed).binomial(3000, 0.1 * (batch < 10))
    return pd.DataFrame({"batch": batch, "arm": arm, "shown": 3000, "hits": hits})
