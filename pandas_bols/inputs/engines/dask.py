"""Dask: each partition is a pandas frame, and takes the same pass as any other."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import merge
from pandas_bols.arrays.ratios import RatioSums
from pandas_bols.arrays.segments import Segments
from pandas_bols.errors import BolsError
from pandas_bols.inputs.advice.call import Call
from pandas_bols.inputs.engines.common import Ranks, Roles, Sums, grouped, stack_sums
from pandas_bols.inputs.rows import clusters, read_rows
from pandas_bols.inputs.source import EMPTY_FRAME, Parts, Source


class DaskEngine:
    def __init__(self, frame: Any) -> None:
        index = frame.index.name
        self._frame = frame.reset_index() if index not in (None, *frame.columns) else frame
        self.names = list(self._frame.columns)

    def collect(self, names: list[Any], rows: int | None = None) -> pd.DataFrame:
        frame = self._frame[names]
        collected: pd.DataFrame = (frame if rows is None else frame.partitions[0]).compute()
        return collected[:rows]

    def sums(self, roles: Roles, call: Call) -> Sums:
        return _over_partitions(self._frame[roles.names], _row_sums, roles, call)

    def cluster_sums(self, roles: Roles, call: Call, ranks: dict[Any, Ranks]) -> Sums:
        whole_clusters = self._frame[roles.names].shuffle(on=roles.cluster[0], ignore_index=True)
        return _over_partitions(whole_clusters, _cluster_sums, roles, call, ranks)


def _over_partitions(frame: Any, task: Callable[..., Sums | None], *arguments: Any) -> Sums:
    import dask

    def run(partition: pd.DataFrame) -> Sums | None:
        return task(partition.reset_index(drop=True), *arguments) if len(partition) else None

    library: Any = dask
    found = library.compute(*map(library.delayed(run), frame.to_delayed()), traverse=False)
    if all(sums is None for sums in found):
        raise BolsError(EMPTY_FRAME)
    return stack_sums([sums for sums in found if sums is not None])


def _row_sums(frame: pd.DataFrame, roles: Roles, call: Call) -> Sums:
    options = call.options
    batch = (
        pd.Grouper(key=roles.batch, freq="min")
        if isinstance(options.batch, pd.Grouper)
        else roles.batch
    )
    by_minute = call._replace(options=replace(options, batch=batch, outcome=roles.outcome))
    source = Source(grouped(frame, roles.by, call), by_minute)
    try:
        examples, parts = read_rows.sum_parts(source, read_rows.RowValues(source))
    except BolsError as error:
        if error.row is None or options.errors == "raise":
            raise source.located(error) from None
        return _with_one_experiment_spoiled(frame, roles, call, source, error.row)
    labels = frame[roles.keys].take(examples).reset_index(drop=True)
    labels[roles.batch] = source.batch.values.take(examples)
    return _merged(labels, parts)


def _merged(labels: pd.DataFrame, parts: Parts) -> Sums:
    """One part for each set of labels, and one for its incomplete rows, so that little is sent."""
    keys = [*labels.columns, np.isnan(parts.moments.mean)]
    alike = labels.groupby(keys, dropna=False, observed=True, sort=False)
    ids = np.asarray(alike.ngroup(), dtype=np.intp)
    size = int(ids.max()) + 1
    ratios: RatioSums | None = parts.ratios and parts.ratios.merge(ids, size)
    return Sums(
        labels.take(Segments(ids, size).example), Parts(merge(parts.moments, ids, size), ratios)
    )


def _with_one_experiment_spoiled(
    frame: pd.DataFrame, roles: Roles, call: Call, source: Source, row: int
) -> Sums:
    """Sum the other experiments, and give this row's one an infinite line, to be refused later."""
    group = source.groups.at(np.arange(len(frame)))[0]
    harmless = dict.fromkeys([roles.outcome, *roles.denominator], 1.0)
    labels, parts = _row_sums(frame.take([row]).assign(**harmless), roles, call)
    spoiled = Sums(labels, parts._replace(moments=parts.moments._replace(mean=np.full(1, np.inf))))
    others = frame[group != group[row]]
    return stack_sums([spoiled, _row_sums(others, roles, call)]) if len(others) else spoiled


def _cluster_sums(
    frame: pd.DataFrame, roles: Roles, call: Call, ranks: dict[Any, Ranks]
) -> Sums | None:
    for name, rank in ranks.items():
        frame[name] = rank.of(frame[name])
    options = replace(call.options, outcome=roles.outcome, missing="drop")
    source = Source(grouped(frame, roles.by, call), call._replace(options=options))
    values = read_rows.RowValues(source)
    try:
        table, cell = read_rows.read(source, values, keep_rows=True)
    except BolsError as error:
        if error.code == "no_rows":
            return None
        raise
    assert cell is not None and values.cluster is not None
    table, _, summed = clusters.collapse(source, table, cell, values, values.cluster)
    labels = {name: keys.take(table.group) for name, keys in table.keys.items()}
    for name, (codes, distinct) in ((roles.batch, table.batch), (roles.arm, table.arm)):
        labels[name] = ranks[name].back(distinct.take(codes))
    parts = Parts(table.moments, table.ratios, table.late_rows, summed.crossovers)
    return Sums(pd.DataFrame(labels), parts)
