"""`attribute` inside Dask: both tables are shuffled by unit, and each pair of parts is pandas."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Ints
from pandas_bols.events.elsewhere import slot_width
from pandas_bols.events.ids import as_text
from pandas_bols.events.match import match, times_of
from pandas_bols.events.rules import Counts, Rules, check_zones
from pandas_bols.inputs.engines.common import needs_times
from pandas_bols.inputs.engines.dask import DaskEngine
from pandas_bols.inputs.parse.batches import ticks_of
from pandas_bols.inputs.parse.columns import Columns, values_of
from pandas_bols.inputs.parse.labels import factorize

_BUCKET, _TIME = "<bucket>", "<time>"


class DaskMatcher:
    def __init__(
        self, exposures: DaskEngine, events: DaskEngine, rules: Rules, by: list[Any]
    ) -> None:
        seen, happened = exposures.frame, events.frame
        for frame, name in ((seen, rules.time), (happened, rules.event_time)):
            if frame[name].dtype.kind != "M":
                raise needs_times(name, frame[name].dtype)
        check_zones(
            rules, seen[rules.time].dt.tz is not None, happened[rules.event_time].dt.tz is not None
        )
        kept = rules.kept_columns(
            exposures.names, lambda name: bool(seen[name].isna().all().compute())
        )
        self._rules, self._by, self._events = rules, by, happened
        self._names = [*by, *(name for name in kept if name not in by)]
        parts = [
            _by_unit(frame, unit, seen.npartitions).to_delayed()
            for frame, unit in ((seen, rules.unit), (happened, rules.event_unit))
        ]
        work = _dask().delayed(partial(_match_part, rules, by, self._names, slot_width(rules)))
        self._parts = [work(*pair) for pair in zip(*parts, strict=True)]

    def ends(self) -> pd.DataFrame:
        work = partial(_ends_of_part, self._rules, self._by)
        parts: list[pd.DataFrame] = _each(work, self._events.to_delayed())
        return pd.concat(parts, ignore_index=True)

    def arrivals(self) -> tuple[pd.DataFrame, Counts]:
        found = _each(partial(_arrivals_of_part, len(self._by)), self._parts)
        frames = [frame for frame, _, _ in found if len(frame)] or [found[0][0]]
        self._empty = next((empty for frame, _, empty in found if len(frame)), found[0][2])
        spans = pd.concat(frames).groupby(_slot_keys(len(self._by)), observed=True, as_index=False)
        self._arrivals = spans.agg(first=("first", "min"), last=("last", "max"))
        return self._arrivals, Counts(
            *map(sum, zip(*(counts for _, counts, _ in found), strict=True))
        )

    def events_after(self, microseconds: int) -> int:
        def count(part: pd.DataFrame) -> int:
            return int(
                np.count_nonzero(_microseconds(_times(part, self._rules.event_time)) > microseconds)
            )

        return int(sum(_each(count, self._events.to_delayed())))

    def units(self, closed: pd.DataFrame) -> tuple[Any, int]:
        import dask.dataframe as dd

        work = partial(_final_part, self._rules, self._names, closed)
        parts = [_dask().delayed(work)(part) for part in self._parts]
        result = cast(Any, dd).from_delayed(
            parts, meta=work((self._empty, Counts())), verify_meta=False
        )
        return result, int(sum(_each(len, parts)))


def _dask() -> Any:
    import dask

    return dask


def _each(work: Callable[[Any], Any], parts: list[Any]) -> list[Any]:
    return list(_dask().compute(*map(_dask().delayed(work), parts), traverse=False))


def _times(part: pd.DataFrame, name: Hashable) -> pd.DatetimeIndex:
    return times_of(Columns(part), name)


def _microseconds(times: pd.DatetimeIndex) -> Ints:
    return ticks_of(times.as_unit("us"))


def _slot_keys(count: int) -> list[str]:
    return [*(f"key{i}" for i in range(count)), "slot"]


def _by_unit(frame: Any, unit: Hashable, partitions: int) -> Any:
    """Equal ids go to the same part, whatever their types."""

    def with_bucket(part: pd.DataFrame) -> pd.DataFrame:
        codes, distinct = factorize(values_of(part[unit]), unit)
        texts = np.array(
            [as_text(label, beside_numbers=True) for label in distinct.tolist()] + [""],
            dtype=object,
        )
        return part.assign(**{_BUCKET: (pd.util.hash_array(texts) >> 1).astype(np.int64)[codes]})

    return frame.map_partitions(with_bucket).shuffle(
        on=_BUCKET, npartitions=partitions, ignore_index=True, force=True
    )


def _match_part(
    rules: Rules,
    by: list[Any],
    names: list[Any],
    width: int | None,
    seen: pd.DataFrame,
    happened: pd.DataFrame,
) -> tuple[pd.DataFrame, Counts]:
    """A row for each unit. Its own columns go by position, so that ours cannot clash with them."""
    # A shuffle leaves no order, so the arm that sorts first wins a tie, as on the other engines.
    if rules.arm is not None:
        seen = seen.take(seen[rules.arm].astype(str).to_numpy(str).argsort())
    exposures, events = Columns(seen), Columns(happened.drop(columns=_BUCKET))
    times = _times(seen, rules.time), _times(happened, rules.event_time)
    matched = match(rules, exposures, events, times, {name: exposures.get(name) for name in by})
    columns: dict[Any, Any] = {
        i: exposures.get(name).take(matched.row) for i, name in enumerate(names)
    }
    columns |= {len(names) + i: values for i, values in enumerate(matched.outcomes.values())}
    columns |= {f"key{i}": columns[i] for i in range(len(by))}
    if rules.batch is None or width:
        slot: Any = (
            _microseconds(matched.time) // width if width else np.zeros(len(matched.row), dtype=int)
        )
    else:
        slot = exposures.get(rules.batch).take(matched.row)
    units = pd.DataFrame(columns | {"slot": slot, _TIME: matched.time}).dropna(subset="slot")
    lost = len(matched.row) - len(units)
    counts = matched.counts
    return units, counts._replace(
        units=len(units), incomplete_exposures=counts.incomplete_exposures + lost
    )


def _ends_of_part(rules: Rules, by: list[Any], part: pd.DataFrame) -> pd.DataFrame:
    events = Columns(part)
    keys = {f"key{i}": events.get(name) for i, name in enumerate(by) if name in events}
    frame = pd.DataFrame({"all": 0, "time": _times(part, rules.event_time), **keys})
    spans = frame.groupby(["all", *keys], observed=True, as_index=False)
    return spans.agg(first=("time", "min"), last=("time", "max"), n=("time", "count"))


def _arrivals_of_part(
    keys: int, part: tuple[pd.DataFrame, Counts]
) -> tuple[pd.DataFrame, Counts, pd.DataFrame]:
    units, counts = part
    spans = units.groupby(_slot_keys(keys), observed=True, as_index=False)
    return spans.agg(first=(_TIME, "min"), last=(_TIME, "max")), counts, units[:0].copy()


def _final_part(
    rules: Rules, names: list[Any], closed: pd.DataFrame, part: tuple[pd.DataFrame, Counts]
) -> pd.DataFrame:
    units = part[0].merge(closed, on=[name for name in closed if name not in ("latest", "label")])
    units = units[_microseconds(pd.DatetimeIndex(units[_TIME])) <= units["latest"]]
    batch = ["label" if rules.cuts_times else "slot"] if "batch" in rules.new_columns else []
    outcomes = range(len(names), len(names) + 2 + len(rules.values))
    result = units[[*range(len(names)), *batch, *outcomes]].reset_index(drop=True)
    return result.set_axis([*names, *rules.new_columns], axis=1)
