"""Run a method on each outcome and, with ``errors="coerce"``, past the experiments that fail."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Ints
from pandas_bols.errors import BolsError, counted, listing, show, warn
from pandas_bols.inputs.parse.groups import Keys, group_name
from pandas_bols.inputs.source import Source
from pandas_bols.inputs.summaries.stored_notes import StoredFailure
from pandas_bols.notes import BY_CODE, NOTHING, Kind, Note, Raised, own_name
from pandas_bols.results.tidy import blank_rows, check_key_names, numbered

Frames: TypeAlias = dict[str, pd.DataFrame]  # by the name of the method that each is like
Method: TypeAlias = Callable[[Source], Frames]

# Alone, such an experiment is refused. Beside others it gets ordinary rows, which have the code.
TOLERATED = {note.code for note in (Note.ONE_ARM, Note.UNKNOWN_ARM, Note.NO_ROWS)}


class Attempt(NamedTuple):
    frames: Frames
    raised: list[Raised]


def run(method: Callable[[Source], pd.DataFrame], sources: list[Source]) -> pd.DataFrame:
    """The method's frame. Its warnings are given once, after it has succeeded."""
    name = sources[0].call.method.split(".")[-1]
    attempts = [past_failures(lambda one: {name: method(one)}, s, [name]) for s in sources]
    warn_once(attempts, sources)
    return gathered(attempts, sources, name)


def gathered(attempts: list[Attempt], sources: list[Source], name: str) -> pd.DataFrame:
    """The outcomes' frames of this name, as one."""
    frames = [attempt.frames[name] for attempt in attempts]
    return _with_outcomes(frames, sources) if sources[0].is_one_of_several else frames[0]


def warn_once(attempts: list[Attempt], sources: list[Source]) -> list[str]:
    """Give the outcomes' warnings, and return their texts."""
    said = _each_once(attempts, sources)
    for note, message in said:
        warn(message, note.code)
    return [message for _, message in said]


def _each_once(attempts: list[Attempt], sources: list[Source]) -> list[tuple[Note, str]]:
    """The warnings. Those that are not true of every outcome name the ones that they are about."""
    outcomes_of: dict[tuple[Note, str], dict[Any, None]] = {}
    for source, attempt in zip(sources, attempts, strict=True):
        for one in filter(lambda one: one.warns, attempt.raised):
            outcomes_of.setdefault((one.note, one.message), {})[source.outcome] = None
    said = []
    for (note, message), outcomes in outcomes_of.items():
        if len(outcomes) < len(sources):
            noun = "outcome" if len(outcomes) == 1 else "outcomes"
            message = f"{noun} {listing(map(show, outcomes))}: {message}"
        said.append((note, message))
    return said


def _with_outcomes(frames: list[pd.DataFrame], sources: list[Source]) -> pd.DataFrame:
    keys = sources[0].groups.names
    check_key_names(keys, ["outcome"])
    for source, frame in zip(sources, frames, strict=True):
        frame.insert(len(keys), "outcome", [source.outcome] * len(frame))
    frame = pd.concat(frames, ignore_index=True)
    if sources[0].call.options.denominators:  # the cells of a ratio have more columns
        widest = max((one.columns for one in frames), key=len)
        frame = frame[list(dict.fromkeys([*widest, *frame.columns]))]
    if not keys:
        return frame
    (group,) = numbered(frame.iloc[:, : len(keys)])
    return frame.take(np.argsort(group, kind="stable")).reset_index(drop=True)


def _try(method: Method, source: Source) -> Attempt | BolsError:
    """The attempt, or the fault in the data that ended it, if the call goes on past such."""
    try:
        return Attempt(method(source), source.notes.raised)
    except StoredFailure as error:
        return error
    except BolsError as error:
        if error.code is None or source.options.errors == "raise":
            raise source.located(error) from None
        return source.located(error)


def past_failures(method: Method, source: Source, names: list[str]) -> Attempt:
    """For one outcome. The method makes frames with these `names`."""
    whole = _try(method, source)
    if isinstance(whole, Attempt):
        return whole
    group, keys = source.groups.at(np.arange(len(source)))
    groups = Grouping(group + 1, group.max() + 2)  # the first holds the rows that have no group

    def on(chosen: Ints) -> Attempt | BolsError:
        part = source.take(np.sort(groups.members(chosen + 1)[1]))
        part.notes.in_every_frame = True
        return _try(method, part)

    if group.max() < 0:
        raise whole
    passed, faults = _sort_out(on, np.arange(group.max() + 1))
    failed = np.array(list(faults), dtype=np.intp)
    labels: dict[Any, Any] = {name: values.take(failed) for name, values in keys.items()}
    codes = [str(fault.code) for fault in faults.values()]
    frames = {
        name: blank_rows([a.frames[name] for a in passed], name, labels, codes) for name in names
    }

    notes = source.call.new_notes()
    notes.raised = [one for attempt in passed for one in attempt.raised]
    if groups.lengths[0]:
        notes.add(
            Note.ROWS_DROPPED,
            f"dropped {counted(groups.lengths[0], 'row')} with no group key.",
            NOTHING,
        )
    if faults:
        which = f" ({listing((group_name(keys, number) for number in faults), 5)})" if keys else ""
        message = (
            f"{counted(len(faults), 'experiment')}{which} could not be analysed and got NaN; "
            f"'notes' has the cause. The first: {next(iter(faults.values()))}"
        )
        notes.add(Note.EXPERIMENTS_FAILED, message, NOTHING)
    return Attempt({name: _in_order(frame, keys) for name, frame in frames.items()}, notes.raised)


def _in_order(frame: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    if keys:
        place = own_name("place", keys)
        order = pd.DataFrame(keys).reset_index(names=place)
        frame = frame.take(np.argsort(frame[list(keys)].merge(order)[place], kind="stable"))
    return frame.reset_index(drop=True)


def _sort_out(
    on: Callable[[Ints], Attempt | BolsError], groups: Ints
) -> tuple[list[Attempt], dict[int, BolsError]]:
    """The attempts that passed, as one if possible, and the fault of each other group."""
    passed, faults = _bisect(on, groups)
    live = {group: fault for group, fault in faults.items() if not isinstance(fault, StoredFailure)}
    for fault in live.values() if not passed else ():
        if BY_CODE[str(fault.code)].kind is Kind.CALL_ERROR:  # it fits no experiment at all
            raise fault
    tolerated = [group for group, fault in live.items() if fault.code in TOLERATED]

    def together(also: list[int]) -> tuple[list[Attempt], dict[int, BolsError]] | None:
        """In one attempt, so that each warning is given once."""
        if len(passed) + len(also) <= 1:
            return None
        failing = {group: fault for group, fault in faults.items() if group not in also}
        attempt = on(np.setdiff1d(groups, list(failing)))
        return ([attempt], failing) if isinstance(attempt, Attempt) else None

    with_tolerated = together(tolerated) if tolerated else None
    return with_tolerated or together([]) or (passed, faults)


def _bisect(
    on: Callable[[Ints], Attempt | BolsError], groups: Ints
) -> tuple[list[Attempt], dict[int, BolsError]]:
    """Halve the groups until each fault is down to one. So no check needs to know of this."""
    passed, faults = [], {}
    waiting = [half for half in np.array_split(groups, 2)[::-1] if len(half)]
    while waiting:
        chosen = waiting.pop()
        attempt = on(chosen)
        if isinstance(attempt, Attempt):
            passed.append(attempt)
        elif len(chosen) == 1:
            faults[int(chosen[0])] = attempt
        else:
            waiting += np.array_split(chosen, 2)[::-1]
    return passed, faults
