"""`attribute`, on whichever engine holds the tables."""

from collections.abc import Hashable
from typing import Any

import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from pandas_bols.checks import Stage, run_checks
from pandas_bols.errors import BolsError
from pandas_bols.events import elsewhere, in_arrow, in_pandas
from pandas_bols.events.in_dask import DaskMatcher
from pandas_bols.events.in_lazy import LazyMatcher
from pandas_bols.events.recording import recorded
from pandas_bols.events.rules import Rules
from pandas_bols.events.tally import Tally
from pandas_bols.inputs.engines import engine_of
from pandas_bols.inputs.engines.dask import DaskEngine
from pandas_bols.inputs.engines.in_memory import ArrowEngine
from pandas_bols.inputs.join_record import attrs_of_table, table_with_attrs
from pandas_bols.inputs.parse.columns import Columns
from pandas_bols.notes import Notes
from pandas_bols.options import Codes, Options


def attribute(exposures: Any, events: Any, by: list[Hashable], rules: Rules, ignore: Codes) -> Any:
    notes = Notes(Options(ignore=ignore).ignored)
    result, tally = _on_their_engine(exposures, events, by, rules)
    run_checks(Stage.EVENTS, tally, notes)
    if isinstance(result, pd.DataFrame):
        frame = exposures.obj if isinstance(exposures, DataFrameGroupBy) else exposures
        result.attrs = recorded(frame.attrs, list(result), tally, notes)
    elif isinstance(engine_of(result), ArrowEngine):
        attrs = recorded(attrs_of_table(exposures), result.column_names, tally, notes)
        result = table_with_attrs(result, attrs)
    notes.warn()
    return result


def _on_their_engine(
    exposures: Any, events: Any, by: list[Hashable], rules: Rules
) -> tuple[Any, Tally]:
    if isinstance(exposures, DataFrameGroupBy) and isinstance(events, pd.DataFrame) and not by:
        return in_pandas.attribute(exposures, events, rules)
    exposure_engine, event_engine = engine_of(exposures), engine_of(events)
    if type(exposure_engine) is not type(event_engine):
        raise BolsError(
            f"the exposures are a {type(exposures).__name__} and the events a "
            f"{type(events).__name__}. Give two frames of one library."
        )
    header, event_header = (
        Columns(pd.DataFrame(columns=each.names)) for each in (exposure_engine, event_engine)
    )
    if absent := [name for name in by if name not in header]:
        raise BolsError(f"by=: the exposures have {header.not_found(absent[0])}")
    by = header.spellings(by)
    if isinstance(exposures, pd.DataFrame):
        return in_pandas.attribute(
            exposures.groupby(by, observed=True) if by else exposures, events, rules
        )
    rules = rules.spelled(header, event_header, exposure_engine.is_empty)
    if isinstance(exposure_engine, ArrowEngine) and isinstance(event_engine, ArrowEngine):
        return in_arrow.attribute(exposure_engine, event_engine, by, rules)
    matcher: Any = DaskMatcher if isinstance(exposure_engine, DaskEngine) else LazyMatcher
    return elsewhere.attribute(matcher(exposure_engine, event_engine, rules, by), rules)
