"""What a reader would call an experiment's units and batches. A guess here changes only words."""

from collections.abc import Collection, Hashable

import numpy as np
from numpy.typing import NDArray

from pandas_bols.arrays.grouping import grouping_by
from pandas_bols.arrays.numeric import Floats
from pandas_bols.inputs.advice.suggest import words_of
from pandas_bols.inputs.parse.batches import DAY, fixed_width
from pandas_bols.inputs.parse.columns import Column, Values
from pandas_bols.inputs.parse.times import as_times
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.table import CellTable
from pandas_bols.options import name_list

UNITS = (
    *("user", "visitor", "customer", "client", "member", "account", "participant", "patient"),
    *("student", "household", "session", "visit", "impression", "view", "school", "village"),
)
PERIODS = {"hour": (1 / 24, 1 / 24), "day": (1, 1), "week": (7, 7), "month": (28, 31)}  # in days
SECONDS_IN_A_DAY = 86_400
SECOND = 1 / SECONDS_IN_A_DAY  # in days, to allow for rounding


def unit_nouns(reading: Reading, table: CellTable) -> NDArray[np.object_]:
    """For each experiment. The name of the clusters tells, or of the counts, or of unique ids."""
    source, sample, layout = reading.source, reading.sample, reading.table.layout
    nouns = np.full(table.layout.experiments.size, "unit", dtype=object)
    if clusters := name_list(source.options.cluster):
        nouns[:] = (len(clusters) == 1 and _noun_in(clusters[0], UNITS)) or "cluster"
    elif table.late_rows is not None:  # a stored table of clusters
        nouns[:] = "cluster"
    elif source.options.n is not None:
        nouns[:] = _noun_in(source.options.n, UNITS) or "unit"
    elif sample is not None and len(sample.rows):
        for name in source.spare_columns[::-1]:  # so that the first has the last word
            if (noun := _noun_in(name, UNITS)) and (ids := sample.codes(name)) is not None:
                groups = reading.table.experiment_groups[layout.experiments.ids[sample.cell]]
                same = grouping_by(groups, ids + 1)
                repeating = groups[same.example[same.lengths > 1]]
                nouns[~np.isin(table.experiment_groups, repeating)] = noun
    return nouns


def batch_nouns(reading: Reading, table: CellTable) -> NDArray[np.object_]:
    """For each experiment. Its batches are days if most are a day apart, and none is closer."""
    source, batches = reading.source, table.layout.batch_experiments
    nouns = np.full(batches.size, "batch", dtype=object)
    if source.options.cuts_times and (width := fixed_width(source.options.batch)) is not None:
        nouns[:] = _period_of(width / DAY)
        return nouns
    named = _noun_in(source.batch.name, PERIODS)
    places, lengths = _days(source.batch.name, table.batch.distinct), PERIODS
    if places is None and named and table.batch.distinct.dtype.kind in "iu":
        places, lengths = np.asarray(table.batch.distinct, dtype=float), {named: (1, 1)}
    if places is None:
        return nouns
    steps = np.diff(places[table.batch_codes(np.arange(len(batches.ids)))], prepend=np.nan)
    steps[batches.starts] = np.nan
    for noun, (least, most) in lengths.items():
        is_closer, fits = steps < least - SECOND, steps <= most + SECOND
        nouns[(2 * batches.sum(fits) >= batches.lengths) & (batches.sum(is_closer) == 0)] = noun
    days = source.record.batch_days if source.record and source.batch.name == "batch" else None
    nouns[batches.lengths == 1] = named or _period_of(days)
    return nouns


def _period_of(days: float | None) -> str:
    return next((noun for noun, length in PERIODS.items() if length == (days, days)), "batch")


def _noun_in(name: Hashable, nouns: Collection[str]) -> str | None:
    """The name must say nothing else: "user_id" and "n_users" do not, but "user_age" does."""
    words = [word.removesuffix("s") for word in words_of(str(name)) - {"id", "n", "num", "uuid"}]
    return words[0] if len(words) == 1 and words[0] in nouns else None


def _days(name: Hashable, labels: Values) -> Floats | None:
    """Labels that can be read as times, in days by the clock on the wall. Numbers are not read."""
    if np.asarray(labels).dtype.kind in "biuf":
        return None
    try:
        times = as_times(Column(name, labels), by_the_clock=True).tz_localize(None)
    except (TypeError, ValueError, OverflowError):  # a BolsError is a ValueError
        return None
    return np.asarray(times.as_unit("s").to_numpy().astype(np.int64) / SECONDS_IN_A_DAY)
