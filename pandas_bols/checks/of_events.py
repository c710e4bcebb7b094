"""What `attribute` left out or had to choose, and ids and values that may not be what they seem."""

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Ints
from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.errors import counted, show
from pandas_bols.events.ids import as_text
from pandas_bols.events.tally import FAR_BUSIER, Tally
from pandas_bols.notes import Note

NEAR_SHARE = 0.01  # of the matched events: short ids do now and then differ in case alone
LONG_ID, LEAST_LONG_IDS = 17, 20  # digits, from which on a float has only even numbers; and ids
MOSTLY_EVEN = 0.8  # of long ids: a table with fewer has kept its last digits
BUSY_UNITS = 10  # an id is held against the tenth busiest, since several may be shared
LEAST_BUSY_SHARE = 0.02  # an id's rows over the number of units, below which it does little harm
NEGATIVE_SHARE = 0.005  # of the converters, below which refunds hardly move a rate
COPY_SHARE = 0.001  # of the counted events: in a busy log, a few share their moment by chance
ALL_BUT_A_FEW, LEAST_UNITS = 0.99, 50


@check(Stage.EVENTS, Note.ROWS_DROPPED)
def incomplete_rows(tally: Tally) -> Assessment:
    counts = tally.ledger.counts
    dropped = (
        (counts.incomplete_exposures, "exposure", "unit, time or key"),
        (counts.exposures_without_arm, "exposure", "arm"),
        (counts.incomplete_events, "event", "unit, time or key"),
    )
    parts = [f"{counted(n, noun)} with no {what}" for n, noun, what in dropped if n]
    return failed(f"dropped {', and dropped '.join(parts)}.") if parts else PASSED


@check(Stage.EVENTS, Note.VALUES_MISSING)
def blank_values(tally: Tally) -> Assessment:
    blanks = {name: tally.total(f"blank{i}") for i, name in enumerate(tally.rules.values)}
    parts = [f"{counted(n.sum(), 'event')} with no {show(k)}" for k, n in blanks.items() if n.any()]
    if not parts:
        return PASSED
    message = f"counted {' and '.join(parts)} as worth 0. If that is meant, fill in the 0 first."
    return failed(message, tally.about(np.sum(list(blanks.values()), axis=0) > 0))


@check(Stage.EVENTS, Note.EVENTS_UNMATCHED, could_overturn=True)
def unmatched_events(tally: Tally) -> Assessment:
    rules, near = tally.rules, tally.ledger.counts.near_matches
    in_window = tally.total("counted")
    matched = in_window + tally.total("early") + tally.total("late")
    if near > NEAR_SHARE * matched.sum():
        return failed(
            f"the {show(rules.event_unit)} of {counted(near, 'event')} would match an exposed one "
            "but for upper and lower case, blanks, leading zeros or a final '.0', so they did not "
            "count. If those are the same units, spell the ids alike in both tables."
        )
    if table := _table_with_rounded_ids(tally):
        return failed(
            f"the long ids of the {table} all end in an even digit, unlike those of the other "
            "table. They seem to have lost digits, as in a spreadsheet or a float, so most cannot "
            "match. Export them again, as text."
        )
    if not matched.any():
        return failed(
            f"no event's {show(rules.event_unit)} is among the exposures' {show(rules.unit)}, so "
            "nobody converted. Check that both tables use the same ids, spelled in the same way."
        )
    if not in_window.any() and tally.kept.any() and rules.window.includes_end:
        return failed(
            "no event falls within its unit's window, so nobody converted. Check window=, and that "
            "both tables have their times in the same zone."
        )
    if (lacking := (tally.own_events == 0) & (tally.total("units") > 0)).any():
        message = (
            f"no event has the keys of {counted(lacking.sum(), 'experiment')}, so nobody converted"
            f"{tally.in_groups(lacking)}. Check that both tables spell the keys in the same way."
        )
        return failed(message, tally.about(lacking))
    return PASSED


def _table_with_rounded_ids(tally: Tally) -> str:
    """The table whose long ids are all even, if the other's are not."""
    even = {}
    samples = {"exposures": tally.ledger.exposure_sample, "events": tally.ledger.event_sample}
    for table, sample in samples.items():
        texts = {as_text(label, True).lstrip("-") for label in sample["id"].dropna().tolist()}
        last = [text[-1] for text in texts if len(text) >= LONG_ID and text.isdigit()]
        if len(last) < LEAST_LONG_IDS:
            return ""
        even[table] = np.isin(last, list("02468")).mean()
    if max(even.values()) >= ALL_BUT_A_FEW and min(even.values()) < MOSTLY_EVEN:
        return max(even, key=even.__getitem__)
    return ""


