"""The walk of `segments`: the effect in each segment, and its difference from the rest."""

import numpy as np
import pandas as pd

from pandas_bols import pipeline
from pandas_bols.arrays.grouping import Grouping, grouping_by
from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.checks import Stage, run_checks
from pandas_bols.checks.of_segments import OF_THIN_DATA, is_thin
from pandas_bols.dispatch import methods
from pandas_bols.dispatch.segment_gaps import differences
from pandas_bols.dispatch.segment_split import SharedClusters, Split
from pandas_bols.errors import BolsError
from pandas_bols.inputs import reader
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.rows.clusters import Clusters
from pandas_bols.inputs.source import Source
from pandas_bols.notes import NOTHING, Kind, Note, Notes
from pandas_bols.options import name_list
from pandas_bols.results import frames
from pandas_bols.stats import estimator
from pandas_bols.stats.multiple import adjusted
from pandas_bols.study import Result, Segmentation, Study

MAX_SEGMENTS = 1000  # each is compared with the rest in a pass of its own


def segments(source: Source) -> pd.DataFrame:
    reading = methods.read_experiments(source)
    whole = pipeline.estimate(reading)
    overall = methods.tested_against_control(whole)
    split = _split(reading, whole)
    table, wanted = split.study.table, split.control_contrasts(split.study.table, split.group)
    group = split.group[table.experiment_groups[wanted.experiments.ids]]
    families = Grouping(group, int(split.group.max()) + 1)

    table.notes.raised.clear()  # what reading found has been said of the whole
    result = methods.checked(pipeline.test(split.study, wanted, families=families))
    segmentation = Segmentation(result, whole.table, split.group, split.units_by_segment())
    run_checks(Stage.SEGMENTS, segmentation, table.notes)
    for raised in table.notes.raised:
        if raised.note.kind is not Kind.CHANGE and raised.note not in OF_THIN_DATA:
            source.notes.add(raised.note, raised.message, NOTHING)
    _pass_on_notes(result, source.notes, group)

    difference, z = differences(split, result, overall)
    p = np.array([estimator.p_value(z, "two-sided"), result.columns["p_value"]])
    # The rough p-values of a thin segment would spoil the error rate of the whole family.
    p_difference, p_effect = np.where(is_thin(result), np.nan, p)
    columns = {
        "p_adjusted": adjusted(p_effect, families, whole.options.adjust or "none"),
        "difference": difference,
        "p_difference": _adjusted(p_difference, split, result, families),
    }
    frame = frames.test_frame(result, columns)
    return frame.assign(control=whole.table.arm.distinct.take(split.control_codes()[group]))


def _split(reading: Reading, whole: Study) -> Split:
    source = reading.source
    by = [source.column("by", name) for name in name_list(source.call.own["by"])]
    roles = source.columns.spellings([*source.groups.names, source.arm.name, source.outcome])
    if not by or set(source.columns.spellings(name for name, _ in by)) & set(roles):
        raise BolsError(
            "by= must name a trait that was known before assignment, such as the platform, and not "
            "the arm, the outcome or a group key."
        )
    if (
        reading.lines is not None
        and source.notes.holds(Note.TOTALS_DROPPED, whole.table.group).any()
    ):
        raise BolsError(
            "the table has total lines, which would count as a segment. Remove them first."
        )
    by_segment = source.by_segment(by)
    study = pipeline.estimate(reader.read(by_segment, whole=True))
    keys = pd.DataFrame(study.table.keys)
    segment = np.asarray(
        keys.groupby([name for name, _ in by], dropna=False, observed=True).ngroup()
    )
    if segment.max() >= MAX_SEGMENTS:
        raise BolsError(
            f"by= makes {segment.max() + 1:,} segments; the limit is {MAX_SEGMENTS:,}. Merge some."
        )
    names, group = source.groups.names, np.zeros(len(keys), dtype=np.intp)
    if names:
        of_whole = pd.MultiIndex.from_frame(pd.DataFrame(whole.table.keys))
        group = of_whole.get_indexer(pd.MultiIndex.from_frame(keys[names]))
    shared = None
    if isinstance(reading.values, Clusters) and study.estimates.n.sum() > whole.estimates.n.sum():
        shared = SharedClusters.of(reading, segment[by_segment.group_of_each_row()])
    return Split(study, whole, group, segment, shared)


def _adjusted(p: Floats, split: Split, result: Result, families: Grouping) -> Floats:
    """With two segments, a treatment's two rows are one test, which counts once."""
    treatments = grouping_by(families.ids, split.study.table.arm_codes[result.contrasts.arms[0]])
    has_two_tests = (treatments.sum(~np.isnan(p)) == 2)[treatments.ids]
    has_two_segments = (np.bincount(split.group) == 2)[families.ids]
    twin = treatments.example[treatments.ids]
    repeats = has_two_tests & has_two_segments & (twin != np.arange(len(p)))
    once = adjusted(np.where(repeats, np.nan, p), families, split.study.options.adjust or "none")
    return np.where(repeats, once[twin], once)


def _pass_on_notes(result: Result, of_whole: Notes, group: Ints) -> None:
    """Give each row the notes of its whole experiment too, but not those of single arms."""
    for raised in of_whole.raised:
        if raised.scope.rows is None:
            result.study.table.notes.add(raised.note, "", result.about(raised.scope.holds(group)))
