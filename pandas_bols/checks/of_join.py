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


def carry_join_notes(source: Source) -> None:
    """Raise the joins' notes again, for their experiments. Only a fault warns a second time.

    What was merely left out or chosen goes to a verdict alone, since every running experiment has
    some of that.
    """
    for join in source.record.joins if source.record else ():
        for code, message, experiments in join.notes:
            note = BY_CODE.get(code)
            if note is None or (note.kind is Kind.CHANGE and not source.call.decides):
                continue
            if note is Note.DIFFERS_BEFORE_EXPOSURE and source.options.propensity is not None:
                continue  # assignment may then depend on the unit
            scope = EVERYTHING
            if experiments is not None and len(experiments) < len(join.experiments):
                group, place = _places(source, join)
                scope = Scope(group[np.isin(place, [*experiments, -1])])
            if scope.groups is None or len(scope.groups):
                said = f"in {_name(join)}, {message}"
                source.notes.add(note, said, scope, has_warned=note.kind is not Kind.FAULT)


@check(
    Stage.EXPERIMENTS,
    None,
    Row(
        "join",
        12,
        "whether the join of exposures and events lost or made up any, since the frame does not "
        "have the record that attribute() leaves",
    ),
)
def recorded_join(reading: Reading) -> Assessment:
    """Says what became of the events."""
    source, table, record = reading.source, reading.table, reading.source.record
    if not source.call.decides:
        return PASSED
    if record is None:
        return NOT_RUN if looks_joined(source.columns.names) else PASSED

    def rows() -> Rows:
        groups = table.experiment_groups.tolist()
        said = [_fates(source, join, groups) for join in record.joins]
        detail = [" ".join(sentences) for sentences in zip(*said, strict=True)]
        every, ok = np.arange(len(groups)), np.ones(len(groups), dtype=bool)
        return experiment_rows(table, every, ok, detail)._replace(sentence=detail, is_fact=True)

    return passed(rows)


@check(
    Stage.EXPERIMENTS,
    None,
    Row(
        "alike_before",
        13,
        "whether the arms' users were alike before their exposure, which needs arm= in attribute()",
    ),
)
def arms_were_compared(reading: Reading) -> Assessment:
    record = reading.source.record
    return NOT_RUN if record and not all(join.has_arms for join in record.joins) else PASSED


def _name(join: Join) -> str:
    return f"the join of {listing(map(show, join.outcomes))}" if join.prefix else "the join"


def _fates(source: Source, join: Join, groups: list[int]) -> list[str]:
    """A sentence for each group. It has numbers if the group is one experiment of the join."""
    group, place = _places(source, join)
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
            sentence += (
                f" Of its {counted(sum(fates), 'event')}, {fates.counted:,} came within their "
                f"unit's window, {fates.early:,} before it and {fates.late:,} after it, and "
                f"{fates.unexposed:,} were of no exposed unit."
            )
        sentences.append(sentence)
    return sentences


def _places(source: Source, join: Join) -> tuple[Ints, Ints]:
    """Pairs of a group of this call and an experiment of the join that it has rows of.

    That is -1 where the frame's keys no longer tell, so that no fault goes missing.
    """

    def work() -> tuple[Ints, Ints]:
        spelled = {str(name): name for name in source.columns.names}
        columns = [source.safe.values(spelled[key]) for key in join.keys if key in spelled]
        pairs = pd.DataFrame({"group": source.group_of_each_row()})
        can_tell = len(columns) == len(join.keys) and all(one is not None for one in columns)
        if can_tell and len(join.experiments) > 1:
            pairs = pairs.assign(**{f"key{i}": one for i, one in enumerate(columns)})
        pairs = pairs[pairs["group"] >= 0].drop_duplicates()
        group = pairs.pop("group").to_numpy(np.intp)
        if not pairs.shape[1]:
            return group, np.full(len(group), 0 if len(join.experiments) == 1 else -1)
        places = {tuple(texts): place for place, texts in enumerate(join.experiments)}
        texts = key_texts({name: values_of(column) for name, column in pairs.items()})
        return group, np.array([places.get(tuple(one), -1) for one in texts], dtype=np.intp)

    return source.once(("places", id(join)), work)
