"""The frame of `allocate`: the next batch of a real experiment."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_bols.arrays.moments import no_rows, stack
from pandas_bols.arrays.numeric import Bools, Floats
from pandas_bols.arrays.ratios import no_units, stack_ratios
from pandas_bols.checks import Stage, run_checks
from pandas_bols.design import policies
from pandas_bols.design.experiment import DesignOptions
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.advice.call import Call
from pandas_bols.inputs.arms import find_label, label_code
from pandas_bols.inputs.assemble import merge_cells
from pandas_bols.inputs.parse.columns import Values, values_of
from pandas_bols.inputs.parse.labels import Labels
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import Note
from pandas_bols.options import Drift
from pandas_bols.results.beliefs import posteriors
from pandas_bols.results.tidy import arm_frame
from pandas_bols.study import Beliefs, NextBatch


class Plan(NamedTuple):
    """The arguments of `allocate`."""

    size: int
    policy: policies.Policy
    floor: float | Mapping[Any, float]
    epsilon: float
    arms: "pd.Series[Any] | None"
    rng: np.random.Generator
    drift: Drift
    lower_is_better: bool = False


def check_arms(arms: Iterable[Hashable] | None) -> "pd.Series[Any] | None":
    if arms is None:
        return None
    if isinstance(arms, str) or not isinstance(arms, Iterable):
        raise BolsError(f"arms={show(arms)} is not a list. Give all arms, as in arms=['a', 'b'].")
    wanted = pd.Series(list(arms))
    if wanted.empty or wanted.duplicated().any() or wanted.isna().any():
        raise BolsError(f"arms=[{listing(map(show, wanted))}] cannot be used. Name each arm once.")
    return wanted


def first_batch(plan: Plan, declared: Values | None) -> pd.DataFrame:
    """With no data yet. `declared` is the empty frame's column of arms, if it has one."""
    arms = _categories(declared) if plan.arms is None else plan.arms
    if arms is None:
        raise BolsError(
            "the frame is empty and names no arms. To start with no data, list them, as in "
            "pd.DataFrame().bols.allocate(100, arms=['control', 'new'])."
        )
    none = np.zeros(0, dtype=np.intp)
    empty = CellTable({}, none, Labels(none, np.zeros(1)), Labels(none, none), no_rows(0))
    table = _with_arms(empty, arms)
    return _allocation_frame(table, *_allocate(table, plan))


def next_batch(table: CellTable, plan: Plan, call: Call) -> pd.DataFrame:
    """Groups share their categories, so there they say nothing about the arms in play."""
    arms = _categories(table.arm.distinct) if plan.arms is None and not table.keys else plan.arms
    table = table if arms is None else _with_arms(table, arms)
    probability, n = _allocate(table, plan)
    if plan.arms is None:
        run_checks(Stage.NEXT_BATCH, NextBatch(table, call, n), table.notes)
    return _allocation_frame(table, probability, n)


def _categories(arms: Values | None) -> "pd.Series[Any] | None":
    return (
        pd.Series(arms.categories, dtype=arms.dtype) if isinstance(arms, pd.Categorical) else None
    )


def _allocate(table: CellTable, plan: Plan) -> tuple[Floats, Floats]:
    """Each arm's probability, and its number of units."""
    floor, named = _floors(table, plan.floor)
    probability, n = np.empty((2, len(floor)))
    for arms, posterior in posteriors(table, plan.drift, plan.lower_is_better):
        share, live = policies.shares(plan.policy, posterior, plan.epsilon)
        if plan.policy in ("thompson", "exploration"):
            run_checks(Stage.BELIEFS, Beliefs(table, arms, posterior, share), table.notes)
        probability[arms] = policies.floored(share, live | named[arms], floor[arms], plan.size)
        n[arms] = policies.whole_counts(probability[arms], plan.size, plan.rng)
    return probability, n


def _allocation_frame(table: CellTable, probability: Floats, n: Floats) -> pd.DataFrame:
    return arm_frame(
        table, np.arange(len(n)), {"probability": probability, "n": n.astype(np.int64)}
    )


def _floors(table: CellTable, floor: float | Mapping[Any, float]) -> tuple[Floats, Bools]:
    """Each arm's floor, and whether it has one of its own, which no elimination takes away."""
    own = np.full(len(table.arm.distinct), np.nan)
    for label, share in floor.items() if isinstance(floor, Mapping) else ():
        own[label_code(table, label, "floor=")] = share
    own = own[table.arm_codes]
    default = DesignOptions.floor if isinstance(floor, Mapping) else floor
    return np.where(np.isnan(own), default, own), own > 0


def _with_arms(table: CellTable, wanted: "pd.Series[Any]") -> CellTable:
    """Keep the wanted arms, in their order, and give every group an empty cell of each."""
    labels = wanted.tolist()
    found = [find_label(labels, label) for label in table.arm.distinct.tolist()]
    code = np.array([(hit or [-1])[0] for hit in found], dtype=np.intp)[table.arm.codes]
    if len(code) and code.max() < 0:
        raise Note.UNKNOWN_ARM.error(
            f"none of arms=[{listing(map(show, labels))}] is in the data, which has "
            f"{listing(map(show, table.arm.distinct.tolist()))}. List every arm that is to play."
        )
    groups = np.unique(table.group) if table.keys else np.zeros(1, dtype=np.intp)
    table, added = table.take(code >= 0), len(groups) * len(labels)
    group = np.append(table.group, groups.repeat(len(labels)))
    batch = table.batch._replace(codes=np.pad(table.batch.codes, (0, added)))
    arm = Labels(np.append(code[code >= 0], np.arange(added) % len(labels)), values_of(wanted))
    moments = stack([table.moments, no_rows(added)])
    ratios = table.ratios and stack_ratios([table.ratios, no_units(added)])
    return merge_cells(
        CellTable(
            table.keys, group, batch, arm, moments, ratios, doubt=table.doubt, notes=table.notes
        )
    )[0]
