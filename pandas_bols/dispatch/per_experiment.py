"""Run a method on each outcome and, with ``errors="coerce"``, past the experiments that fail."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Ints
from pandas_bols.arrays.segments import Segments
from pandas_bols.errors import BolsError, counted, listing, show, warn
from pandas_bols.inputs.parse.groups import group_name
from pandas_bols.inputs.source import Source
from pandas_bols.results.tidy import blank_rows, check_key_names

Method: TypeAlias = Callable[[Source], pd.DataFrame]

# An argument that fits no experiment at all is a mistake in the call, and no fault of the data.
ARGUMENT_CODES = (
    "unknown_arm",
    "no_variance_given",
    "not_batches",
    "not_arms",
    "not_units",
    "floor_too_high",
    "too_many_arms",
)


class Attempt(NamedTuple):
    frame: pd.DataFrame
    warnings: list[str]


def run(method: Method, sources: list[Source]) -> pd.DataFrame:
    """The method's frame. Its warnings are given once, after it has succeeded."""
    first = sources[0]
    first.options.warn_if_odd()
    attempts = [
        _coerced(method, s) if s.options.errors == "coerce" else _attempt(method, s)
        for s in sources
    ]
    named = first.is_one_of_several
    messages = (
        f"outcome {show(source.outcome)}: {message}" if named else message
        for source, attempt in zip(sources, attempts, strict=True)
        for message in attempt.warnings
    )
    for message in dict.fromkeys(messages):
        warn(message)
    if not named:
        return attempts[0].frame
    keys = first.groups.names
    check_key_names(keys, ["outcome"])
    for source, attempt in zip(sources, attempts, strict=True):
        attempt.frame.insert(len(keys), "outcome", [source.outcome] * len(attempt.frame))
    frame = pd.concat([attempt.frame for attempt in attempts], ignore_index=True)
    if keys:
        group = frame.groupby(keys, sort=False, dropna=False, observed=True).ngroup()
        frame = frame.take(np.argsort(group, kind="stable")).reset_index(drop=True)
    return frame


def _attempt(method: Method, source: Source) -> Attempt:
    try:
        return Attempt(method(source), source.notes.warnings)
    except BolsError as error:
        raise source.located(error) from None


def _try(method: Method, source: Source) -> Attempt | BolsError:
    """The attempt, or the fault in the data that ended it."""
    try:
        attempt = _attempt(method, source)
    except BolsError as error:
        if error.code is None:
            raise
        return error
    return (
        attempt
        if "notes" in attempt.frame
        else attempt._replace(frame=attempt.frame.assign(notes=""))
    )


def _coerced(method: Method, source: Source) -> Attempt:
    whole = _try(method, source)
    if isinstance(whole, Attempt):
        return whole
    group, keys = source.groups.at(np.arange(len(source)))
    groups = Segments(group + 1, group.max() + 2)  # the first holds the rows that have no group

    def on(chosen: Ints) -> Attempt | BolsError:
        return _try(method, source.take(np.sort(groups.members(chosen + 1)[1])))

    if group.max() < 0:
        raise whole
    everyone = np.arange(group.max() + 1)
    passed, faults = _bisect(on, everyone)
    if not passed and any(fault.code in ARGUMENT_CODES for fault in faults.values()):
        raise next(fault for fault in faults.values() if fault.code in ARGUMENT_CODES)
    if len(passed) > 1 and isinstance(
        together := on(np.setdiff1d(everyone, list(faults))), Attempt
    ):
        passed = [together]  # so that each warning is given once

    failed = np.array(list(faults), dtype=np.intp)
    labels: dict[Any, Any] = {name: values.take(failed) for name, values in keys.items()}
    notes = [str(fault.code) for fault in faults.values()]
    frame = blank_rows([attempt.frame for attempt in passed], source.call.method, labels, notes)
    if keys:
        order = pd.DataFrame(keys).reset_index(names="_order")
        frame = frame.take(np.argsort(frame[list(keys)].merge(order)["_order"], kind="stable"))
    warnings = [message for attempt in passed for message in attempt.warnings]
    if groups.lengths[0]:
        warnings.append(f"dropped {counted(groups.lengths[0], 'row')} with no group key.")
    if faults:
        names = (group_name(keys, number) for number in faults)
        which = f" ({listing(names, 5)})" if keys else ""
        warnings.append(
            f"{counted(len(faults), 'experiment')}{which} could not be analysed and got NaN; "
            f"'notes' has the cause. The first: {next(iter(faults.values()))}"
        )
    return Attempt(frame.reset_index(drop=True), warnings)


def _bisect(
    on: Callable[[Ints], Attempt | BolsError], groups: Ints
) -> tuple[list[Attempt], dict[int, BolsError]]:
    """Halve the groups until each fault is down to one. So no check needs to know of this."""
    passed, faults = [], {}
    waiting = [half for half in np.array_split(groups, 2)[::-1] if len(half)]
    while waiting:
        chosen = waiting.pop()
        found = on(chosen)
        if isinstance(found, Attempt):
            passed.append(found)
        elif len(chosen) == 1:
            faults[int(chosen[0])] = found
        else:
            waiting += np.array_split(chosen, 2)[::-1]
    return passed, faults
