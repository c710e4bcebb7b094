"""In pandas: add the matched units up to the small frames that the checks read."""

import numpy as np
import pandas as pd

from pandas_bols.arrays.grouping import Grouping, distinct
from pandas_bols.arrays.numeric import Ints
from pandas_bols.events.match import Matched
from pandas_bols.events.tally import FAR_BUSIER, Ledger
from pandas_bols.events.window import HOUR
from pandas_bols.inputs.parse.batches import ticks_of
from pandas_bols.inputs.parse.labels import compact


def ledger_of(matched: Matched, group: Ints, batch: Ints | None) -> tuple[Ledger, Grouping]:
    """Each unit has a `group`, and a `batch` of that group.

    The second result says which row of the ledger's sets each unit is in.
    """
    firsts, hour, owner = matched.firsts, hours_of(matched.time), matched.owner
    arm = firsts.arm
    sets = _sets(group, batch, hour, None if arm is None else arm.codes)
    example, of_active = sets.example, sets.ids[matched.active]
    columns = {
        "group": group[example],
        "batch": 0 if batch is None else batch[example],
        "hour": hour[example],
        "arm": 0 if arm is None else arm.distinct.take(arm.codes[example]),
        "units": sets.lengths,
        "several": np.bincount(sets.ids[firsts.several], minlength=sets.size),
        "tied": np.bincount(sets.ids[firsts.tied], minlength=sets.size),
    }
    columns |= {name: np.bincount(of_active, n, sets.size) for name, n in matched.marks.items()}

    def busy(units: Ints, rows: Ints) -> pd.DataFrame:
        most = Grouping(group[units], group.max(initial=0) + 1).largest(rows, 0)[group[units]]
        near_the_top = rows * FAR_BUSIER > most
        units = units[near_the_top]
        counts, one = _histogram(group[units], rows[near_the_top])
        return counts.assign(id=pd.Series(matched.ids.take(firsts.row[units[one]])).astype(object))

    exposures = firsts.row[:0] if firsts.exposures is None else firsts.exposures
    event_hour = hours_of(matched.event_time)
    ledger = Ledger(
        matched.counts,
        pd.DataFrame(columns),
        _histogram(group[owner], event_hour)[0],
        _histogram(group[owner], event_hour - hour[owner])[0],
        busy(np.arange(len(exposures)), exposures),
        busy(matched.active, matched.marks["counted"].astype(np.intp)),
        *matched.samples,
    )
    return ledger, sets


def hours_of(times: pd.DatetimeIndex) -> Ints:
    """Since 1970."""
    return ticks_of(times) // (HOUR // pd.Timedelta(1, times.unit))


def _sets(*keys: Ints | None) -> Grouping:
    """As `grouping_by`, for any integers, and with no more copies of them than it must make."""
    code = np.zeros(len(keys[0]), dtype=np.intp)  # type: ignore[arg-type]
    if not len(code):
        return Grouping(code, 0)
    for key in keys:
        if key is not None and key.min() < key.max():
            key = compact(key)
            code = compact(code)  # so that the product cannot overflow
            code *= key.max() + 1
            code += key
    present, _, ids = distinct(code)
    return Grouping(ids, len(present))


def _histogram(group: Ints, at: Ints) -> tuple[pd.DataFrame, Ints]:
    """With the place of one element for each row."""
    sets = _sets(group, at)
    one = sets.example
    return pd.DataFrame({"group": group[one], "at": at[one], "n": sets.lengths}), one
