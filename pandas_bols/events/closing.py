"""Which units are final: their windows have closed, and so have all those of their batch."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Bools, Ints
from pandas_bols.errors import BolsError
from pandas_bols.events.ids import joint_keys
from pandas_bols.events.rules import Rules
from pandas_bols.inputs.parse.batches import cut, fixed_width, span_of, ticks_of, times_like
from pandas_bols.inputs.parse.columns import Column, Values
from pandas_bols.inputs.parse.groups import Keys
from pandas_bols.inputs.parse.labels import combined, id_codes

LONGEST_BATCH = pd.Timedelta(days=370)  # so that a distant until= need not be cut into batches


class Arrivals(NamedTuple):
    """Sets of units that share their experiment and their batch. Each may be a single unit."""

    group: Ints
    first: pd.DatetimeIndex  # of their exposures
    last: pd.DatetimeIndex
    batch: Column | None  # labels, or with a pd.Grouper on another column, that column


class Closed(NamedTuple):
    """One entry per set."""

    batch: Values | None
    kept: Bools
    latest: pd.DatetimeIndex  # for each group: the last exposure whose window has closed


def ends_of_events(
    rules: Rules, keys: Keys, events: dict[Hashable, Values], times: pd.DatetimeIndex
) -> tuple[pd.DatetimeIndex, int]:
    """For each group, its last event's time, and the number of groups that have no event.

    `events` has those of the group keys that the events have. Such a group gets the last of all.
    """
    size, last = len(next(iter(keys.values()), [0])), span_of(times)[1:]
    if last.hasnans and rules.until is None:
        raise BolsError(
            "the table of events has no times, so nothing says up to when it is complete. Check "
            "the query that made it, or give that time as until=."
        )
    if not events or not len(times):
        return last.repeat(size), 0
    own, of_events = joint_keys([(Column(n, keys[n]), Column(n, v)) for n, v in events.items()])
    ends = pd.DatetimeIndex(pd.Series(times).groupby(of_events).max().reindex(own))
    return pd.DatetimeIndex(ends.fillna(last[0])), int(np.count_nonzero(ends.isna()))


def close(rules: Rules, arrivals: Arrivals, ends: pd.DatetimeIndex) -> Closed:
    group, first, last = arrivals.group, arrivals.first, arrivals.last
    until = ends if rules.until is None else pd.DatetimeIndex([rules.until] * len(ends))
    if first.tz is not None:
        until = until.tz_localize(first.tz) if until.tz is None else until.tz_convert(first.tz)
    latest = _in_unit(until - rules.window, first)
    is_open = ticks_of(last) > ticks_of(latest)[group]
    if rules.batch is None:
        return Closed(None, ticks_of(first) <= ticks_of(latest)[group], latest)

    groups = (lambda: group) if len(ends) > 1 else None
    if arrivals.batch is None:
        labels, running = _cut_with_the_present(rules, arrivals, _in_unit(until, first))
        is_open |= running
    elif rules.cuts_times:
        labels = cut(arrivals.batch, rules.batch, groups).labels(np.arange(len(group)))
    else:
        labels = arrivals.batch.values
    batch = combined([group, id_codes([Column("batch", labels)])]) + 1  # 0 for a missing label

    # A batch also waits for any open one that began before it, which would come to stand earlier.
    began = np.full(batch.max() + 1, np.iinfo(np.int64).max)
    np.minimum.at(began, batch, ticks_of(first))
    waiting = np.flatnonzero(is_open & (batch > 0))
    first_open = np.full(len(ends), np.iinfo(np.int64).max)
    np.minimum.at(first_open, group[waiting], began[batch[waiting]])
    return Closed(labels, np.where(batch > 0, began[batch] < first_open[group], ~is_open), latest)


def _cut_with_the_present(
    rules: Rules, arrivals: Arrivals, until: pd.DatetimeIndex
) -> tuple[Values, Bools]:
    """Each set's batch, and whether that batch could still get more units after `until`."""
    group, first, size = arrivals.group, arrivals.first, len(until)
    last_seen = np.full(size, ticks_of(first).min())
    np.maximum.at(last_seen, group, ticks_of(first))
    longest = LONGEST_BATCH if (width := fixed_width(rules.batch)) is None else 2 * width
    beyond = last_seen + longest // pd.Timedelta(1, first.unit)
    present = times_like(np.clip(ticks_of(until) + 1, last_seen, beyond), first)
    times = Column(rules.time, first.append(present).array)
    groups = (lambda: np.append(group, np.arange(size))) if size > 1 else None
    labels = pd.DatetimeIndex(cut(times, rules.batch, groups).labels(np.arange(len(group) + size)))
    own, running = np.split(ticks_of(labels), [len(group)])
    return labels[: len(group)].array, own == running[group]


def _in_unit(times: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return times.as_unit(like.unit)  # which rounds down
