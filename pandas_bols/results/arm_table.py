"""The frames behind a verdict's words and a report's tables."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_bols import pipeline
from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Bools, Floats, Ints, safe_divide
from pandas_bols.decision.claims import NEVER, Claims
from pandas_bols.decision.fading import Fading
from pandas_bols.decision.outlook import Outlook
from pandas_bols.decision.verdict import Decision
from pandas_bols.inputs.parse.batches import DAY, fixed_width
from pandas_bols.inputs.parse.columns import Values, values_of
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.table import CellTable
from pandas_bols.notes import own_name
from pandas_bols.results.nouns import batch_nouns, unit_nouns
from pandas_bols.results.tidy import arm_frame, tidy
from pandas_bols.stats import estimator
from pandas_bols.study import Result

SCALES = {"absolute": "effect", "relative": "lift"}  # the columns' names


def arms_frame(reading: Reading, result: Result, more: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each arm. The result must have one critical value for each contrast."""
    study, a, critical = result.study, result.z_weight, result.critical
    table, layout = study.table, study.layout
    control, experiment = result.contrasts.arms[1], layout.arm_experiments.ids
    intervals = {}
    for scale, name in SCALES.items():
        on_scale = study.with_options(scale=scale)
        inference = pipeline.with_weights(on_scale, result.effects, a, critical)
        intervals[name] = _of_arms(result, inference.estimate)
        intervals[f"{name}_low"] = _of_arms(result, inference.conf_low)
        intervals[f"{name}_high"] = _of_arms(result, inference.conf_high)

    is_control = np.zeros(layout.arms.size, dtype=bool)
    is_control[control[control >= 0]] = True
    level, own_level = _control_levels(result, a)
    mean = level[experiment] + np.where(is_control, 0.0, intervals["effect"])
    is_rate = table.binary_experiments[experiment]
    first, last = _span(reading, table)
    columns = {
        "n": table.arm_totals.n.astype(np.int64),
        "is_control": is_control,
        "is_rate": is_rate,
        "mean": np.where(is_rate, mean.clip(0, 1), mean),
        "batches": layout.batch_experiments.lengths[experiment],
        "first": first.take(experiment),
        "last": last.take(experiment),
        **intervals,
        "notes": table.notes.column(table.arm_groups),
        "control_then": _of_arms(result, own_level),
        **more,
    }
    order = np.lexsort((~is_control, experiment))
    columns = {name: values[order] for name, values in columns.items()}
    return arm_frame(table, order, columns, give_way=columns)


def public_part(standings: pd.DataFrame, keys: list[Hashable]) -> pd.DataFrame:
    """The report's frame of arms, which ends with the notes."""
    return standings.iloc[:, : list(standings).index(own_name("notes", keys)) + 1].copy()


def standing_columns(
    reading: Reading, claims: Claims, rows: Ints, outlook: Outlook, has_fault: Bools
) -> dict[str, Any]:
    """What has been shown about each arm. `rows` are those of the looks that are displayed."""
    result, table = claims.looks, claims.looks.study.table
    experiment = table.layout.arm_experiments.ids
    latest = claims.plan.latest[experiment]

    def batch_labels(looks: Ints) -> Values:
        return table.batch_labels(np.minimum(_of_arms(result, looks, NEVER), latest))

    flags = {name: getattr(claims, name) < NEVER for name in ("above", "below", "small")}
    return {
        "number": np.arange(len(experiment)),
        "arm_code": table.arm_codes,
        "unit_noun": unit_nouns(reading, table)[experiment],
        "batch_noun": batch_nouns(reading, table)[experiment],
        "as_of": batch_labels(claims.look_of(rows)),
        "latest_look": table.batch_labels(latest),
        "since": batch_labels(np.minimum(claims.above, claims.below)),
        "has_fault": has_fault[experiment],
        "batches_needed": _of_arms(result, outlook.batches_needed),
        "latest": _of_arms(result, _with_later_batches(claims, rows)),
        "in_plan": _of_arms(result, claims.rows_in_plan > 0, True),
        **{name: _of_arms(result, values, False) for name, values in flags.items()},
    }


