"""The frame behind a report's table of arms."""

import numpy as np
import pandas as pd

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Floats, safe_divide
from pandas_bols.inputs.parse.batches import DAY, fixed_width
from pandas_bols.inputs.parse.columns import Values, values_of
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.table import CellTable
from pandas_bols.results.tidy import arm_frame
from pandas_bols.stats import estimator
from pandas_bols.study import Result


def arms_frame(reading: Reading, effects: Result, lifts: Result) -> pd.DataFrame:
    """A row for each arm. The control's has no effect and no lift."""
    table, layout = effects.study.table, effects.study.layout
    arm, control = effects.contrasts.arms
    experiment = layout.arm_experiments.ids

    def of_arms(values: Floats) -> Floats:
        found = np.full(layout.arms.size, np.nan)
        found[arm] = values
        return found

    is_control = np.zeros(layout.arms.size, dtype=bool)
    is_control[control[control >= 0]] = True
    effect = of_arms(effects.columns["estimate"])
    mean = _control_level(effects)[experiment] + np.where(is_control, 0.0, effect)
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
    }
    for name, result in (("effect", effects), ("lift", lifts)):
        columns[name] = of_arms(result.columns["estimate"])
        columns |= {
            f"{name}_{end}": of_arms(result.columns[f"conf_{end}"]) for end in ("low", "high")
        }
    order = np.lexsort((~is_control, experiment))
    columns = {name: values[order] for name, values in columns.items()}
    columns["notes"] = table.notes.column(table.arm_groups[order])
    return arm_frame(table, order, columns, give_way=columns)


def _control_level(result: Result) -> Floats:
    """The control's mean over the batches, weighted as the effects are.

    An arm's mean is shown as this plus its effect. Raw means would be of different days, so under
    drift they can point the other way.
    """
    study, terms = result.study, result.effects.terms
    weight = estimator.weights(result.effects, result.z_weight)
    experiments = Grouping(
        result.contrasts.experiments.ids[terms.contrasts.ids], study.layout.experiments.size
    )
    mean = np.nan_to_num(study.estimates.mean[terms.cells[1]])
    return safe_divide(experiments.sum(weight * mean), experiments.sum(weight))


def _span(reading: Reading, table: CellTable) -> tuple[Values, Values]:
    """Each experiment's first and last batch or, for batches longer than a day, time."""
    source, batches = reading.source, table.layout.batch_experiments
    width = fixed_width(source.options.batch) if source.periods is not None else DAY
    if source.periods is None or (width is not None and width <= DAY):
        return table.batch_labels(batches.starts), table.batch_labels(batches.example)
    times = pd.Series(source.periods.times).groupby(source.group_of_each_row()).agg(["min", "max"])
    first, last = (values_of(times.loc[table.experiment_groups, end]) for end in ("min", "max"))
    return first, last
