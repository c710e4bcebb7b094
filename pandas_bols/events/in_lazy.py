"""`attribute` inside Polars, DuckDB and Spark, through Narwhals."""

from typing import Any

import pandas as pd

from pandas_bols.errors import BolsError, show
from pandas_bols.events.elsewhere import MICROSECOND, slot_width
from pandas_bols.events.rules import Counts, Rules, check_zones
from pandas_bols.inputs.engines.lazy import LazyEngine, narwhals
from pandas_bols.inputs.parse.columns import Columns
from pandas_bols.inputs.parse.numbers import LARGEST


class LazyMatcher:
    """Columns go by position, as in the engines, so our own names cannot clash with them."""

    def __init__(
        self, exposures: LazyEngine, events: LazyEngine, rules: Rules, by: list[Any]
    ) -> None:
        self._nw, self._engine, self._of_events, self._rules = narwhals(), exposures, events, rules
        check_zones(rules, exposures.has_zone(rules.time), events.has_zone(rules.event_time))
        self._keys = [f"key{i}" for i in range(len(by))]
        self._names = by + [
            n for n in rules.kept_columns(exposures.names, exposures.is_empty) if n not in by
        ]
        header = Columns(pd.DataFrame(columns=events.names))
        pairs = {"id": (rules.unit, rules.event_unit)}
        pairs |= {
            key: (n, header.spelling(n))
            for key, n in zip(self._keys, by, strict=True)
            if n in header
        }
        self._shared = [key for key in pairs if key != "id"]
        self._links = [f"link_{key}" for key in pairs]
        links = [self._comparable(*pair) for pair in pairs.values()]

        nw = self._nw
        seen = exposures.with_microseconds(rules.time, "t").with_columns(
            *(link[0].alias(name) for link, name in zip(links, self._links, strict=True)),
            *(exposures.column(name).alias(key) for name, key in zip(by, self._keys, strict=True)),
            arm=nw.lit(0) if rules.arm is None else exposures.column(rules.arm),
        )
        happened = events.with_microseconds(rules.event_time, "event_t").with_columns(
            *(link[1].alias(name) for link, name in zip(links, self._links, strict=True)),
            *(
                events.number(name).fill_nan(None).alias(f"value{i}")
                for i, name in enumerate(rules.values)
            ),
        )
        self._all_exposures, self._all_events = seen, happened
        self._exposures = seen.drop_nulls(["t", *self._links, *self._keys])
        self._events = happened.drop_nulls(["event_t", *self._links])
        self._event_keys = {key: events.column(pairs[key][1]) for key in self._shared}
        self._unit = [*self._keys, "link_id"]
        self._first = self._first_exposures()
        self._pairs = self._first.select(*dict.fromkeys([*self._unit, *self._links]), "t").join(
            self._events, on=self._links
        )
        delay = nw.col("event_t") - nw.col("t")
        self._counted = self._pairs.filter((delay >= 0) & (delay <= rules.window // MICROSECOND))

    def _comparable(self, name: Any, event_name: Any) -> list[Any]:
        """Both columns as one type, with blank text as missing."""
        nw, sides = self._nw, ((self._engine, name), (self._of_events, event_name))
        types = [engine.type_of(n) for engine, n in sides]
        if (
            not any(engine.is_text(n) for engine, n in sides)
            and types[0] == types[1]
            and not types[0].is_float()
        ):
            return [engine.column(n) for engine, n in sides]
        found = []
        for (engine, n), dtype, other in zip(sides, types, types[::-1], strict=True):
            column = engine.column(n)
            if dtype.is_float():
                engine.check_float_ids(n)
                column = column.fill_nan(None)
            if dtype.is_numeric():
                column = column if dtype.is_integer() else column.cast(nw.Int64)
                found.append(column.cast(nw.String))
                continue
            column = column.cast(nw.String)
            if other.is_numeric():
                column = column.str.strip_chars().str.replace_all(r"\.0*$", "")
            found.append(nw.when(column.str.strip_chars() != "").then(column))
        return found

    def _first_exposures(self) -> Any:
        """Tables here have no order, so the arm that sorts first wins a tie."""
        nw, rules, rows = self._nw, self._rules, self._exposures
        width, arm = slot_width(rules), nw.col("arm").cast(self._nw.String)
        rows = rows.with_columns(arm=arm, earliest=nw.col("t").min().over(self._unit))
        rows = rows.with_columns(early_arm=nw.when(nw.col("t") == nw.col("earliest")).then("arm"))
        differ = {
            name: (nw.col(of).min().over(self._unit) != nw.col(of).max().over(self._unit)).cast(
                nw.Int64
            )
            for name, of in (("several", "arm"), ("tied", "early_arm"))
        }
        # The other columns settle what ties remain, so that each pass picks the same row.
        first = rows.with_columns(**differ).unique(
            self._unit, keep="first", order_by=["t", "arm", *self._engine.comparable_columns()]
        )
        if rules.batch is None or width:
            slot = nw.col("t") // width if width else nw.lit(0)
            return first.with_columns(slot=slot.cast(nw.Int64))
        return first.with_columns(slot=self._engine.column(rules.batch))

    def _count(self, table: Any, **sums: Any) -> dict[str, int]:
        found = self._engine.to_pandas(table.select(rows=self._nw.len(), **sums))
        return {str(name): int(column.fillna(0).iloc[0]) for name, column in found.items()}

    def ends(self) -> pd.DataFrame:
        nw, time = self._nw, self._of_events.column(self._rules.event_time)
        events = self._events.with_columns(time=time, all=nw.lit(0), **self._event_keys)
        spans = {"first": nw.col("time").min(), "last": nw.col("time").max(), "n": nw.len()}
        return self._engine.to_pandas(events.group_by(["all", *self._shared]).agg(**spans))

    def arrivals(self) -> tuple[pd.DataFrame, Counts]:
        nw, values = self._nw, [f"value{i}" for i in range(len(self._rules.values))]
        units = self._first.with_columns(time=self._engine.column(self._rules.time))
        found = self._engine.to_pandas(
            units.group_by([*self._keys, "slot"]).agg(
                nw.col("several", "tied").sum(),
                first=nw.col("time").min(),
                last=nw.col("time").max(),
                n=nw.len(),
            )
        )
        gaps = {name: nw.col(name).is_null().cast(nw.Int64).sum() for name in values}
        wild = {
            f"wild{name}": (nw.col(name).abs() > LARGEST).cast(nw.Int64).sum() for name in values
        }
        counted = self._count(self._counted, **gaps, **wild)
        for name, key in zip(self._rules.values, wild, strict=True):
            if counted[key]:
                raise BolsError(
                    f"column {show(name)} holds text or infinite values. Cast or correct it first."
                )
        own = self._of_events.comparable_columns()
        copies = self._counted.group_by([*self._unit, *own]).agg(n=nw.len())
        counts = Counts(
            incomplete_exposures=self._count(self._all_exposures)["rows"]
            - self._count(self._exposures)["rows"],
            incomplete_events=self._count(self._all_events)["rows"]
            - self._count(self._events)["rows"],
            events_without_value=max((counted[name] for name in values), default=0),
            repeated_events=counted["rows"] - self._count(copies)["rows"],
            units=int(found["n"].sum()),
            in_several_arms=int(found["several"].sum()),
            tied=int(found["tied"].sum()),
            of_known_units=counted["rows"] or self._count(self._pairs)["rows"],
            in_window=counted["rows"],
        )
        return found.dropna(subset="slot"), counts._replace(
            incomplete_exposures=counts.incomplete_exposures
            + int(found["n"][found["slot"].isna()].sum()),
            units=int(found["n"][found["slot"].notna()].sum()),
        )

    def events_after(self, microseconds: int) -> int:
        return self._count(self._events.filter(self._nw.col("event_t") > microseconds))["rows"]

    def units(self, closed: pd.DataFrame) -> tuple[Any, int]:
        nw, rules, engine = self._nw, self._rules, self._engine
        values = [f"value{i}" for i in range(len(rules.values))]
        types = self._first.collect_schema()
        small = engine.from_pandas(closed, {name: types[name] for name in [*self._keys, "slot"]})
        units = self._first.join(small, on=[*self._keys, "slot"]).filter(
            nw.col("t") <= nw.col("latest")
        )
        sums = self._counted.group_by(self._unit).agg(
            *(nw.col(name).sum() for name in values), events=nw.len()
        )
        events, totals = (
            nw.col("events").fill_null(0).cast(nw.Int64),
            [nw.col(name).fill_null(0.0) for name in values],
        )
        columns = [nw.col(f"c{engine.names.index(name)}") for name in self._names]
        if "batch" in rules.new_columns:
            columns.append(nw.col("label" if rules.cuts_times else "slot"))
        columns += [(events > 0).cast(nw.Int64), events]
        columns += (
            totals
            if rules.cap is None
            else [total.clip(None, float(rules.cap)) for total in totals]
        )
        result = units.join(sums, on=self._unit, how="left").select(
            *(column.alias(f"r{i}") for i, column in enumerate(columns))
        )
        return engine.native(result, [*self._names, *rules.new_columns]), self._count(units)["rows"]
