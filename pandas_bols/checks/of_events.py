"""What `attribute` left out or had to choose, and tables that may not fit each other."""

import pandas as pd

from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.errors import counted, show
from pandas_bols.events.rules import Tally
from pandas_bols.notes import Note

LEAST_GAP = pd.Timedelta(hours=12)  # with no events: a quiet night is shorter
GAPS_EXPECTED = 20  # times the mean gap between events: so long a silence is no chance
STRAY_SHARE = 0.02  # of the events expected after the last exposure: so few have wrong times


@check(Stage.EVENTS, Note.ROWS_DROPPED)
def incomplete_rows(tally: Tally) -> Assessment:
    counts, sentences = tally.counts, []
    if counts.incomplete_exposures:
        sentences.append(
            f"dropped {counted(counts.incomplete_exposures, 'exposure')} with no unit, time or key."
        )
    if counts.incomplete_events:
        sentences.append(
            f"dropped {counted(counts.incomplete_events, 'event')} with no unit, time or key."
        )
    if counts.events_without_value:
        sentences.append(
            f"counted {counted(counts.events_without_value, 'event')} with no value, as worth 0."
        )
    return failed(" ".join(sentences)) if sentences else PASSED


@check(Stage.EVENTS, Note.EVENTS_UNMATCHED)
def unmatched_events(tally: Tally) -> Assessment:
    counts, rules = tally.counts, tally.rules
    if not counts.of_known_units:
        return failed(
            f"no event's {show(rules.event_unit)} is among the exposures' {show(rules.unit)}, so "
            "nobody converted. Check that both tables use the same ids, spelled in the same way."
        )
    if not counts.in_window:
        return failed(
            "no event falls within its unit's window, so nobody converted. Check window=, and that "
            "both tables have their times in the same zone."
        )
    if tally.groups_without_events:
        return failed(
            f"no event has the keys of {counted(tally.groups_without_events, 'experiment')}, so "
            "nobody converted there. Check that both tables spell the keys in the same way."
        )
    return PASSED


@check(Stage.EVENTS, Note.EVENTS_END_EARLY)
def early_end(tally: Tally) -> Assessment:
    if tally.event_span.hasnans:
        return PASSED
    rules, last_seen, last_event = tally.rules, tally.exposure_span[1], tally.event_span[1]
    if rules.until is not None:
        until = (
            rules.until
            if rules.until.tz or not last_seen.tz
            else rules.until.tz_localize(last_seen.tz)
        )
        if min(until, last_seen + rules.window) - last_event <= _long_gap(tally):
            return PASSED
        return failed(
            f"the last event is at {last_event}, long before until={rules.until}. If later ones "
            "are missing from the table, the last units' outcomes are too low. Leave out until= "
            "then."
        )
    if last_seen - last_event > _long_gap(tally):
        return failed(
            f"the events end at {last_event}, long before the last exposure at {last_seen}. The "
            "units since then were left out. Check that the table of events is up to date."
        )
    length, beyond = last_seen - tally.event_span[0], min(last_event - last_seen, rules.window)
    expected = tally.events * (beyond / length) if length > pd.Timedelta(0) else 0
    if (
        last_event - last_seen > rules.window
        and tally.events_after_exposures < STRAY_SHARE * expected
    ):
        return failed(
            "the events seem to end with the exposures, but for a few with stray times up to "
            f"{last_event}. These make every window count as closed. Give the table's true end as "
            "until=."
        )
    return PASSED


@check(Stage.EVENTS, Note.EVENTS_START_LATE)
def late_start(tally: Tally) -> Assessment:
    first_seen, first_event = tally.exposure_span[0], tally.event_span[0]
    if tally.event_span.hasnans or first_event - first_seen <= max(
        _long_gap(tally), tally.rules.window / 2
    ):
        return PASSED
    return failed(
        f"the events start at {first_event}, long after the first exposure at {first_seen}. If "
        "earlier ones are missing from the table, the first units' outcomes are too low."
    )


@check(Stage.EVENTS, Note.EVENTS_REPEATED)
def repeated_events(tally: Tally) -> Assessment:
    if not (count := tally.counts.repeated_events):
        return PASSED
    return failed(
        f"counted {counted(count, 'event')} that repeat another in every column. If they were "
        "logged twice, use drop_duplicates() on the events first. That changes the sums, but not "
        "who converted."
    )


@check(Stage.EVENTS, Note.SEVERAL_ARMS)
def several_arms(tally: Tally) -> Assessment:
    counts = tally.counts
    if not counts.in_several_arms:
        return PASSED
    message = (
        f"{counts.in_several_arms:,} of {counted(counts.units, 'unit')} saw several arms. Each "
        "stays in its first, since dropping them would bias the result."
    )
    if counts.tied:
        message += (
            f" For {counts.tied:,} of them the first exposures share their time, so the order of "
            "the rows decided or, outside pandas, that of the arms' names. Finer times would "
            "settle it."
        )
    return failed(message)


@check(Stage.EVENTS, Note.WINDOW_OPEN)
def open_windows(tally: Tally) -> Assessment:
    if not (waiting := tally.counts.units - tally.kept):
        return PASSED
    whose = "their window" if tally.rules.batch is None else "the windows of their batch"
    until = tally.rules.until or f"the last event, at {tally.event_span[1]}"
    return failed(
        f"{waiting:,} of {counted(tally.counts.units, 'unit')} wait for {whose} to close, and were "
        f"left out. The events are taken to be complete until {until}."
    )


def _long_gap(tally: Tally) -> pd.Timedelta:
    length = max(span[1] - span[0] for span in (tally.event_span, tally.exposure_span))
    mean_gap = length / max(tally.events, 1)
    return max(LEAST_GAP, GAPS_EXPECTED * mean_gap)
