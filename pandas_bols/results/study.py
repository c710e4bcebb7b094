"""A cell table made ready for the estimator, and the way back from arrays to labels."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.columns import Values, matches, plain
from pandas_bols.inputs.table import CellTable, distinct
from pandas_bols.moments import Bools, Ints
from pandas_bols.stats.cells import Cells
from pandas_bols.stats.segments import Segments

MAX_RESULT_ROWS = 20_000_000


class Grid(NamedTuple):
    """Every treatment arm with every batch of its experiment."""

    arm: Ints
    batch: Ints
    cell: Ints  # -1 where the arm is not in the batch


class Study:
    """The experiments in a cell table. Arms and batches are numbered as in `Cells`."""

    def __init__(self, table: CellTable, control: Hashable = None) -> None:
        self.table = table
        _, arm_cell, arm = distinct(table.group * len(table.arm.distinct) + table.arm.codes)
        _, batch_cell, batch = distinct(table.group * len(table.batch.distinct) + table.batch.codes)
        _, group_cell, experiment = distinct(table.group)
        self.arm_label, self.arm_group = table.arm.codes[arm_cell], table.group[arm_cell]
        self.batch_label = table.batch.codes[batch_cell]
        experiments = Segments(experiment[arm_cell], len(group_cell))
        control_arm, self.control_label = self._controls(experiments, control)
        self.cells = Cells(
            moments=table.moments,
            arms=Segments(arm, len(arm_cell)),
            batches=Segments(batch, len(batch_cell)),
            arm_experiments=experiments,
            batch_experiments=Segments(experiment[batch_cell], len(group_cell)),
            control=control_arm,
        )

    @classmethod
    def to_compare(cls, table: CellTable, control: Hashable = None) -> "Study":
        """A study of the cells that have rows. It must have two arms."""
        if not table.moments.n.all():
            table = table.take(table.comparable())
        if table.arm.codes.min() == table.arm.codes.max():
            raise BolsError(
                f"the only arm is {show(table.arm.distinct[table.arm.codes[0]])}, so there is "
                "nothing to compare. Check the filter, or name the treatment column with arm=."
            )
        return cls(table, control)

    def _controls(self, experiments: Segments, control: Hashable) -> tuple[Ints, Ints]:
        """For each arm, its control (-1 if the experiment lacks it) and that control's label."""
        labels = self.table.arm.distinct.tolist()
        chosen = np.full(experiments.size, -1)
        if control is None:
            chosen = experiments.starts.copy()
            wanted = [i for i, label in enumerate(labels) if plain(label) == "control"]
        else:
            wanted = [self._find_control(control)]
        for label in reversed(wanted):
            found = np.flatnonzero(self.arm_label == label)
            chosen[experiments.ids[found]] = found
        arms = chosen[experiments.ids]
        return arms, self.arm_label[arms] if control is None else np.full(len(arms), wanted[0])

    def _find_control(self, label: object) -> int:
        """The code of the arm that the caller named."""
        present = np.unique(self.arm_label)
        labels = self.table.arm.distinct.take(present).tolist()
        found = find_label(labels, label)
        if len(found) != 1:
            example = labels[0] if isinstance(labels[0], Real) else str(labels[0])
            raise BolsError(
                f"control={show(label)} {'fits several arms' if found else 'is not an arm'}. "
                f"The arms are {listing(map(show, labels))}. "
                f"Name one, as in control={show(example)}."
            )
        return int(present[found[0]])

    @cached_property
    def alone(self) -> Bools:
        """Whether an arm is the only one of its experiment."""
        experiments = self.cells.arm_experiments
        return np.asarray(experiments.lengths[experiments.ids] == 1)

    @cached_property
    def treatments(self) -> Ints:
        """The arms that get a result. A control with no company does, so its group is seen."""
        return np.flatnonzero((self.cells.control != np.arange(len(self.alone))) | self.alone)

    @cached_property
    def n_batches(self) -> Ints:
        """For each arm, the number of batches in its experiment."""
        return self.cells.batch_experiments.lengths[self.cells.arm_experiments.ids]

    def grid(self) -> Grid:
        cells, lengths = self.cells, self.n_batches[self.treatments]
        if lengths.sum() > MAX_RESULT_ROWS:
            raise BolsError(
                f"one row per arm and batch would be {lengths.sum():,} rows; the limit is "
                f"{MAX_RESULT_ROWS:,}. Select fewer arms or groups, or use test()."
            )
        arm = np.repeat(self.treatments, lengths)
        offset = np.zeros(cells.arms.size, dtype=np.intp)  # a row's position minus its batch
        offset[self.treatments] = lengths.cumsum() - lengths
        offset -= cells.batch_experiments.starts[cells.arm_experiments.ids]
        shown = np.flatnonzero(np.isin(cells.arms.ids, self.treatments))
        cell = np.full(len(arm), -1)
        cell[offset[cells.arms.ids[shown]] + cells.batches.ids[shown]] = shown
        return Grid(arm, np.arange(len(arm)) - offset[arm], cell)

    def arm_labels(self, arms: Ints) -> Values:
        return self.table.arm.distinct.take(self.arm_label[arms])

    def batch_labels(self, batches: Ints) -> Values:
        return self.table.batch.distinct.take(self.batch_label[batches])

    def pair_labels(self, arms: Ints) -> dict[str, Values]:
        control = self.table.arm.distinct.take(self.control_label[arms])
        return {"arm": self.arm_labels(arms), "control": control}

    def frame(self, arms: Ints, columns: Mapping[str, Any]) -> pd.DataFrame:
        """A result with one row for each of these arms."""
        return tidy(self.table, self.arm_group[arms], columns)

    def describe(self, arms: Ints) -> str:
        """These arms, in words for a message."""

        def name(arm: int) -> str:
            keys = (show(values[self.arm_group[arm]]) for values in self.table.keys.values())
            label = show(self.table.arm.distinct[self.arm_label[arm]])
            return f"{label} in group {'/'.join(keys)}" if self.table.keys else label

        more = f" ({len(arms):,} in all)" if len(arms) > 5 else ""
        return f"{'arm' if len(arms) == 1 else 'arms'} {listing(map(name, arms), 5)}{more}"


def find_label(labels: list[Any], wanted: object) -> list[int]:
    """Positions of a label, or of labels that read the same as text."""
    if not isinstance(wanted, Hashable) or wanted is pd.NA:
        return []
    return matches(labels, wanted) or matches(list(map(str, labels)), str(wanted))


def tidy(table: CellTable, groups: Ints, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A new plain frame, with the group keys first."""
    for name in table.keys:
        if name in columns:
            raise BolsError(
                f"the group key {show(name)} is also a column of the result. Group by what tells "
                f"experiments apart, under another name: df.rename(columns={{{show(name)}: ...}})."
            )
    keys: dict[Any, Any] = {name: values.take(groups) for name, values in table.keys.items()}
    return pd.DataFrame({**keys, **columns}, copy=False)
