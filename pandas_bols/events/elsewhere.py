"""`attribute` on other engines: the steps that they share. Only small summaries come to pandas."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError
from pandas_bols.events.closing import Arrivals, close, ends_of_events
from pandas_bols.events.in_pandas import NO_UNITS
from pandas_bols.events.match import times_of
from pandas_bols.events.rules import Counts, Rules, Tally
from pandas_bols.inputs.engines.common import check_grouper
from pandas_bols.inputs.parse.batches import fixed_width, span_of, ticks_of
from pandas_bols.inputs.parse.columns import Column, Columns, values_of
from pandas_bols.inputs.parse.groups import Groups, Keys

MICROSECOND = pd.Timedelta(1, "us")
QUARTER_HOUR, MINUTE = pd.Timedelta(minutes=15), pd.Timedelta(minutes=1)


class Matcher(Protocol):
    """An engine's side of the work. Its summaries call the group keys key0, key1 and so on."""

    def ends(self) -> pd.DataFrame:
        """The events' `first` and `last` time and their number `n`, by the keys that they have."""

    def arrivals(self) -> tuple[pd.DataFrame, Counts]:
        """The `first` and `last` exposure of the units, by their keys and their `slot`."""

    def events_after(self, microseconds: int) -> int: ...

    def units(self, closed: pd.DataFrame) -> tuple[Any, int]:
        """The result and its rows.

        `closed` has the keys, `slot`, `latest` in microseconds and `label`.
        """


def slot_width(rules: Rules) -> int | None:
    """With a pd.Grouper, the microseconds of slots that no edge of a batch cuts through."""
    if isinstance(rules.batch, pd.Series):
        raise BolsError("batch= takes a Series only on pandas. Add the column in the engine first.")
    if not rules.cuts_times:
        return None
    check_grouper(rules.batch, clustered=False)
    if rules.batch.key != rules.time:
        raise BolsError("outside pandas, the pd.Grouper must be on the column that time= names.")
    lengths = [fixed_width(rules.batch), rules.batch.offset]
    fine = isinstance(rules.batch.origin, pd.Timestamp) or any(
        x and x % QUARTER_HOUR for x in lengths
    )
    return (MINUTE if fine else QUARTER_HOUR) // MICROSECOND


def attribute(matcher: Matcher, rules: Rules) -> tuple[Any, Tally]:
    events, (arrivals, counts) = matcher.ends(), matcher.arrivals()
    if arrivals.empty:
        raise BolsError(NO_UNITS)
    names = [name for name in arrivals if str(name).startswith("key")]
    group, keys = Groups(arrivals.groupby(names, observed=True) if names else arrivals).at(
        np.arange(len(arrivals))
    )
    first, last, began, ended = (
        times_of(Columns(frame), name) for frame in (arrivals, events) for name in ("first", "last")
    )
    shared: Keys = {name: values_of(events[name]) for name in names if name in events}
    ends, without_events = ends_of_events(rules, keys, shared, ended)

    labelled = rules.batch is not None and not rules.cuts_times
    batch = Column("batch", values_of(arrivals["slot"])) if labelled else None
    closed = close(rules, Arrivals(group, first, last, batch), ends)
    table = arrivals[[*names, "slot"]].assign(latest=ticks_of(closed.latest.as_unit("us"))[group])
    if rules.cuts_times and closed.batch is not None:
        table["label"] = pd.DatetimeIndex(closed.batch).as_unit("us")
    result, kept = matcher.units(table[closed.kept])

    span = span_of(pd.DatetimeIndex(first.append(last)))
    event_span = span_of(pd.DatetimeIndex(began.append(ended)))
    after = matcher.events_after(int(ticks_of(span.as_unit("us"))[1]))
    return result, Tally(
        rules, counts, kept, span, event_span, int(events["n"].sum()), after, without_events
    )