def _with_later_batches(claims: Claims, rows: Ints) -> Floats:
    """Each arm's estimate from all its batches, by precision, if some came after its row's look."""
    study, effects = claims.looks.study, claims.looks.effects
    series = effects.terms.contrasts
    has_later = series.sum(effects.used & (effects.terms.batch > claims.look_of(rows)[series.ids]))
    a = effects.w * (has_later > 0)[series.ids]
    return pipeline.with_weights(study, effects, a, np.ones(series.size)).estimate


def fading_columns(claims: Claims, fading: Fading) -> dict[str, Any]:
    later = fading.later_half
    ends = {"later": later.estimate, "later_low": later.conf_low, "later_high": later.conf_high}
    columns = {name: _of_arms(claims.looks, values) for name, values in ends.items()}
    return columns | {"fades": _of_arms(claims.looks, fading.fades, False)}


def decision_frame(claims: Claims, decision: Decision) -> pd.DataFrame:
    table, plan = claims.looks.study.table, claims.plan
    batches = table.layout.batch_experiments
    columns = decision._asdict() | {
        "cause": decision.cause.astype(object),
        "batch": table.batch_labels(decision.look),
        "is_latest": decision.look == plan.latest,
        "planned": np.zeros(batches.size, dtype=int) if plan.batches is None else plan.batches,
        "must_wait": (plan.earliest > plan.latest) & (plan.left > 0),
        "has_late_rows": plan.has_late_rows,
        "only_latest": plan.only_latest,
    }
    return tidy(table, table.experiment_groups, columns, give_way=[*columns, "notes"])


def looks_frame(claims: Claims) -> pd.DataFrame:
    """Each arm's interval at each look that counts. `number` is the arm's, as in the standings."""
    looks, table, plan = claims.looks, claims.looks.study.table, claims.plan
    series = looks.effects.terms.contrasts
    experiment, look = claims.experiments.ids[series.ids], looks.effects.terms.batch
    rows = np.flatnonzero((plan.earliest[experiment] <= look) & (look <= plan.latest[experiment]))
    columns = {
        "number": looks.contrasts.arms[0][series.ids[rows]],
        "batch": table.batch_labels(look[rows]),
        **{name: looks.columns[name][rows] for name in ("estimate", "conf_low", "conf_high")},
    }
    groups = table.experiment_groups[experiment[rows]]
    return tidy(table, groups, columns, give_way=[*columns, "notes"])


def _of_arms(result: Result, values: NDArray[Any], of_control: Any = np.nan) -> NDArray[Any]:
    """From an entry for each contrast to one for each arm."""
    spread = np.full(result.study.layout.arms.size, of_control)
    spread[result.contrasts.arms[0]] = values
    return spread


def _control_levels(result: Result, a: Floats) -> tuple[Floats, Floats]:
    """The control's mean, weighted as the effects are: for each experiment, and each contrast.

    An arm's mean is shown as this plus its effect. Raw means would be of different days, so under
    drift they can point the other way.
    """
    study, terms = result.study, result.effects.terms
    weight = estimator.weights(result.effects, a)
    experiments = Grouping(
        result.contrasts.experiments.ids[terms.contrasts.ids], study.layout.experiments.size
    )
    mean = np.nan_to_num(study.estimates.mean[terms.cells[1]])
    overall, own = (
        safe_divide(by.sum(weight * mean), by.sum(weight)) for by in (experiments, terms.contrasts)
    )
    return overall, own


def _span(reading: Reading, table: CellTable) -> tuple[Values, Values]:
    """Each experiment's first and last batch or, for batches longer than a day, time."""
    source, batches = reading.source, table.layout.batch_experiments
    width = fixed_width(source.options.batch) if source.periods is not None else DAY
    if source.periods is None or (width is not None and width <= DAY):
        return table.batch_labels(batches.starts), table.batch_labels(batches.example)
    times = pd.Series(source.periods.times).groupby(source.group_of_each_row()).agg(["min", "max"])
    first, last = (values_of(times.loc[table.experiment_groups, end]) for end in ("min", "max"))
    return first, last
