"""The assumption that the split between the arms is constant within a batch."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from pandas_bols.arrays.grouping import Grouping, grouping_by
from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.checks.check import (
    NOT_RUN,
    PASSED,
    Assessment,
    Row,
    Rows,
    Stage,
    check,
    evidence,
    experiment_rows,
    failed,
    passed,
)
from pandas_bols.inputs.advice.call import Code
from pandas_bols.inputs.advice.suggest import has_usual_name
from pandas_bols.inputs.parse.batches import MINUTE, ticks_of
from pandas_bols.inputs.parse.labels import factorize
from pandas_bols.inputs.reader import Reading, Timing
from pandas_bols.inputs.source import Source
from pandas_bols.notes import Note
from pandas_bols.stats.diagnostics import times_by_arm

SPLIT_P = 1e-4
FITS_P = 0.01  # for batches that are advised. They are the best of many, so they must pass easily
MOST_ROWS = 2_000_000  # that are read again to find better batches, after the check has failed
CLEARLY_BETTER = 6.0  # in log likelihood, for another hour over midnight, or a half hour over it
# If no day fits, batches of these minutes are tried in turn. Whole hours lie within any longer
# period, so those come last, for when hours would be too small.
SHORTER = 60, 30, 15, 5, 120, 180, 240, 360, 720
ROWS_PER_ARM = 10  # in a batch that is advised, on average
HALF_HOUR, DAY = 30, 1440  # in minutes


class Clock(NamedTuple):
    """The times of some of the source's rows."""

    source: Source
    name: Hashable
    rows: Ints
    times: pd.DatetimeIndex
    n: Floats  # the units at each
    share: float  # of all rows


class Visits(NamedTuple):
    """Units that came in one minute, counted from some midnight."""

    group: Ints
    minute: Ints
    arm: Ints
    n: Floats

    def by(self, minutes: int) -> "Visits":
        """Added up within periods of this length."""
        same = grouping_by(self.group, self.minute // minutes, self.arm)
        group, minute, arm = (labels[same.example] for labels in self[:3])
        return Visits(group, minute, arm, same.sum(self.n))


@check(
    Stage.UNITS,
    Note.SPLIT_MOVES,
    Row(
        "steady_split", 10, "whether the split changed within a batch, which needs the rows' times"
    ),
)
def moving_split(reading: Reading) -> Assessment:
    """With a pd.Grouper, the pass over the rows has timed them. Else a spare column may."""
    table, layout, timing, clock = reading.table, reading.table.layout, reading.timing, None
    if reading.source.options.propensity is not None:
        return PASSED
    if timing is None:
        if reading.sample is None or (clock := _spare_clock(reading)) is None:
            return NOT_RUN
        timing = Timing(reading.sample.cell, 1.0 * ticks_of(clock.times), clock.n)
    cells = Grouping(timing.cell, len(table.group))
    statistic, df = map(
        layout.batch_experiments.sum, times_by_arm(cells, layout.batches, *timing[1:])
    )
    p = np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), np.nan)
    if clock is not None:  # copies of a row share their time and arm, which fails this test too
        p[(p < SPLIT_P) & table.notes.holds(Note.UNITS_REPEAT, table.experiment_groups)] = np.nan
    moves, message = p < SPLIT_P, ""

    def rows() -> Rows:
        judged = np.flatnonzero(~np.isnan(p))
        detail = evidence(p[judged], moves[judged], "that the split moves within batches")
        sentence = "The split between the arms changed within batches, which biases the result."
        if moves.sum() == 1:  # the warning is about this experiment alone, and has the mend
            detail[moves[judged].argmax()], sentence = message, "{detail}"
        return experiment_rows(table, judged, ~moves[judged], detail, sentence, p_value=p[judged])

    if not moves.any():
        return passed(rows)
    suspect = table.cells_of(moves)
    message = (
        f"the split between the arms moves within batches{table.in_groups(suspect)}, so the arms "
        "are measured at different times, and the result may be biased. "
        + _advice(reading, suspect, clock or _batch_clock(reading))
    )
    return failed(message, table.about(suspect), rows)


def _batch_clock(reading: Reading) -> Clock:
    """An engine's steps are too long to show when the split changed, so it is asked again."""
    ask_again, lines, step = reading.source.by_the_minute, reading.lines, 1
    source = reading.source if ask_again is None else ask_again()
    assert source.periods is not None
    if lines is not None:
        rows, n = lines.row, lines.moments.n
    elif source.parts is not None:
        rows, n = np.arange(len(source)), source.parts.moments.n
    else:
        step += len(source) // MOST_ROWS
        rows = np.arange(0, len(source), step)
        n = np.ones(len(rows))
    return Clock(source, source.batch.name, rows, source.periods.times.take(rows), n, 1 / step)


