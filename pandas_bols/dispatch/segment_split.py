"""Experiments beside their segments, each of which is analysed as an experiment of its own."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.arrays.grouping import grouping_by
from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.inputs import arms
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.rows.clusters import Clusters
from pandas_bols.inputs.table import CellTable
from pandas_bols.stats import contrasts
from pandas_bols.stats.contrasts import Contrasts
from pandas_bols.study import Study


class SharedClusters(NamedTuple):
    """Clusters that have rows in several segments. Most entries are of single rows."""

    cluster: Ints
    segment: Ints
    y: Floats
    x: Floats
    cell: Ints  # of the whole experiment, for each cluster
    weight: Floats  # for each cluster: 1 over its propensity, or 1

    @classmethod
    def of(cls, reading: Reading, segment: Ints) -> "SharedClusters":
        clusters = reading.values
        assert isinstance(clusters, Clusters)
        cluster = clusters.of_rows(np.arange(len(segment)))
        y, x = (values[cluster >= 0] for values in clusters.row_values())
        cell = (reading.table.comparable().cumsum() - 1)[clusters.cell]
        p = clusters.p(slice(None))
        weight = np.ones(len(cell)) if p is None else 1 / p
        return cls(cluster[cluster >= 0], segment[cluster >= 0], y, x, cell, weight)


class Split(NamedTuple):
    """A study in which each segment of each experiment is an experiment of its own."""

    study: Study
    whole: Study
    group: Ints  # for each group of the study's table: its group in the whole's
    segment: Ints  # and a number for its segment
    shared: SharedClusters | None

    def control_codes(self) -> Ints:
        """For each group of the whole, its control's label. Both tables have the same labels."""
        whole, named = self.whole.table, self.whole.options.control
        if named is not None:
            return np.full(int(self.group.max()) + 1, arms.label_code(whole, named))
        codes = np.zeros(int(self.group.max()) + 1, dtype=np.intp)
        codes[whole.experiment_groups] = whole.arm_codes[arms.control(whole, None)]
        return codes

    def control_contrasts(self, table: CellTable, whole_group: Ints) -> Contrasts:
        """Every segment has the control of its whole experiment, even if it has no rows of it."""
        wanted = self.control_codes()[whole_group[table.arm_groups]]
        controls = np.flatnonzero(table.arm_codes == wanted)
        own = np.full(table.layout.arm_experiments.size, -1)
        own[table.layout.arm_experiments.ids[controls]] = controls
        return contrasts.each_less_control(table.layout, own)

    def units_by_segment(self) -> Floats:
        """A row for each cell of the whole, and a column for each segment of its experiment."""
        table, whole, shared = self.study.table, self.whole.table, self.shared
        if shared is None:
            group, n = table.group, table.moments.n
            own = self.group[group], table.batch.codes, table.arm.codes
            cell = positions(own, (whole.group, whole.batch.codes, whole.arm.codes))
        else:  # a cluster counts once, in the segment of a row that is drawn at random
            shuffled = np.random.default_rng(0).permutation(len(shared.cluster))
            row = shuffled[grouping_by(shared.cluster[shuffled]).example]
            cell, n = shared.cell[shared.cluster[row]], np.ones(len(row))
            group = positions((whole.group[cell], shared.segment[row]), (self.group, self.segment))
        place = np.arange(len(self.group)) - np.searchsorted(self.group, self.group)
        counts = np.zeros((len(whole.group), place.max() + 1))
        np.add.at(counts, (cell, place[group]), n)
        return counts


def positions(wanted: tuple[Ints, ...], among: tuple[Ints, ...]) -> Ints:
    """Where each combination of keys stands `among` some that all differ, or -1."""
    index, other = (pd.MultiIndex.from_arrays(list(keys)) for keys in (among, wanted))
    return np.asarray(index.get_indexer(other))
