"""What every engine is asked for, and gives back."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import stack
from pandas_bols.arrays.numeric import Ints
from pandas_bols.arrays.ratios import stack_ratios
from pandas_bols.inputs.advice.call import Call
from pandas_bols.inputs.advice.suggest import Advice
from pandas_bols.inputs.parse.columns import Columns
from pandas_bols.inputs.parse.groups import Data
from pandas_bols.inputs.source import Parts


class Roles(NamedTuple):
    """The columns, as the engine spells them."""

    by: list[Any]
    batch: Any
    arm: Any
    outcome: Any
    denominator: list[Any]  # one or none
    cluster: list[Any]

    @property
    def keys(self) -> list[Any]:
        return [*self.by, self.batch, self.arm]

    @property
    def names(self) -> list[Any]:
        return list(dict.fromkeys([*self.keys, self.outcome, *self.denominator, *self.cluster]))


class Sums(NamedTuple):
    labels: pd.DataFrame  # the keys of each part, as the rows have them
    parts: Parts


class Ranks(NamedTuple):
    """Labels, which may repeat, with their places in order. Spellings of one label share one."""

    labels: "pd.Index[Any]"
    rank: Ints

    def of(self, values: Any) -> "pd.arrays.IntegerArray":
        first = ~self.labels.duplicated()
        found = self.labels[first].get_indexer(values)
        return pd.arrays.IntegerArray(self.rank[first][found], mask=found < 0)

    def back(self, rank: Any) -> Any:
        ranks, first = np.unique(self.rank, return_index=True)
        return self.labels.take(first[np.searchsorted(ranks, np.asarray(rank, dtype=np.intp))])


class Engine(Protocol):
    names: list[Any]

    def collect(self, names: list[Any], rows: int | None = None) -> pd.DataFrame:
        """These columns in pandas: all of their rows, or the first few."""

    def sums(self, roles: Roles, call: Call) -> Sums:
        """Sums over the rows that share their keys. With clusters only their counts matter."""

    def cluster_sums(self, roles: Roles, call: Call, ranks: dict[Any, Ranks]) -> Sums:
        """Sums over the clusters whose first rows share their keys."""


def grouped(frame: pd.DataFrame, by: list[Hashable], call: Call) -> Data:
    if not by or frame.empty:
        return frame
    columns = Columns(frame)
    for name in by:
        if name not in columns:
            raise Advice(columns, call, by).no_column("by", name)
    return frame.groupby([columns.spelling(name) for name in by], observed=True)


def stack_sums(pieces: list[Sums]) -> Sums:
    """Categories that differ between the pieces were made up by a reader, so they become values."""
    frames = [piece.labels for piece in pieces]
    for name, dtype in frames[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            kinds: list[Any] = [frame[name].dtype for frame in frames]
            if not all(dtype.categories.equals(getattr(k, "categories", None)) for k in kinds):
                frames = [frame.astype({name: object}).infer_objects() for frame in frames]
    stackers: list[Any] = [stack, stack_ratios, np.concatenate, np.concatenate]
    fields = zip(stackers, zip(*(piece.parts for piece in pieces), strict=True), strict=True)
    parts = [None if field[0] is None else stacker(list(field)) for stacker, field in fields]
    return Sums(pd.concat(frames, ignore_index=True), Parts(*parts))  # type: ignore[arg-type]
