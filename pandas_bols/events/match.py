"""In pandas: each unit's first exposure, and its events within the window."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Bools, Ints, sum_by
from pandas_bols.arrays.threads import map_blocks
from pandas_bols.events.ids import joint_keys
from pandas_bols.events.rules import Counts, Rules
from pandas_bols.inputs.parse.batches import NO_TIME, ticks_of
from pandas_bols.inputs.parse.columns import Column, Columns, Values
from pandas_bols.inputs.parse.labels import combined, id_codes, read_labels
from pandas_bols.inputs.parse.numbers import to_finite
from pandas_bols.inputs.parse.times import TICKS_PER_SECOND, as_times
from pandas_bols.inputs.rows.scan import BLOCK_ROWS


class Matched(NamedTuple):
    """One entry per unit, in the order of the exposures."""

    row: Ints  # of its first exposure
    time: pd.DatetimeIndex
    outcomes: dict[Hashable, NDArray[Any]]
    counts: Counts


def times_of(columns: Columns, name: Hashable) -> pd.DatetimeIndex:
    return as_times(Column(name, columns.get(name)))


def match(
    rules: Rules,
    exposures: Columns,
    events: Columns,
    times: tuple[pd.DatetimeIndex, pd.DatetimeIndex],
    keys: dict[Hashable, Values],
) -> Matched:
    """`keys` has the group keys of each exposure. Events match on those that they have too."""
    named = [(Column(rules.unit, exposures.get(rules.unit)), rules.event_unit)]
    named += [(Column(name, values), name) for name, values in keys.items() if name in events]
    link, event_link = joint_keys([(own, Column(name, events.get(name))) for own, name in named])
    others = [Column(name, values) for name, values in keys.items() if name not in events]
    unit = combined([link, id_codes(others)]) if others else link

    finest = max((each.unit for each in times), key=TICKS_PER_SECOND.__getitem__)
    seen, happened = (
        ticks_of(each if each.unit == finest else each.as_unit(finest)) for each in times
    )
    complete = (unit >= 0) & (seen != NO_TIME)
    arm = None if rules.arm is None else Column(rules.arm, exposures.get(rules.arm))
    row, several, tied = _first_exposures(unit, seen, complete, arm)

    known = np.flatnonzero((event_link >= 0) & (happened != NO_TIME))
    event, owner = _units_of(link[row], event_link[known])
    event = known[event]
    delay = happened[event] - seen[row[owner]]
    counts = (delay >= 0) & (delay <= rules.window // pd.Timedelta(1, finest))
    of_known_units, event, owner = len(event), event[counts], owner[counts]

    number = np.bincount(owner, minlength=len(row))
    outcomes: dict[Hashable, NDArray[Any]] = {"converted": np.minimum(number, 1), "events": number}
    without_value = np.zeros(len(event), dtype=bool)
    for name in rules.values:
        value = to_finite(Column(name, events.get(name)))[event] if len(event) else np.zeros(0)
        without_value |= np.isnan(value)
        total = sum_by(np.nan_to_num(value), owner, len(row))
        outcomes[name] = total if rules.cap is None else np.minimum(total, rules.cap)
    tally = Counts(
        incomplete_exposures=int(np.count_nonzero(~complete)),
        incomplete_events=len(event_link) - len(known),
        events_without_value=int(without_value.sum()),
        repeated_events=_copies(events, np.unique(event), event_link, happened),
        units=len(row),
        in_several_arms=several,
        tied=tied,
        of_known_units=of_known_units,
        in_window=len(event),
    )
    return Matched(row, times[0].take(row), outcomes, tally)


def _first_exposures(
    unit: Ints, seen: Ints, complete: Bools, arm: Column | None
) -> tuple[Ints, int, int]:
    """Their rows, the number of units in several arms, and of those whose first ones tie."""
    if not complete.any():
        return np.zeros(0, dtype=np.intp), 0, 0
    size = int(unit.max()) + 2  # the last stands for the incomplete rows
    unit = unit if complete.all() else np.where(complete, unit, size - 1)
    is_earliest = _is_earliest(unit, seen, size) & complete
    row = _first_rows(unit, is_earliest, size)
    if arm is None or len(row) == np.count_nonzero(complete):
        return row, 0, 0

    code = _arm_codes(arm)
    first_arm = np.zeros(size, dtype=code.dtype)
    first_arm[unit[row]] = code[row]
    moved = (code != first_arm[unit]) & (code >= 0) & complete

    def units_among(rows: Bools) -> int:
        found = np.zeros(size, dtype=bool)
        found[unit[rows]] = True
        return int(np.count_nonzero(found))

    return row, units_among(moved), units_among(moved & is_earliest)


def _first_rows(unit: Ints, is_earliest: Bools, size: int) -> Ints:
    backwards = np.flatnonzero(is_earliest)[::-1]  # so that of tied rows, the first is written last
    first = np.full(size, -1)
    first[unit[backwards]] = backwards
    is_first = np.zeros(len(unit), dtype=bool)
    is_first[first[first >= 0]] = True
    return np.flatnonzero(is_first)


def _arm_codes(arm: Column) -> Ints:
    """In the smallest integers that do. A missing arm has -1."""
    codes, distinct = read_labels(arm.values, arm.name)
    return codes.astype(np.min_scalar_type(-len(distinct) - 1))


def _is_earliest(unit: Ints, seen: Ints, size: int) -> Bools:
    earliest = np.full(size, np.iinfo(np.int64).max)
    np.minimum.at(earliest, unit, seen)
    blocks = map_blocks(lambda rows: seen[rows] == earliest[unit[rows]], 0, len(unit), BLOCK_ROWS)
    return np.concatenate(blocks)


def _units_of(link: Ints, event_link: Ints) -> tuple[Ints, Ints]:
    """Pairs of an event and a unit. One event counts for each experiment that its unit is in."""
    size = max(link.max(initial=0), event_link.max(initial=0)) + 1
    owner = np.full(size, -1)
    owner[link] = np.arange(len(link))
    if np.count_nonzero(owner >= 0) < len(link):
        pairs, units = Grouping(link, int(size)).members(event_link)
        return pairs.ids, units
    found = owner[event_link]
    return np.flatnonzero(found >= 0), found[found >= 0]


def _copies(events: Columns, rows: Ints, link: Ints, happened: Ints) -> int:
    """How many of these events equal an earlier one in every column."""
    alike = rows[pd.DataFrame({"unit": link[rows], "time": happened[rows]}).duplicated(keep=False)]
    columns = {i: events.at(i).take(alike) for i in range(len(events.names))}
    return int(pd.DataFrame(columns).astype(str).duplicated().sum()) if len(alike) else 0
