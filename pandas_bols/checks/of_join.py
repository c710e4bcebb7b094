"""What `attribute` found when it made the frame, for the methods that draw a conclusion."""

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Ints
from pandas_bols.checks.check import (
    NOT_RUN,
    PASSED,
    Assessment,
    Row,
    Rows,
    Stage,
    check,
    experiment_rows,
    passed,
)
from pandas_bols.errors import counted, listing, show
from pandas_bols.events.recording import key_texts
from pandas_bols.inputs.join_record import Join, looks_joined
from pandas_bols.inputs.parse.columns import values_of
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.source import Source
from pandas_bols.notes import BY_CODE, EVERYTHING, Kind, Note, Scope
from pandas_bols.options import name_list

SAME_CHANCE = 0.001  # propensities that differ by less cannot set the arms apart


def carry_join_notes(reading: Reading) -> None:
    """Raise the joins' notes again, for their experiments. Only a fault warns a second time.

    What was merely left out or chosen goes to a verdict alone, since every running experiment has
    some of that.
    """
    source = reading.source
    for join in _joins_that_matter(source):
        for code, message, experiments in join.notes:
            note = BY_CODE.get(code)
            if note is None or (note.kind is Kind.CHANGE and not source.call.decides):
                continue
            if note is Note.DIFFERS_BEFORE_EXPOSURE and _may_differ_by_design(reading):
                continue
            said, scope = f"in {_name(join)}, {message}", EVERYTHING
            if experiments is not None and len(experiments) < len(join.experiments):
                group, place = _places(reading, join)
                scope = Scope(group[np.isin(place, [*experiments, -1])])
                if np.any(place < 0):
                    said = (
                        "this may be about another experiment: keep "
                        f"{listing(map(show, join.keys))} in the frame unchanged, to tell. "
                        f"In {_name(join)}, {message}"
                    )
            if scope.groups is None or len(scope.groups):
                source.notes.add(note, said, scope, has_warned=note.kind is not Kind.FAULT)


def _joins_that_matter(source: Source) -> list[Join]:
    """All of them, but for any whose columns are gone while the outcome is of another."""
    if source.record is None:
        return []
    if str(source.outcome) not in source.record.outcomes:
        return source.record.joins
    present = set(map(str, source.columns.names))
    return [join for join in source.record.joins if present & set(join.outcomes)]


def _may_differ_by_design(reading: Reading) -> bool:
    """Whether whole clusters were assigned, or each unit by chances of its own."""
    source, cell = reading.source, reading.cell_of_unit
    assert source.record is not None
    clusters = [str(name) for name in name_list(source.options.cluster)]
    if clusters and source.record.unit not in clusters:
        return True
    if source.options.propensity is None:
        return False
    chances = source.safe.numbers(source.options.propensity)
    if chances is None or cell is None or len(cell) != len(chances):
        return True
    in_cells = pd.Series(chances[cell >= 0]).groupby(cell[cell >= 0])
    return bool((in_cells.max() - in_cells.min()).max() > SAME_CHANCE)


@check(
    Stage.EXPERIMENTS,
    None,
    Row(
        "join",
        12,
        "whether the join of exposures and events lost or made up any, which needs the record of "
        "that join",
    ),
)
def recorded_join(reading: Reading) -> Assessment:
    """Says what became of the events. Its statistic is the number of joins."""
    source, table, record = reading.source, reading.table, reading.source.record
    if not source.call.decides:
        return PASSED
    if record is None:
        return NOT_RUN if looks_joined(source.columns.names) else PASSED

    joins = _joins_that_matter(source)

    def rows() -> Rows:
        groups = table.experiment_groups.tolist()
        said = [_fates(reading, join, groups) for join in joins]
        detail = [" ".join(sentences) for sentences in zip(*said, strict=True)]
        every, ok = np.arange(len(groups)), np.ones(len(groups), dtype=bool)
        measured = experiment_rows(table, every, ok, detail, statistic=len(joins) * 1.0 * ok)
        return measured._replace(sentence=detail, is_fact=True)

    return passed(rows)


@check(
    Stage.EXPERIMENTS,
    None,
    Row(
        "alike_before",
        13,
        "whether the arms' users were alike before their exposure, which needs a join that was "
        "told their arms, and users who were assigned one by one with equal chances",
    ),
)
def arms_were_compared(reading: Reading) -> Assessment:
    if reading.source.record is None or not reading.source.call.decides:
        return PASSED
    had_arms = all(join.has_arms for join in _joins_that_matter(reading.source))
    return PASSED if had_arms and not _may_differ_by_design(reading) else NOT_RUN


def _name(join: Join) -> str:
    return f"the join of {listing(map(show, join.outcomes))}" if join.prefix else "the join"


def _fates(reading: Reading, join: Join, groups: list[int]) -> list[str]:
    """A sentence for each group. It has numbers if the group is one experiment of the join."""
    group, place = _places(reading, join)
    is_single = np.bincount(group)[group] == 1
    own = dict(zip(group[is_single].tolist(), place[is_single].tolist(), strict=True))
    off = [
        code for code in join.ignored if code in BY_CODE and BY_CODE[code].kind is not Kind.CHANGE
    ]
    but = f", except for {listing(map(show, off))}, which was turned off" if off else ""
    name = _name(join) if join.prefix else "the join of exposures and events"
    sentences = []
    for number in groups:
        sentence = f"T{name[1:]} was checked{but}."
        if own.get(number, -1) >= 0:
            fates = join.fates[own[number]]
            others = (
                "no user whom the earlier join kept" if join.follows_another else "no exposed user"
            )
            sentence += (
                f" Of the {counted(sum(fates), 'event')} that it was given, {fates.counted:,} came "
                f"within their window, {fates.early:,} before it and {fates.late:,} after it, and "
                f"{fates.unexposed:,} were of {others}."
            )
        sentences.append(sentence)
    return sentences


def _places(reading: Reading, join: Join) -> tuple[Ints, Ints]:
    """Pairs of a group of this call and an experiment of the join that it has rows of.

    That is -1 where the frame's keys no longer tell, so that no fault goes missing.
    """
    source, groups = reading.source, reading.table.experiment_groups
    if len(join.experiments) == 1:
        return groups, np.zeros(len(groups), dtype=np.intp)
    spelled = {str(name): name for name in source.columns.names}
    columns = [source.safe.values(spelled[key]) if key in spelled else None for key in join.keys]
    if any(values is None for values in columns):
        return groups, np.full(len(groups), -1)

    def from_the_rows() -> tuple[Ints, Ints]:
        keys = {f"key{i}": values for i, values in enumerate(columns)}
        pairs = pd.DataFrame({"group": source.group_of_each_row(), **keys})
        pairs = pairs[pairs["group"] >= 0].drop_duplicates()
        group = pairs.pop("group").to_numpy(np.intp)
        places: dict[tuple[str, ...], int] = {}
        for place, own in enumerate(map(tuple, join.experiments)):
            places[own] = -1 if own in places else place
        texts = key_texts({name: values_of(column) for name, column in pairs.items()})
        return group, np.array([places.get(tuple(one), -1) for one in texts], dtype=np.intp)

    return source.once(("places", id(join)), from_the_rows)