def _spare_clock(reading: Reading) -> Clock | None:
    """A spare column that has the rows' own times: the batches divide it into stretches."""
    source, sample, layout = reading.source, reading.sample, reading.table.layout
    if sample is None or not len(sample.rows) or source.options.cluster is not None:
        return None
    has_batches = layout.batches.size > layout.experiments.size
    known = [
        name for name in source.spare_columns if source.record and str(name) == source.record.time
    ]
    for name in dict.fromkeys([*known, *source.spare_columns]):
        is_likely = name in known or has_usual_name(name, "time")
        if not (is_likely or (has_batches and source.safe.has_kind(name, "M"))):
            continue
        if (times := sample.columns.times(name)) is None or (times := times[sample.kept]).hasnans:
            continue
        batches, ticks = grouping_by(layout.batches.ids[sample.cell]), ticks_of(times)
        first, last = ticks[batches.example], ticks[batches.example]
        np.minimum.at(first, batches.ids, ticks)
        np.maximum.at(last, batches.ids, ticks)
        experiment = layout.experiments.ids[sample.cell[batches.example]]
        if not np.any((first[1:] < last[:-1]) & (experiment[1:] == experiment[:-1])):
            return Clock(source, name, sample.rows, times, np.ones(len(times)), sample.share)
    return None


def _advice(reading: Reading, suspect: Bools, clock: Clock) -> str:
    """The call with batches within which the split of the suspect cells stands still."""
    in_general = "Use shorter batches, which begin when the split changed, or pass propensity=."
    if (visits := _visits(reading, suspect, clock)) is None:
        return in_general

    def use(freq: str) -> str:
        grouper = Code(f"pd.Grouper(key={clock.name!r}, {freq})")
        return f"Use {reading.source.call.text(batch=grouper)}."

    start = _start_of_the_day(visits.by(HALF_HOUR))
    if _fits(visits, DAY, start):
        hour, minute = divmod(start, 60)
        zone = "" if clock.times.tz is None else f" {clock.times.tz}"
        when = f"It seems to change at {hour:02}:{minute:02}{zone}"
        if not start:
            return f"{when}. " + use("freq='D'")
        offset = f"{hour}h{minute}min" if minute else f"{hour}h"
        cause = "as when the log is in another time zone than the bandit"
        return f"{when}, {cause}. " + use(f"freq='24h', offset={offset!r}")
    for minutes in SHORTER:
        batches = grouping_by(visits.group, visits.minute // minutes).size
        least = ROWS_PER_ARM * reading.table.layout.arm_experiments.lengths.mean() * batches
        if visits.n.sum() >= clock.share * least and _fits(visits, minutes):
            freq = pd.tseries.frequencies.to_offset(minutes * MINUTE).freqstr
            return "It seems to change several times a day. " + use(f"freq={freq!r}")
    return in_general


def _visits(reading: Reading, suspect: Bools, clock: Clock) -> Visits | None:
    source, table = clock.source, reading.table
    group, own_keys = source.groups.at(clock.rows)
    arm = factorize(source.arm.values.take(clock.rows), source.arm.name).codes
    chosen = (group >= 0) & (arm >= 0) & clock.times.notna() & (clock.n > 0)
    if source.groups.columns:  # these rows' own numbering of the groups may be another
        groups = np.unique(table.group[suspect])
        named = pd.MultiIndex.from_arrays([keys.take(groups) for keys in table.keys.values()])
        chosen &= pd.MultiIndex.from_arrays(list(own_keys.values())).isin(named)[group]
    if not chosen.any():
        return None
    times = clock.times[chosen]
    first, minute = times.min(), ticks_of(times) // (MINUTE // pd.Timedelta(1, times.unit))
    minute += 60 * first.hour + first.minute - minute.min()
    return Visits(group[chosen], minute, arm[chosen], clock.n[chosen]).by(1)


def _start_of_the_day(visits: Visits) -> int:
    """The minutes after midnight at which days begin whose constant splits fit best."""

    def log_likelihood(start: int) -> float:
        days = grouping_by(visits.group, (visits.minute + DAY - start) // DAY)
        in_arm = grouping_by(days.ids, visits.arm).broadcast_sum(visits.n)
        return float(xlogy(visits.n, in_arm / days.broadcast_sum(visits.n)).sum())

    fit = np.array([log_likelihood(start) for start in range(0, DAY, HALF_HOUR)])
    fit[1:] -= CLEARLY_BETTER
    fit[1::2] -= CLEARLY_BETTER
    return HALF_HOUR * int(fit.argmax())


def _fits(visits: Visits, minutes: int, start: int = 0) -> bool:
    """Whether such batches pass the check itself, and Pearson's test of their half hours."""
    batches = grouping_by(visits.group, (visits.minute + DAY - start) // minutes)
    cells, n = grouping_by(batches.ids, visits.arm), visits.n
    of_cells = Grouping(batches.ids[cells.example], batches.size)
    trend, trend_df = times_by_arm(cells, of_cells, 1.0 * visits.minute, n)

    # Half hours in which an arm has no rows add their expectation, which comes to the last term.
    slots = grouping_by(batches.ids, visits.minute // HALF_HOUR)
    expected = slots.broadcast_sum(n) * cells.broadcast_sum(n) / batches.broadcast_sum(n)
    observed = grouping_by(slots.ids, visits.arm).broadcast_sum(n)
    pearson = safe_divide(n * observed, expected, 0.0).sum() - n.sum()
    pearson_df = (np.bincount(batches.ids[slots.example]) - 1) @ (of_cells.lengths - 1)
    tests = (trend.sum(), trend_df.sum(), FITS_P), (pearson, pearson_df, SPLIT_P)
    return all(not df or chdtrc(df, max(statistic, 0)) >= least for statistic, df, least in tests)
