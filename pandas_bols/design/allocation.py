"""The frame of `allocate`: the next batch of a real experiment."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.design import policies
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.arms import find_label
from pandas_bols.inputs.columns import Columns, values_of
from pandas_bols.inputs.groups import Data
from pandas_bols.inputs.labels import Labels
from pandas_bols.inputs.table import CellTable, Reader
from pandas_bols.moments import no_rows, stack
from pandas_bols.options import Options
from pandas_bols.results.summary import posteriors
from pandas_bols.results.tidy import tidy


def allocation_frame(
    table: CellTable,
    size: int,
    policy: str,
    floor: float,
    epsilon: float,
    generator: np.random.Generator,
) -> pd.DataFrame:
    probability, n = np.empty((2, table.layout.arms.size))
    for index, posterior in posteriors(table):
        probability[index] = policies.floored(
            *policies.shares(policy, posterior, epsilon), floor, size
        )
        n[index] = policies.whole_counts(probability[index], size, generator)
    arms = np.arange(len(n))
    columns = {"arm": table.arm_labels(arms), "probability": probability, "n": n.astype(np.int64)}
    return tidy(table, table.arm_groups, columns)


def history(data: Data, names: Options, arms: Iterable[Hashable] | None) -> CellTable:
    """The cells of the arms in play, with an empty cell for each arm not yet tried."""
    if isinstance(arms, str) or not isinstance(arms, Iterable | None):
        raise BolsError(f"arms={show(arms)} is not a list. Give all arms, as in arms=['a', 'b'].")
    wanted = _declared(data, names) if arms is None else pd.Series(list(arms))
    if isinstance(data, pd.DataFrame) and len(data) == 0:
        if wanted is None:
            raise BolsError(
                "the frame is empty and names no arms. To start with no data, list them, as in "
                "pd.DataFrame().bols.allocate(100, arms=['control', 'new'])."
            )
        return _with_arms(_no_cells(), wanted)
    table = Reader(data, names).cells()
    return table if wanted is None else _with_arms(table, wanted)


def _declared(data: Data, names: Options) -> "pd.Series[Any] | None":
    """The categories of a categorical arm. Groups share them, so there they say nothing."""
    if isinstance(data, pd.DataFrame) and names.arm in (columns := Columns(data)):
        values = columns.get("arm", names.arm)
        if isinstance(values, pd.Categorical):
            return pd.Series(values.categories, dtype=values.dtype)
    return None


def _no_cells() -> CellTable:
    none = np.zeros(0, dtype=np.intp)
    return CellTable({}, none, Labels(none, np.zeros(1)), Labels(none, none), no_rows(0), None)


def _with_arms(table: CellTable, wanted: "pd.Series[Any]") -> CellTable:
    """Keep the wanted arms, in their order, and give every group an empty cell of each.

    The new cells go last, out of order, which is fine where only each arm's totals are used.
    """
    labels = wanted.tolist()
    if not labels or wanted.duplicated().any() or wanted.isna().any():
        raise BolsError(f"arms=[{listing(map(show, labels))}] cannot be used. Name each arm once.")
    found = [find_label(labels, label) for label in table.arm.distinct.tolist()]
    code = np.array([(hit or [-1])[0] for hit in found], dtype=np.intp)[table.arm.codes]
    if len(code) and code.max() < 0:
        raise BolsError(
            f"none of arms=[{listing(map(show, labels))}] is in the data, which has "
            f"{listing(map(show, table.arm.distinct.tolist()))}. List every arm that is to play."
        )
    groups = np.unique(table.group) if table.keys else np.zeros(1, dtype=np.intp)
    table, added = table.take(code >= 0), len(groups) * len(labels)
    return CellTable(
        keys=table.keys,
        group=np.append(table.group, groups.repeat(len(labels))),
        batch=table.batch._replace(codes=np.pad(table.batch.codes, (0, added))),
        arm=Labels(np.append(code[code >= 0], np.arange(added) % len(labels)), values_of(wanted)),
        moments=stack([table.moments, no_rows(added)]),
        doubt=None,
    )
