"""`attribute` on pandas frames."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Ints
from pandas_bols.errors import BolsError
from pandas_bols.events.closing import Arrivals, close, ends_of_events
from pandas_bols.events.match import match, times_of
from pandas_bols.events.rules import Rules, Tally, check_zones
from pandas_bols.inputs.parse.batches import aligned, span_of
from pandas_bols.inputs.parse.columns import Column, Columns, Values
from pandas_bols.inputs.parse.groups import Data, Groups, Keys
from pandas_bols.inputs.parse.times import as_times
from pandas_bols.inputs.source import EMPTY_FRAME

NO_UNITS = "no exposure has both a unit and a time. Check that the right columns are named."


def attribute(data: Data, events: pd.DataFrame, rules: Rules) -> tuple[pd.DataFrame, Tally]:
    groups = Groups(data)
    if len(groups.frame) == 0:
        raise BolsError(EMPTY_FRAME)
    exposures, of_events = Columns(groups.frame), Columns(events)
    rules = rules.spelled(exposures, of_events)
    names = rules.kept_columns(
        list(dict.fromkeys(exposures.names)), lambda name: bool(pd.isna(exposures.get(name)).all())
    )
    exposure_times, event_times = (
        times_of(exposures, rules.time),
        times_of(of_events, rules.event_time),
    )
    check_zones(
        rules,
        exposure_times.tz is not None,
        (event_times if event_times.notna().any() else exposure_times).tz is not None,
    )

    group, keys = groups.at(np.arange(len(exposure_times))) if groups.columns else (None, {})
    of_rows = {} if group is None else _keys_of_rows(keys, group, of_events)
    matched = match(rules, exposures, of_events, (exposure_times, event_times), of_rows)
    if not len(matched.row):
        raise BolsError(NO_UNITS)
    group = np.broadcast_to(0, len(matched.row)) if group is None else group[matched.row]
    shared = {name: of_events.get(name) for name in keys if name in of_events}
    ends, without_events = ends_of_events(rules, keys, shared, event_times)
    arrivals = Arrivals(
        group,
        matched.time,
        matched.time,
        _batches(rules, exposures, matched.row, exposure_times.tz),
    )
    closed = close(rules, arrivals, ends)

    kept, span = closed.kept, span_of(matched.time)
    rows = matched.row[kept]
    columns: dict[Any, Any] = {name: values.take(group[kept]) for name, values in keys.items()}
    # One at a time, so that the memory of each is free before the next is copied.
    outcomes: dict[Hashable, Any] = {
        name: matched.outcomes.pop(name)[kept] for name in list(matched.outcomes)
    }
    if closed.batch is not None and "batch" in rules.new_columns:
        outcomes = {"batch": closed.batch[kept], **outcomes}
    columns |= {name: exposures.get(name).take(rows) for name in names if name not in keys}
    columns |= outcomes
    after = np.count_nonzero(event_times > span[1]) if event_times.notna().any() else 0
    tally = Tally(
        rules,
        matched.counts,
        len(rows),
        span,
        span_of(event_times),
        len(event_times),
        int(after),
        without_events,
    )
    return pd.DataFrame(columns, copy=False), tally


def _keys_of_rows(keys: Keys, group: Ints, events: Columns) -> dict[Hashable, Values]:
    """The keys that the events have too, and the group's number in place of the others."""
    found: dict[Hashable, Any] = {
        name: values.take(group) for name, values in keys.items() if name in events
    }
    if len(found) < len(keys) or group.min() < 0 or any(pd.isna(v).any() for v in keys.values()):
        found["<group>"] = pd.arrays.IntegerArray(group, mask=group < 0)
    return found


def _batches(rules: Rules, exposures: Columns, rows: Ints, zone: object) -> Column | None:
    """None if there are none, or if they are cut from the exposures' own times."""
    if isinstance(rules.batch, pd.Series):
        return Column("batch", aligned(rules.batch, exposures.frame).values.take(rows))
    name = rules.batch.key if rules.cuts_times else rules.batch
    if name is None:
        return None
    column = Column(name, exposures.get(name))
    if rules.cuts_times and name == rules.time:
        # Text whose offsets differ was read as UTC, but its days are those of the local clock.
        is_text_in_utc = column.values.dtype.kind == "O" and str(zone) == "UTC"
        if not is_text_in_utc or as_times(column, by_the_clock=True).tz is not None:
            return None
    return Column(name, column.values.take(rows))
