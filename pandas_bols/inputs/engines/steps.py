"""An engine sums within short steps of time, and pandas then puts the steps into batches."""

import math
from typing import Any

import pandas as pd

from pandas_bols.errors import BolsError
from pandas_bols.inputs.parse.batches import DAY, MINUTE, SLOTS, fixed_width

ZONE_STEP = 15 * MINUTE  # these days, every zone is a multiple of this away from UTC
_PERIOD_ENDS = ("W", "ME", "QE", "YE")  # closed on the right, these take in their whole last day


def check_grouper(grouper: Any, clustered: bool) -> None:
    """No step is shorter than a minute, and each is closed on the left."""
    width, origin = fixed_width(grouper), grouper.origin
    if isinstance(origin, pd.Timestamp):
        odd = bool(origin.second or origin.microsecond or origin.nanosecond)
    else:
        odd = origin in ("start", "end", "end_day")
    if width is not None:
        odd = odd or bool(width % MINUTE) or bool(grouper.offset and grouper.offset % MINUTE)
    ends_with_its_day = (
        width is None and grouper.freq.rule_code.split("-")[0].lstrip("B") in _PERIOD_ENDS
    )
    if clustered or odd or (grouper.closed == "right" and not ends_with_its_day):
        raise BolsError(
            "outside pandas, a pd.Grouper needs a freq, an offset and an origin of whole minutes, "
            "closed on the left, and no cluster=. Add a column of batches in the engine first, and "
            "name that."
        )


def longest_step(grouper: Any, has_zone: bool) -> pd.Timedelta:
    """No step may straddle the edge of a batch, nor of the slots that the split is checked in."""
    if isinstance(grouper.freq, pd.offsets.BusinessHour):  # which may begin at any minute
        return MINUTE
    if has_zone and grouper.origin != "start_day":  # the zone may have had any offset back then
        return MINUTE
    width = fixed_width(grouper) or DAY  # weeks and months are made of days
    lengths = [DAY, grouper.offset or DAY, ZONE_STEP if has_zone else DAY]
    lengths.append(MINUTE if width % (SLOTS * MINUTE) else width // SLOTS)
    if isinstance(origin := grouper.origin, pd.Timestamp):
        lengths.append(pd.Timedelta(hours=origin.hour, minutes=origin.minute))
    return math.gcd(*(length // MINUTE for length in lengths)) * MINUTE
