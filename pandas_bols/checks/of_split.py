"""The assumption that the split between the arms is constant within a batch."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.errors import BolsError
from pandas_bols.inputs.advice.call import Code
from pandas_bols.inputs.advice.suggest import has_usual_name
from pandas_bols.inputs.parse.columns import Column
from pandas_bols.inputs.parse.labels import factorize
from pandas_bols.inputs.parse.times import as_times
from pandas_bols.inputs.reader import Reading, Timing
from pandas_bols.notes import Finding, Note
from pandas_bols.stats.assumptions import steady_split

SPLIT_P = 1e-4
HALF_HOUR = pd.Timedelta(minutes=30)
MOST_ROWS = 2_000_000  # that are read again to find the hour, after the check has failed
CLEARLY_BETTER = 6.0  # in log likelihood, for another hour over midnight, or a half hour over it


def moves_between_slots(reading: Reading) -> Finding | None:
    """With a pd.Grouper, the pass over the rows has counted each batch's arms by time."""
    source = reading.source
    if reading.timing is None or source.periods is None:
        return None
    found = split_p_values(reading) < SPLIT_P
    if not found.any():
        return None
    if reading.lines is not None:
        rows, n = reading.lines.row, reading.lines.moments.n
    else:
        rows = np.arange(0, len(source), 1 + len(source) // MOST_ROWS)
        n = np.ones(len(rows)) if source.parts is None else source.parts.moments.n[rows]
    return _finding(reading, found, source.batch.name, rows, source.periods.times.take(rows), n)


def moves_with_another_column(reading: Reading) -> Finding | None:
    """The batches are labels, and a column that the call does not name has the rows' times."""
    sample, table = reading.sample, reading.table
    if reading.timing is not None or sample is None or (times := _own_times(reading)) is None:
        return None
    found = split_p_values(reading, times[1]) < SPLIT_P
    found &= ~table.notes.holds(Note.UNITS_REPEAT, table.experiment_groups)
    if not found.any():
        return None
    return _finding(reading, found, times[0], sample.rows, times[1], np.ones(len(sample.rows)))


def split_p_values(reading: Reading, times: pd.DatetimeIndex | None = None) -> Floats:
    """For each experiment; NaN where it cannot be checked. `times` are those of the sample."""
    layout, timing = reading.table.layout, reading.timing
    if timing is None and times is None and (own := _own_times(reading)):
        times = own[1]
    if times is not None and reading.sample is not None:
        seconds = (times - times[0]).total_seconds().to_numpy()
        timing = Timing(reading.sample.cell, seconds, np.ones(len(times)))
    if timing is None or reading.source.options.propensity is not None:
        return np.full(layout.experiments.size, np.nan)
    return steady_split(layout, *timing)


def _own_times(reading: Reading) -> tuple[Hashable, pd.DatetimeIndex] | None:
    """A spare column that has the rows' own times: the batches divide it into stretches."""
    source, sample, layout = reading.source, reading.sample, reading.table.layout
    if sample is None or not len(sample.rows):
        return None
    for name in source.spare_columns:
        typed = (
            source.spare(name).dtype.kind == "M" and layout.batches.size > layout.experiments.size
        )
        if not (typed or has_usual_name(name, "time")):
            continue
        try:
            times = as_times(Column(name, sample.values(name)))
        except BolsError:
            continue
        batch = layout.batches.ids[sample.cell]
        spans = pd.Series(times).groupby(batch).agg(["min", "max"])
        earlier_end = spans["max"].groupby(layout.batch_experiments.ids[spans.index]).shift()
        if not times.hasnans and not (spans["min"] < earlier_end).any():
            return name, times
    return None


def _finding(
    reading: Reading, found: Bools, name: Hashable, rows: Ints, times: pd.DatetimeIndex, n: Floats
) -> Finding:
    source, table = reading.source, reading.table
    group = source.groups.at(rows)[0]
    arm = factorize(source.arm.values.take(rows), source.arm.name).codes
    cells = table.cells_of(found)
    if source.groups.columns:  # these rows' own numbering of the groups may be another
        own_keys, keys = source.groups.at(rows)[1], table.keys
        named = pd.MultiIndex.from_arrays(
            [v.take(np.unique(table.group[cells])) for v in keys.values()]
        )
        chosen = pd.MultiIndex.from_arrays(list(own_keys.values())).isin(named)[group] & (
            group >= 0
        )
    else:
        chosen = np.ones(len(rows), dtype=bool)
    chosen &= (arm >= 0) & times.notna()
    start = _start_of_the_day(group[chosen], arm[chosen], times[chosen], n[chosen])

    message = (
        f"the split between the arms moves within batches{table.in_groups(cells)}, so the arms are "
        "measured at different times, and the result may be biased. "
    )
    if start is None:
        message += "Use shorter batches, which begin when the split changed, or pass propensity=."
        return Finding(message, table.about(cells))
    hour, minute = divmod(start, 60)
    offset = f"{hour}h{minute}min" if minute else f"{hour}h"
    days = f"freq='24h', offset={offset!r}" if start else "freq='D'"
    call = source.call.text(batch=Code(f"pd.Grouper(key={name!r}, {days})"))
    zone = "" if times.tz is None else f" {times.tz}"
    cause = ", as when the log is in another time zone than the bandit" if start else ""
    message += f"It seems to change at {hour:02}:{minute:02}{zone}{cause}. Use {call}."
    return Finding(message, table.about(cells))


def _start_of_the_day(group: Ints, arm: Ints, times: pd.DatetimeIndex, n: Floats) -> int | None:
    """The minutes after midnight at which days with a constant split begin, if there are such."""
    if not len(times):
        return None
    half_hour = np.asarray((times - times.min().normalize()) // HALF_HOUR)
    counts = pd.Series(n).groupby([group, half_hour, arm]).sum()
    group, half_hour, arm = (counts.index.get_level_values(i).to_numpy() for i in range(3))
    n = counts.to_numpy()

    def total(*keys: Ints) -> Floats:
        return np.asarray(counts.groupby(list(keys)).transform("sum"))

    def shares(start: int) -> Floats:
        day = (half_hour - start) // 48
        return safe_divide(total(group, day, arm), total(group, day), 0.0)

    fit = np.array([xlogy(n, shares(start)).sum() for start in range(48)])
    fit[1:] -= CLEARLY_BETTER
    fit[1::2] -= CLEARLY_BETTER
    start = int(fit.argmax())

    # Pearson's test of the half hours within those days. Cells with no rows add their expectation.
    expected, day = total(group, half_hour) * shares(start), (half_hour - start) // 48
    statistic = safe_divide(n**2, expected, 0.0).sum() - n.sum()
    per_day = pd.DataFrame({"time": half_hour, "arm": arm}).groupby([group, day]).nunique()
    df = ((per_day["time"] - 1) * (per_day["arm"] - 1)).sum()
    return 30 * start if df and chdtrc(df, statistic) >= SPLIT_P else None
