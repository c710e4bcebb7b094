"""Sum the rows inside their own engine. What comes back is read like any other source."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import no_rows
from pandas_bols.arrays.ratios import no_units
from pandas_bols.errors import BolsError
from pandas_bols.inputs.advice.call import Call
from pandas_bols.inputs.advice.suggest import SAMPLE_ROWS, Advice
from pandas_bols.inputs.assemble import assemble
from pandas_bols.inputs.engines import arrow
from pandas_bols.inputs.engines.common import Engine, Ranks, Roles, Sums, grouped, stack_sums
from pandas_bols.inputs.engines.dask import DaskEngine
from pandas_bols.inputs.engines.lazy import LazyEngine
from pandas_bols.inputs.parse.columns import Columns, name_list
from pandas_bols.inputs.source import Parts, Source, for_each_outcome
from pandas_bols.inputs.summaries import read_lines


def sources(frame: Any, call: Call) -> list[Source]:
    """A source for each outcome of a frame from any engine."""
    by, library = name_list(call.own["by"]), type(frame).__module__.split(".")[0]
    if library == "pyarrow" and hasattr(frame, "column_names"):
        frame = arrow.to_pandas(frame, _wanted(frame.column_names, call))
    if isinstance(frame, pd.DataFrame):
        return for_each_outcome(Source(grouped(frame, by, call), call))
    engine: Engine = DaskEngine(frame) if library == "dask" else LazyEngine(frame, call)
    header, options = Columns(pd.DataFrame(columns=engine.names)), call.options
    outcomes = options.outcome if isinstance(options.outcome, list) else [options.outcome]
    if options.summary_columns or read_lines.is_stored_table(header, options.outcome):
        return sources(engine.collect(_wanted(engine.names, call)), call)  # few lines, not units
    found = []
    for outcome in outcomes:
        roles = _roles(engine, header, call, outcome)
        sums = engine.sums(roles, call)
        if roles.cluster and len(sums.labels):
            sums = _with_clusters(engine, roles, call, sums)
        found.append(Source(grouped(sums.labels, by, call), call, sums.parts).for_outcome(outcome))
    return found


def _wanted(names: list[Any], call: Call) -> list[Any]:
    """The columns that the call names, or all of them if it must find the rest."""
    header = Columns(pd.DataFrame(columns=names))
    wanted = [*call.options.column_names, *name_list(call.own["by"])]
    if "n" in header or not all(name in header for name in wanted):
        return names
    return list(dict.fromkeys(header.spelling(name) for name in wanted))


def _roles(engine: Engine, header: Columns, call: Call, outcome: Hashable) -> Roles:
    options = call.options

    def spell(role: str, name: Hashable) -> Any:
        if name not in header:
            sample = Columns(engine.collect(engine.names, SAMPLE_ROWS))
            raise Advice(sample, call, name_list(call.own["by"])).no_column(role, name)
        return header.spelling(name)

    if isinstance(options.batch, pd.Series):
        raise BolsError("batch= takes a Series only on pandas. Add the column in the engine first.")
    if isinstance(options.batch, pd.Grouper):
        _check_grouper(options.batch, options.cluster is not None)
    roles = Roles(
        by=[spell("by", name) for name in name_list(call.own["by"])],
        batch=spell("batch", options.columns.get("batch")),
        arm=spell("arm", options.arm),
        outcome=spell("outcome", outcome),
        denominator=[spell("denominator", name) for name in name_list(options.denominator)],
        cluster=[spell("cluster", name) for name in name_list(options.cluster)],
    )
    if len({*roles.keys, roles.outcome}) <= len(roles.keys):
        raise BolsError("by=, batch=, arm= and outcome= name a column twice. Name each once.")
    return roles


def _check_grouper(grouper: Any, clustered: bool) -> None:
    """Engines sum by the minute, and pandas then puts the minutes into periods."""
    freq, minute = grouper.freq, pd.Timedelta(1, "min")
    fixed = isinstance(freq, pd.offsets.Tick | pd.offsets.Day)
    odd = fixed and (freq.nanos % minute.value or grouper.closed == "right")
    odd = odd or getattr(grouper, "origin", None) in ("start", "end", "end_day")
    if clustered or odd or freq is None:
        raise BolsError(
            "outside pandas, a pd.Grouper needs a freq of whole minutes that is closed on the "
            "left, and no cluster=. Add a column of batches in the engine first, and name that."
        )


def _with_clusters(engine: Engine, roles: Roles, call: Call, rows: Sums) -> Sums:
    """The lines that count the rows, and then those that sum the clusters.

    A cluster's first batch is the first as pandas orders the labels, so that comes first.
    """
    lenient = call._replace(options=replace(call.options, missing="drop"))
    source = Source(grouped(rows.labels, roles.by, call), lenient, rows.parts)
    table, cell = assemble(source, np.arange(len(source)), rows.parts)
    ranks = {
        name: Ranks(pd.Index(rows.labels[name][cell >= 0]), labels.codes[cell[cell >= 0]])
        for name, labels in ((roles.batch, table.batch), (roles.arm, table.arm))
    }
    clusters, zeros = engine.cluster_sums(roles, call, ranks), np.zeros(len(source))
    counted = rows._replace(parts=Parts(rows.parts.moments, no_units(len(source)), zeros, zeros))
    summed = clusters._replace(parts=clusters.parts._replace(moments=no_rows(len(clusters.labels))))
    return stack_sums([counted, summed])
