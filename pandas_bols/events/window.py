"""The time in which a unit's events count, and where an event lies with respect to it."""

import contextlib
import datetime
import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, show

Length: TypeAlias = str | datetime.timedelta | np.timedelta64
WindowLike: TypeAlias = Length | tuple[Length | int, Length | int] | list[Length]

# In microseconds, since a sum with nanoseconds fails on a stray time after 2262.
ZERO, MINUTE, HOUR, DAY = (pd.Timedelta(x).as_unit("us") for x in ("0s", "1min", "1h", "24h"))
# The spans in which the arms are compared, beside all of the time before the exposure.
JUST_BEFORE = {"minute_before": MINUTE, "hour_before": HOUR, "day_before": DAY}
SPANS = [*JUST_BEFORE, "time_before"]


class Window(NamedTuple):
    """Both ends count from the unit's first exposure."""

    start: pd.Timedelta
    end: pd.Timedelta
    includes_end: bool

    @classmethod
    def of(cls, window: WindowLike) -> "Window":
        if not isinstance(window, tuple | list):
            if (end := _length(window)) is not None and end >= ZERO:
                return cls(ZERO, end, includes_end=True)
        elif len(window) == 2:
            start, end = (ZERO if str(one) == "0" else _length(one) for one in window)
            if start is not None and end is not None and (start < end or start == end > ZERO):
                return cls(start, end, includes_end=end > ZERO)
        raise BolsError(
            f"window={show(window)} cannot be used. Give a length of time, such as '3D' or '12h', "
            "or a start and a later end, such as ('7D', '14D') or ('-28D', '0D')."
        )

    @property
    def includes_exposure(self) -> bool:
        return self.start <= ZERO and self.includes_end

    @property
    def past(self) -> pd.Timedelta:
        """What is earlier than this is taken to precede assignment.

        That is the exposure, unless the window says that exposures are logged late.
        """
        return min(self.start, ZERO) if self.includes_end else self.end

    def place(self, delay: Any, tick: pd.Timedelta) -> dict[str, Any]:
        """Which events lie where. The delays are an array, or an expression of an engine."""

        def earlier_than(moment: pd.Timedelta) -> Any:
            return delay < -(-moment // tick)  # rounded up

        early, past = earlier_than(self.start), earlier_than(self.past)
        late = delay > self.end // tick if self.includes_end else ~earlier_than(self.end)
        return {
            "counted": ~early & ~late,
            "early": early,
            "late": late,
            "at_exposure": delay == 0,
            **{name: past & ~earlier_than(self.past - span) for name, span in JUST_BEFORE.items()},
            "time_before": past,
            "day_earlier": earlier_than(self.past - DAY) & ~earlier_than(self.past - 2 * DAY),
        }


def _length(length: Any) -> pd.Timedelta | None:
    """A bare number would be taken for nanoseconds."""
    has_unit = isinstance(length, datetime.timedelta | np.timedelta64) or (
        isinstance(length, str) and re.search("[a-zA-Z:]", length)
    )
    with contextlib.suppress(ValueError):
        if has_unit and isinstance(parsed := pd.Timedelta(length), pd.Timedelta):  # and not NaT
            return parsed if parsed.nanoseconds else parsed.as_unit("us")
    return None
