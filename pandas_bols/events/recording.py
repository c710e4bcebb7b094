"""Write down what a call of `attribute` learned, for the methods that get its result."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.events.ids import as_text
from pandas_bols.events.tally import Tally
from pandas_bols.inputs.join_record import (
    EMPTY_FRAME,
    Fates,
    Join,
    JoinNote,
    Record,
    as_attrs,
    looks_joined,
    record_of,
)
from pandas_bols.inputs.parse.batches import DAY, fixed_width
from pandas_bols.inputs.parse.groups import Keys
from pandas_bols.notes import Notes


def recorded(
    attrs: Mapping[Hashable, Any], columns: list[Any], tally: Tally, notes: Notes
) -> dict[Hashable, Any]:
    """The result's attrs. Those given are the exposures', which may come from an earlier call."""
    rules, earlier = tally.rules, record_of(attrs)
    own = [name for name in columns if name not in (rules.unit, rules.time, *rules.new_columns)]
    before, joins = [] if looks_joined(own) else list(map(str, own)), []
    if earlier is not None:
        before = [name for name in map(str, own) if name in earlier.before]
        anew = set(map(str, rules.outcome_columns))  # a join that is made again replaces itself
        joins = [join for join in earlier.joins if not anew & set(join.outcomes)]

    waiting = tally.nothing_final_yet()
    why_empty = f"{EMPTY_FRAME} {waiting}" if tally.kept.any() else f"the frame is empty. {waiting}"
    joins.append(_join(tally, notes, follows_another=bool(joins)))
    days = None if earlier is None else earlier.batch_days
    if isinstance(rules.batch, pd.Grouper):
        days = None if (width := fixed_width(rules.batch)) is None else width / DAY
    return as_attrs(
        Record(str(rules.unit), str(rules.time), before, joins, why_empty.strip(), days)
    )


def key_texts(keys: Keys) -> list[list[str]]:
    """For each group, its keys in a spelling that is the same for 7, 7.0 and "7"."""
    columns = (
        [key if isinstance(key, str) else as_text(key, False) for key in values.tolist()]
        for values in keys.values()
    )
    return [list(texts) for texts in zip(*columns, strict=True)] if keys else [[]]


def _join(tally: Tally, notes: Notes, follows_another: bool) -> Join:
    of_exposed = np.array([tally.total(place) for place in ("counted", "early", "late")])
    fates = np.vstack([of_exposed, tally.own_events - of_exposed.sum(axis=0)])
    return Join(
        prefix=tally.rules.prefix,
        follows_another=follows_another,
        outcomes=list(map(str, tally.rules.outcome_columns)),
        keys=list(map(str, tally.keys)),
        experiments=key_texts(tally.keys),
        fates=[Fates(*counts) for counts in fates.T.tolist()],
        notes=[
            JoinNote(note.code, message, None if scope.groups is None else scope.groups.tolist())
            for note, message, scope, _ in notes.raised
        ],
        ignored=sorted(notes.ignored),
        has_arms=tally.rules.arm is not None,
    )
