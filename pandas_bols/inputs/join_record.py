"""What `attribute` learned, as it travels with the frame of units to the other methods.

It is one JSON text in the frame's ``attrs``. pandas keeps those through most steps and writes them
to Parquet, and a text costs nothing to copy. So it adds no column and no subclass.
"""

import contextlib
import json
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from pandas_bols.errors import BolsError

KEY, FORMAT = "pandas_bols.attribute", 1
ARROW_KEY = b"PANDAS_ATTRS"  # under which pandas keeps attrs in the metadata of Parquet
EMPTY_FRAME = "the frame is empty. Check the filter or query that made it."


class Fates(NamedTuple):
    """What became of an experiment's events."""

    counted: int  # with those of units whose batch is still open
    early: int
    late: int
    unexposed: int


class JoinNote(NamedTuple):
    code: str
    message: str
    experiments: list[int] | None  # their places in the join's list; None for all


class Join(NamedTuple):
    """One call. Columns and keys go by their text."""

    prefix: str
    follows_another: bool  # and so had only the units that the other kept
    outcomes: list[str]  # the columns that it added
    keys: list[str]
    experiments: list[list[str]]  # the values of the keys
    fates: list[Fates]
    notes: list[JoinNote]
    ignored: list[str]
    has_arms: bool


class Record(NamedTuple):
    unit: str  # the column
    time: str
    before: list[str]  # the columns that came with the exposures, but for their id and time
    joins: list[Join]
    why_empty: str  # the error for a frame with no rows
    batch_days: float | None  # how long its batches are, if that is fixed

    @property
    def outcomes(self) -> set[str]:
        return {name for join in self.joins for name in join.outcomes}


def as_attrs(record: Record) -> dict[Hashable, Any]:
    joins = [join._asdict() for join in record.joins]
    return {KEY: json.dumps({"format": FORMAT, **record._asdict(), "joins": joins})}


def record_of(attrs: Mapping[Hashable, Any]) -> Record | None:
    """One that cannot be read counts as lost."""
    with contextlib.suppress(KeyError, TypeError, ValueError):
        fields = json.loads(attrs[KEY])
        if fields["format"] == FORMAT:
            joins = [_join(Join(**join)) for join in fields["joins"]]
            columns = fields["unit"], fields["time"], fields["before"]
            return Record(*columns, joins, fields["why_empty"], fields.get("batch_days"))
    return None


def _join(join: Join) -> Join:
    fates, notes = [Fates(*one) for one in join.fates], [JoinNote(*one) for one in join.notes]
    return join._replace(fates=fates, notes=notes)


def with_record(frame: pd.DataFrame, source: pd.DataFrame) -> pd.DataFrame:
    """Our own new frame, with the record of the one that it was made from."""
    if KEY in source.attrs:
        frame.attrs[KEY] = source.attrs[KEY]
    return frame


def attrs_of_table(table: Any) -> dict[Hashable, Any]:
    """The record in an Arrow table, where pandas or `table_with_attrs` put it."""
    attrs = (table.schema.pandas_metadata or {}).get("attributes", {})
    with contextlib.suppress(KeyError, ValueError):
        attrs = json.loads((table.schema.metadata or {})[ARROW_KEY])
    return {KEY: attrs[KEY]} if KEY in attrs else {}


def table_with_attrs(table: Any, attrs: Mapping[Hashable, Any]) -> Any:
    """The first entry is read with Parquet, and the second by ``to_pandas``."""
    described = table.schema.pandas_metadata | {"attributes": attrs}
    return table.replace_schema_metadata(
        {ARROW_KEY: json.dumps(attrs), b"pandas": json.dumps(described)}
    )


def looks_joined(names: list[Any]) -> bool:
    """Whether these columns include the two that `attribute` always adds."""
    texts = {name for name in names if isinstance(name, str)}
    return any(
        n.removesuffix("converted") + "events" in texts for n in texts if n.endswith("converted")
    )


def empty_frame(frame: pd.DataFrame) -> BolsError:
    record = record_of(frame.attrs)
    return BolsError(EMPTY_FRAME if record is None else record.why_empty)
