"""The walk of `segments`: the effect in each segment, and its difference from the rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pandas_bols import pipeline
from pandas_bols.arrays.grouping import Grouping, distinct
from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.checks import Stage, run_checks
from pandas_bols.checks.of_segments import is_thin
from pandas_bols.dispatch import methods
from pandas_bols.errors import BolsError
from pandas_bols.inputs import arms, reader
from pandas_bols.inputs.assemble import merge_cells
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import NOTHING, Kind, Note, Notes
from pandas_bols.options import name_list
from pandas_bols.results import frames
from pandas_bols.stats import contrasts, estimator
from pandas_bols.stats.contrasts import Contrasts
from pandas_bols.stats.estimator import Fit
from pandas_bols.stats.multiple import adjusted
from pandas_bols.study import Result, Study

MAX_SEGMENTS = 1000  # each is compared with the rest in a pass of its own
# In a segment these only say that it is thin, which is expected of some.
OF_THIN_DATA = (Note.FEW_EVENTS, Note.NO_USABLE_BATCH, Note.ARM_DROPPED_OUT, Note.SMALL_CELLS)


class Split(NamedTuple):
    """A study in which each segment of each experiment is an experiment of its own."""

    study: Study
    whole: Study
    group: Ints  # for each group of the study's table: its group in the whole's
    segment: Ints  # and a number for its segment


def segments(source: Source) -> pd.DataFrame:
    reading = methods.read_experiments(source)
    whole = methods.without_control(pipeline.estimate(reading))
    run_checks(Stage.CONTROL, whole, source.notes)
    split = _split(reading, whole)
    table, wanted = split.study.table, _against_control(split, split.study.table, split.group)
    group = split.group[table.experiment_groups[wanted.experiments.ids]]
    families = Grouping(group, int(split.group.max()) + 1)

    table.notes.raised.clear()  # what reading found has been said of the whole
    result = methods.checked(pipeline.test(split.study, wanted, families=families))
    run_checks(Stage.SEGMENTS, (result, split.group), table.notes)
    for raised in table.notes.raised:
        if raised.note.kind is not Kind.CHANGE and raised.note not in OF_THIN_DATA:
            source.notes.add(raised.note, raised.message, NOTHING)
    _pass_on_notes(result, source.notes, group)

    fit = _differences(split, result)
    p = estimator.p_value(estimator.statistic(fit, 0.0), "two-sided")
    # The rough p-values of a thin segment would spoil the error rate of the whole family.
    thin = is_thin(result) & (not table.notes.ignores(Note.THIN_SEGMENT))
    p, own_p = np.where(thin, np.nan, [p, result.columns["p_value"]])
    columns = {
        "p_adjusted": adjusted(own_p, families, whole.options.adjust or "none"),
        "difference": fit.estimate,
        "p_difference": _adjusted(p, split, result, families),
    }
    frame = frames.test_frame(result, columns)
    control = _control_codes(split)[group]
    return frame.assign(control=whole.table.arm.distinct.take(control))


def _split(reading: Reading, whole: Study) -> Split:
    source = reading.source
    by = [source.column("by", name) for name in name_list(source.call.own["by"])]
    roles = source.columns.spellings([*source.groups.names, source.arm.name, source.outcome])
    if not by or set(source.columns.spellings(name for name, _ in by)) & set(roles):
        raise BolsError(
            "by= must name a trait that was known before assignment, such as the platform, and not "
            "the arm, the outcome or a group key."
        )
    if reading.lines is not None and any(
        r.note is Note.TOTALS_DROPPED for r in source.notes.raised
    ):
        raise BolsError(
            "the table has total lines, which would count as a segment. Remove them first."
        )
    study = pipeline.estimate(reader.read(source.by_segment(by), whole=True))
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
    return Split(study, whole, group, segment)


def _control_codes(split: Split) -> Ints:
    """For each group of the whole, its control's label. Both tables have the same labels."""
    whole, named = split.whole.table, split.whole.options.control
    if named is not None:
        return np.full(int(split.group.max()) + 1, arms.label_code(whole, named))
    codes = np.zeros(int(split.group.max()) + 1, dtype=np.intp)
    codes[whole.experiment_groups] = whole.arm_codes[arms.control(whole, None)]
    return codes


def _against_control(split: Split, table: CellTable, whole_group: Ints) -> Contrasts:
    """Every segment has the control of its whole experiment, even if it has no rows of it."""
    is_control = np.flatnonzero(
        table.arm_codes == _control_codes(split)[whole_group[table.arm_groups]]
    )
    own = np.full(table.layout.arm_experiments.size, -1)
    own[table.layout.arm_experiments.ids[is_control]] = is_control
    return contrasts.each_less_control(table.layout, own)


def _differences(split: Split, result: Result) -> Fit:
    """In each batch, the effect in the segment less that in the rest. So drift does no harm."""
    study, effects, table = split.study, result.effects, split.study.table
    own_cell = effects.terms.cells[0]
    delta, v = np.full((2, len(own_cell)), np.nan)
    for segment in range(int(split.segment.max()) + 1):
        inside = split.segment[table.group] == segment
        rest, merged = merge_cells(
            replace(table, group=2 * split.group[table.group] + inside, keys={})
        )
        both = pipeline.study_of(rest, study.call, study.units and study.units.in_cells(merged))
        found = pipeline.batch_effects(
            both, _against_control(split, rest, np.arange(rest.group.max() + 1) // 2)
        )
        column = np.full(len(rest.group) + 1, -1)  # the last stands for no cell
        column[found.terms.cells[0]] = np.arange(len(found.v))

        own = np.flatnonzero(inside[own_cell])
        cells = merged[own_cell[own]]
        twin = column[_same_cell_in(rest, cells, rest.group[cells] - 1)]
        usable = (twin >= 0) & found.used[twin] & effects.used[own]
        delta[own] = np.where(usable, effects.delta[own] - found.delta[twin], np.nan)
        v[own] = np.where(usable, effects.v[own] + found.v[twin], np.nan)
    differences = effects._replace(delta=delta, v=v)
    return estimator.bols(differences, pipeline.z_weight(study, differences))


def _same_cell_in(table: CellTable, cells: Ints, group: Ints) -> Ints:
    """The cells with the same batch and arm in other groups, or -1."""
    size = len(table.batch.distinct) * len(table.arm.distinct)
    within = table.batch.codes * len(table.arm.distinct) + table.arm.codes
    return np.asarray(
        pd.Index(table.group * size + within).get_indexer(pd.Index(group * size + within[cells]))
    )


def _adjusted(p: Floats, split: Split, result: Result, families: Grouping) -> Floats:
    """With two segments, a treatment's two rows are one test, which counts once."""
    table = split.study.table
    treatments = Grouping(
        *_numbered(
            families.ids * len(table.arm.distinct) + table.arm_codes[result.contrasts.arms[0]]
        )
    )
    has_two = (treatments.sum(~np.isnan(p)) == 2)[treatments.ids] & (np.bincount(split.group) == 2)[
        families.ids
    ]
    twin = treatments.example[treatments.ids]
    repeats = has_two & (twin != np.arange(len(p)))
    found = adjusted(np.where(repeats, np.nan, p), families, split.study.options.adjust or "none")
    return np.where(repeats, found[twin], found)


def _numbered(codes: Ints) -> tuple[Ints, int]:
    present, _, number = distinct(codes)
    return number, len(present)


def _pass_on_notes(result: Result, of_whole: Notes, group: Ints) -> None:
    """Give each row the notes of its whole experiment too."""
    for raised in of_whole.raised:
        result.study.table.notes.add(raised.note, "", result.about(raised.holds(group)))