@check(Stage.EVENTS, Note.EVENTS_ARE_EXPOSURES)
def log_as_both_tables(tally: Tally) -> Assessment:
    arms = tally.ledger.sets.groupby(["group", "arm"], observed=True)[
        ["at_exposure", "units"]
    ].sum()
    is_all = (arms["at_exposure"] >= ALL_BUT_A_FEW * arms["units"]) & (arms["units"] >= LEAST_UNITS)
    everybody = np.isin(np.arange(len(tally.kept)), arms[is_all].index.get_level_values("group"))
    if not (everybody.any() and tally.rules.window.includes_exposure):
        return PASSED
    message = (
        f"the units{'' if is_all.all() else ' of an arm'}{tally.in_groups(everybody)} all have an "
        "event at the very moment of their exposure, so they all converted. The exposures seem to "
        "be among the events, as when one log is passed as both tables. Keep only the rows of the "
        "outcome in the events, or start the window just after the exposure."
    )
    return failed(message, tally.about(everybody))


@check(Stage.EVENTS, Note.ID_SHARED, could_overturn=True)
def shared_id(tally: Tally) -> Assessment:
    ledger, message = tally.ledger, ""
    which = np.zeros(len(tally.kept), dtype=bool)
    for busy, units, rows, noun in (
        (ledger.busy_exposed, tally.total("units"), ledger.counts.exposures, "exposure"),
        (ledger.busy_converted, tally.total("converted"), tally.total("counted").sum(), "event"),
    ):
        if len(far_ahead := _far_ahead(busy, units)) and not message:
            label, own = far_ahead["id"].iloc[0], far_ahead["at"].iloc[0]
            message = (
                f"the one id {show(label)} has {own:,} of {counted(rows, noun)}, or "
                f"{own / rows:.0%}. It counts as one unit, but seems to stand for many visitors "
                "or a bot. Give the visitors ids of their own, or leave that id out of both tables."
            )
        which[far_ahead["group"].to_numpy(np.intp)] = True
    return failed(message, tally.about(which)) if message else PASSED


def _far_ahead(busy: pd.DataFrame, units: Ints) -> pd.DataFrame:
    """The row of each group's busiest unit, if few others come near it. The busiest is first."""
    if busy.empty or busy["at"].max() < FAR_BUSIER:
        return busy[:0]
    busy = busy.sort_values("at", ascending=False)
    is_near = busy["at"] * FAR_BUSIER > busy.groupby("group")["at"].transform("max")
    near = busy[is_near].groupby("group")["n"].sum()
    top = busy.drop_duplicates("group")
    size = units[top["group"]]
    stands_out = (near[top["group"]].to_numpy() < BUSY_UNITS) & (size >= LEAST_UNITS)
    matters = top["at"].to_numpy() >= np.maximum(FAR_BUSIER, LEAST_BUSY_SHARE * size)
    return top.take(np.flatnonzero(stands_out & matters))


@check(Stage.EVENTS, Note.ONLY_NEGATIVE, could_overturn=True)
def only_refunds(tally: Tally) -> Assessment:
    """A column with no positive value at all is of refunds on purpose."""
    converted = tally.total("converted")
    for i, name in enumerate(tally.rules.values):
        negative = tally.total(f"negative{i}")
        many = negative > NEGATIVE_SHARE * converted
        if many.any() and tally.total(f"positive{i}").any():
            message = (
                f"{negative[many].sum():,} of the {counted(converted[many].sum(), 'unit')} that "
                f"count as converted{tally.in_groups(many)} have only negative values of "
                f"{show(name)}. If those are refunds, they are no conversions: take them out of "
                "the events, and add them in a second call with prefix=."
            )
            return failed(message, tally.about(many))
    return PASSED


@check(Stage.EVENTS, Note.EVENTS_REPEATED)
def repeated_events(tally: Tally) -> Assessment:
    copies = tally.total("copies")
    if not (many := copies > COPY_SHARE * tally.total("counted")).any():
        return PASSED
    count = copies[many].sum()
    message = (
        f"counted {counted(count, 'event')} that {'repeats' if count == 1 else 'repeat'} another "
        "in every column. If they were logged twice, use drop_duplicates() on the events first. "
        "That changes the sums, but not who converted."
    )
    return failed(message, tally.about(many))


@check(Stage.EVENTS, Note.SEVERAL_ARMS)
def several_arms(tally: Tally) -> Assessment:
    if not (several := tally.total("several")).any():
        return PASSED
    message = (
        f"{several.sum():,} of {counted(tally.total('units').sum(), 'unit')} saw several arms. "
        "Each stays in its first, since dropping them would bias the result."
    )
    if tied := tally.total("tied").sum():
        message += (
            f" For {tied:,} of them the first exposures share their time, so the order of the rows "
            "decided or, outside pandas, that of the arms' names. Finer times would settle it."
        )
    return failed(message, tally.about(several > 0))


@check(Stage.EVENTS, Note.WINDOW_OPEN)
def open_windows(tally: Tally) -> Assessment:
    units = tally.total("units")
    if not (waiting := units - tally.kept).any():
        return PASSED
    whose = "their window" if tally.rules.batch is None else "the windows of their batch"
    until = tally.rules.until or f"the last event, at {tally.event_span[1]}"
    message = (
        f"{waiting.sum():,} of {counted(units.sum(), 'unit')} wait for {whose} to close, and were "
        f"left out. The events are taken to be complete until {until}. {tally.nothing_final_yet()}"
    )
    return failed(message.strip(), tally.about(waiting > 0))
