"""The assumption that the table of events is complete for every window that counts as closed."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import pdtr

from pandas_bols.arrays.numeric import Floats, Ints, safe_divide
from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.events.ledger import hours_of
from pandas_bols.events.tally import Tally
from pandas_bols.events.window import DAY, HOUR, ZERO
from pandas_bols.notes import Note

QUIET_HOURS = 12  # with no events: a quiet night is shorter
LONG_WEEKEND_HOURS = 96  # a longer pause is no habit, but the time between two experiments
GAPS_EXPECTED = 20  # times the mean gap between events: so long a silence is no chance
STRAY_SHARE = 0.02  # of the events expected after the last exposure: so few have wrong times
THIN, THIN_P = 0.2, 1e-5  # of the events that were due: a rate does not fall so far by itself
HABIT, HABIT_HOURS = 0.5, (24, 168)  # if as few came a day or a week earlier, it is a quiet time
LATELY_HOURS = 72  # which give the rate of events just before the table seems to end
HOURS_IN_VIEW = 24 * 60  # stray exposures may lie decades away


class Hourly(NamedTuple):
    """Counts. An hour may come several times, or not at all."""

    hour: Ints
    n: Floats

    def between(self, start: int, end: int) -> Floats:
        """The count of each hour from `start` to before `end`."""
        within = (self.hour >= start) & (self.hour < end)
        return 1.0 * np.bincount(self.hour[within] - start, self.n[within], end - start)


class Drought(NamedTuple):
    """The last hours in which windows were open."""

    start: int
    came: float
    due: float


@check(Stage.EVENTS, Note.EVENTS_END_EARLY, could_overturn=True)
def early_end(tally: Tally) -> Assessment:
    if tally.event_span.hasnans:
        return PASSED
    until, end = tally.rules.until, tally.rules.window.end
    last_seen, last_event = tally.exposure_span[1], tally.event_span[1]
    silence = max(_long_gap(tally), _usual_pause(tally))
    if until is not None and _between(last_event, min(until, last_seen + end)) > silence:
        return failed(
            f"the last event is at {last_event}, long before until={until}. If later ones are "
            "missing from the table, the last units' outcomes are too low. Leave out until= then."
        )
    if until is None and _between(last_event, last_seen + min(end, ZERO)) > silence:
        return failed(
            f"the events end at {last_event}, long before the last exposure at {last_seen}. The "
            "units since then were left out. Check that the table of events is up to date."
        )
    if droughts := _droughts(tally):
        which, first = np.isin(np.arange(len(tally.kept)), list(droughts)), droughts[min(droughts)]
        moment = pd.Timestamp(first.start * 3600, unit="s", tz=last_seen.tz)
        message = (
            f"the events{tally.in_groups(which)} seem to end at about {moment}: {first.came:,.0f} "
            f"counted after that, where some {first.due:,.0f} were due. If the later ones have "
            "stray times, they make open windows count as closed. Give the table's true end as "
            "until=."
        )
        return failed(message, tally.about(which))
    if until is None and _ends_in_strays(tally):
        return failed(
            "the events seem to end with the exposures, but for a few with stray times up to "
            f"{last_event}. These make every window count as closed. Give the table's true end as "
            "until=."
        )
    return PASSED


def _ends_in_strays(tally: Tally) -> bool:
    """A few events come a whole window after the last exposure, though no other comes late."""
    window, last_seen = tally.rules.window.end, tally.exposure_span[1]
    length, later = _between(tally.event_span[0], last_seen), tally.events_after_exposures
    if window <= ZERO or length <= ZERO or _between(last_seen, tally.event_span[1]) <= window:
        return False
    is_few = later < STRAY_SHARE * tally.events * (window / length)
    counted_later = tally.ledger.by_hour["at"] > hours_of(tally.exposure_span)[1]
    return bool(is_few and tally.total("late").max() <= later and not counted_later.any())


def _droughts(tally: Tally) -> dict[int, Drought]:
    """For the groups in which the counted events dry up before the table is taken to end."""
    ledger, until = tally.ledger, hours_of(tally.closed.until)
    converted = tally.total("converted")
    units, lags, events = (
        _by_group(frame["group"], frame[at], frame[n])
        for frame, at, n in (
            (ledger.sets, "hour", "units"),
            (ledger.by_lag, "at", "n"),
            (ledger.by_hour, "at", "n"),
        )
    )
    droughts = {}
    # With fewer converters, even none at all would be no proof.
    for group in np.flatnonzero((converted > -np.log(THIN_P)) & (tally.kept > 0)).tolist():
        drought = _drought(units[group], lags[group], events[group], until[group], converted[group])
        if drought is not None:
            droughts[group] = drought
    return droughts


def _by_group(*columns: "pd.Series[Any]") -> dict[Any, Hourly]:
    group, hour, n = columns[0], columns[1].to_numpy(np.int64), columns[2].to_numpy(float)
    return {key: Hourly(hour[rows], n[rows]) for key, rows in group.groupby(group).indices.items()}


def _drought(
    units: Hourly, lags: Hourly, events: Hourly, until: int, converted: int
) -> Drought | None:
    """The units of each hour, with the lags that their events have, say when events are due."""
    low, high = lags.hour.min(), min(lags.hour.max(), lags.hour.min() + HOURS_IN_VIEW)
    end = min(until, units.hour.max() + high + QUIET_HOURS)  # the hour of `until` is not over
    start = max(units.hour.min() + low, end - HOURS_IN_VIEW)
    if end - start <= QUIET_HOURS:
        return None
    per_unit = lags.between(low, high + 1) / units.n.sum()
    due = np.convolve(units.between(start - high, end - low), per_unit, mode="valid")
    came = events.between(start, end)

    # From each hour to the end. A unit's events come together, so they count as one.
    came_since, due_since = (np.append(each[::-1].cumsum()[::-1], 0) for each in (came, due))
    lately = np.maximum(np.arange(len(came_since)) - LATELY_HOURS, 0)
    came_lately, due_lately = (since[lately] - since for since in (came_since, due_since))
    due_since *= np.minimum(safe_divide(came_lately, due_lately, 1.0), 1)  # if the rate had fallen
    weight = converted / events.n.sum()
    is_thin, p = came_since <= THIN * due_since, np.ones(len(came_since))
    p[is_thin] = pdtr(np.ceil(weight * came_since[is_thin]), weight * due_since[is_thin])
    if p[hour := int(p[:-QUIET_HOURS].argmin())] >= THIN_P:
        return None
    for shift in (shift for shift in HABIT_HOURS if len(came) - hour <= shift <= hour):
        earlier = slice(hour - shift, len(came) - shift)
        if came[earlier].sum() < HABIT * due[earlier].sum():
            return None
    return Drought(int(start + hour), came_since[hour], due_since[hour])


@check(Stage.EVENTS, Note.EVENTS_START_LATE)
def late_start(tally: Tally) -> Assessment:
    first_seen, first_event, window = (
        tally.exposure_span[0],
        tally.event_span[0],
        tally.rules.window,
    )
    if tally.event_span.hasnans:
        return PASSED
    gap = _between(first_seen, first_event) - window.start.as_unit("us")
    if gap <= max(_long_gap(tally), (window.end - window.start) / 2):
        return PASSED
    opened = f"exposure at {first_seen}"
    if window.start:
        opened = f"window opened at {first_seen + window.start}"
    return failed(
        f"the events start at {first_event}, long after the first {opened}. If earlier ones are "
        "missing from the table, the first units' outcomes are too low. Or else the first "
        "exposures have wrong times."
    )


def _long_gap(tally: Tally) -> pd.Timedelta:
    length = max(_between(*span) for span in (tally.event_span, tally.exposure_span))
    gap = max(QUIET_HOURS * HOUR, GAPS_EXPECTED * (length / max(tally.events, 1)))
    return gap + DAY if any(tally.have_only_dates) else gap


def _usual_pause(tally: Tally) -> pd.Timedelta:
    """The longest that events have paused before and come back, as in an office over a weekend."""
    pauses = np.diff(np.unique(tally.ledger.by_hour["at"].to_numpy(np.int64)))
    return int(pauses[pauses <= LONG_WEEKEND_HOURS].max(initial=0)) * HOUR


def _between(earlier: pd.Timestamp, later: pd.Timestamp) -> pd.Timedelta:
    """In microseconds, since a stray time may lie too far away for nanoseconds."""
    return later.as_unit("us") - earlier.as_unit("us")
