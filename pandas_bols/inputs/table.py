"""The cell table, and the one way in: rows, counts or cells to one entry per batch and arm."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pandas_bols.errors import BolsError, counted, listing, show, warn
from pandas_bols.inputs import aggregated, guards
from pandas_bols.inputs.columns import Columns, Values, normalize_label
from pandas_bols.inputs.groups import Data, Groups, Keys
from pandas_bols.inputs.labels import AmbiguousOrder, Labels, order_arms, order_batches, read_labels
from pandas_bols.inputs.scan import scan
from pandas_bols.layout import Layout
from pandas_bols.moments import Bools, Floats, Ints, Moments, from_sums, merge
from pandas_bols.options import Options
from pandas_bols.segments import Segments, distinct


@dataclass(frozen=True)
class CellTable:
    """Cells in order of group, batch (in time) and arm. A cell may have no rows."""

    keys: Keys  # the keys of each group; none without groupby
    group: Ints
    batch: Labels
    arm: Labels
    moments: Moments
    doubt: AmbiguousOrder | None  # about the order of the batches

    def take(self, cells: Bools) -> "CellTable":
        return CellTable(
            self.keys,
            self.group[cells],
            self.batch.take(cells),
            self.arm.take(cells),
            self.moments.take(cells),
            self.doubt,
        )

    def comparable(self) -> Bools:
        """The cells that have rows. A group with no rows at all stays, to get its row of NaN."""
        n = self.moments.n
        return np.asarray((n > 0) | (np.bincount(self.group, n) == 0)[self.group])

    def to_compare(self) -> "CellTable":
        """The cells that have rows. There must be two arms."""
        table = self if self.moments.n.all() else self.take(self.comparable())
        if table.arm.codes.min() == table.arm.codes.max():
            raise BolsError(
                f"the only arm is {show(table.arm.distinct[table.arm.codes[0]])}, so there is "
                "nothing to compare. Check the filter, or name the treatment column with arm=."
            )
        return table

    @cached_property
    def layout(self) -> Layout:
        _, arm_cell, arm = distinct(self.group * len(self.arm.distinct) + self.arm.codes)
        _, batch_cell, batch = distinct(self.group * len(self.batch.distinct) + self.batch.codes)
        groups, _, experiment = distinct(self.group)
        return Layout(
            arms=Segments(arm, len(arm_cell)),
            batches=Segments(batch, len(batch_cell)),
            arm_experiments=Segments(experiment[arm_cell], len(groups)),
            batch_experiments=Segments(experiment[batch_cell], len(groups)),
        )

    @cached_property
    def arm_codes(self) -> Ints:
        """For each arm of the layout, the position of its label."""
        return self.arm.codes[self.layout.arms.example]

    @cached_property
    def arm_groups(self) -> Ints:
        return self.group[self.layout.arms.example]

    def arm_labels(self, arms: Ints) -> Values:
        return self.arm.distinct.take(self.arm_codes[arms])

    def batch_labels(self, batches: Ints) -> Values:
        return self.batch.distinct.take(self.batch.codes[self.layout.batches.example[batches]])

    def describe(self, arms: Ints) -> str:
        """These arms, in words for a message."""

        def name(arm: int) -> str:
            keys = (show(values[self.arm_groups[arm]]) for values in self.keys.values())
            label = show(self.arm.distinct[self.arm_codes[arm]])
            return f"{label} in group {'/'.join(keys)}" if self.keys else label

        more = f" ({len(arms):,} in all)" if len(arms) > 5 else ""
        return f"{'arm' if len(arms) == 1 else 'arms'} {listing(map(name, arms), 5)}{more}"


class Reader:
    """Reads one frame, or one groupby, into a cell table."""

    def __init__(self, data: Data, names: Options) -> None:
        self.names, self.groups = names, Groups(data)
        self.columns = Columns(self.groups.frame)
        if len(self.groups.frame) == 0:
            raise BolsError("the frame is empty. Check the filter or query that made it.")
        self.batch = self.columns.get("batch", names.batch)
        self.arm = self.columns.get("arm", names.arm)
        self.roles = names.batch, names.arm, names.outcome
        if len(set(map(normalize_label, self.roles))) < 3:
            raise BolsError(
                f"batch=, arm= and outcome= name {listing(map(show, self.roles))}. "
                "Give three different columns."
            )
        self.has_rows = not aggregated.is_cell_table(self.columns, names.outcome)

    def experiment(self) -> CellTable:
        """The cells, for analysis: what cannot be a batched experiment is refused."""
        table, _ = self.assemble(*self._parts(), whole=True)
        return table

    def cells(self, n: Hashable = None, successes: Hashable = None) -> CellTable:
        """The cells of what may be just a chunk of an experiment."""
        if n is None and successes is None:
            return self.assemble(*self._parts(), whole=False)[0]
        parts = aggregated.read_counts(self.columns, n, successes)
        return self.assemble(np.arange(len(parts.n)), parts, whole=False)[0]

    def _parts(self) -> tuple[Ints, Moments]:
        """Moments of sets of rows that share their labels, and one row of each set."""
        if not self.has_rows:
            return np.arange(len(self.batch)), aggregated.read_cells(self.columns)
        names = self.names
        keys = [*self.groups.columns, (names.batch, self.batch), (names.arm, self.arm)]
        outcome = names.outcome, self.columns.get("outcome", names.outcome)
        rows: list[Ints] = []
        parts = []
        for examples, sums in scan(keys, outcome):
            if not rows and len(examples) > guards.MAX_ARMS:
                self._labels(examples)  # refuses an id column before the rest is read
            rows.append(examples)
            parts.append(sums)
        return np.concatenate(rows), from_sums(*np.hstack(parts))

    def _labels(self, rows: Ints) -> tuple[Ints, Keys, Labels, Labels]:
        group, keys = self.groups.at(rows)
        batch = read_labels(self.batch.take(rows), self.names.batch)
        arm = read_labels(self.arm.take(rows), self.names.arm)
        guards.check_limits(group, batch, arm, self.roles[:2])
        return group, keys, batch, arm

    def assemble(
        self, rows: Ints, parts: Moments, whole: bool, value: str = "outcome"
    ) -> tuple[CellTable, Ints]:
        """Merge parts into cells. Also returns each part's cell, or -1 if it was dropped.

        A NaN mean marks a part that lacks its `value`.
        """
        group, keys, batch, arm = self._labels(rows)
        if whole:
            guards.check_batches(batch, parts.n, self.names.batch)
        gaps = {"group key": group < 0, "batch": batch.codes < 0, "arm": arm.codes < 0}
        labelled = ~np.any(list(gaps.values()), axis=0)
        gaps[value] = np.isnan(parts.mean)
        lost = ~labelled | gaps[value]
        if lost.any():
            self._report_missing(gaps, lost, parts.n, arm)
            parts = parts.emptied(lost).take(labelled)
            group, batch, arm = group[labelled], batch.take(labelled), arm.take(labelled)
        if not parts.n.any():
            raise BolsError("the table counts no rows at all. Check the query that made it.")

        batch, doubt = order_batches(batch, parts.n)
        arm = order_arms(arm, parts.n)
        _, _, period = distinct(group * len(batch.distinct) + batch.codes)
        _, one, cell = distinct(period * len(arm.distinct) + arm.codes)
        batch, arm = batch.take(one), arm.take(one)
        table = CellTable(keys, group[one], batch, arm, merge(parts, cell, len(one)), doubt)
        if whole and self.has_rows:
            guards.check_rows(table.moments.n, arm, self.names.arm)
        cell_of_part = np.full(len(rows), -1)
        cell_of_part[~lost] = cell[~lost[labelled]]
        return table, cell_of_part

    def _report_missing(self, gaps: dict[str, Bools], lost: Bools, n: Floats, arm: Labels) -> None:
        first_gap = np.argmax(list(gaps.values()), axis=0)  # so that each row counts once
        counts = np.bincount(first_gap[lost], n[lost], len(gaps))
        causes = (f"{k:,.0f} with no {what}" for what, k in zip(gaps, counts, strict=True) if k)
        found = (
            f"{n[lost].sum():,.0f} of {counted(n.sum(), 'row')} with missing values "
            f"({listing(causes)})"
        )
        if lost.all():
            raise BolsError(
                f"found {found}, so nothing is left. Check that the right columns are named. If "
                "a CSV's lines end in a separator, read it with pd.read_csv(..., index_col=False)."
            )
        if self.names.missing == "raise":
            raise BolsError(f"found {found}. Fill them in, or leave them out with missing='drop'.")
        gone = arm.distinct.take(np.setdiff1d(arm.codes[arm.codes >= 0], arm.codes[~lost]))
        note = f" No row is left of arm {listing(map(show, gone), 5)}." if len(gone) else ""
        warn(f"dropped {found}.{note} Use missing='raise' to refuse such data.")
