"""Match what the caller says about arms, such as the control, with the table's labels."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.columns import matches, normalize_label
from pandas_bols.inputs.table import CellTable
from pandas_bols.moments import Floats, Ints


def find_label(labels: list[Any], wanted: object) -> list[int]:
    """Positions of a label, or of labels that read the same as text."""
    if not isinstance(wanted, Hashable) or wanted is pd.NA:
        return []
    return matches(labels, wanted) or matches(list(map(str, labels)), str(wanted))


def label_code(table: CellTable, label: object, argument: str = "control") -> int:
    """The code of the arm that the caller named."""
    present = np.unique(table.arm_codes)
    labels = table.arm.distinct.take(present).tolist()
    found = find_label(labels, label)
    if len(found) != 1:
        example = labels[0] if isinstance(labels[0], Real) else str(labels[0])
        raise BolsError(
            f"{argument}={show(label)} {'fits several arms' if found else 'is not an arm'}. "
            f"The arms are {listing(map(show, labels))}. "
            f"Name one, as in {argument}={show(example)}."
        )
    return int(present[found[0]])


def arm_in_each_experiment(table: CellTable, code: int) -> Ints:
    """The arm with this label code, or -1 where an experiment lacks it."""
    experiments, found = table.layout.arm_experiments, np.flatnonzero(table.arm_codes == code)
    arm = np.full(experiments.size, -1)
    arm[experiments.ids[found]] = found
    return arm


def control(table: CellTable, label: Hashable) -> Ints:
    """Each experiment's control: the arm given, else the one named "control", else the first."""
    if label is not None:
        return arm_in_each_experiment(table, label_code(table, label))
    chosen = table.layout.arm_experiments.starts
    for code, text in reversed(list(enumerate(table.arm.distinct.tolist()))):
        if normalize_label(text) == "control":
            named = arm_in_each_experiment(table, code)
            chosen = np.where(named >= 0, named, chosen)
    return chosen


def known_variances(table: CellTable, variances: Mapping[Any, float]) -> Floats:
    """The stated variance of each cell's arm."""
    labels, keys = table.arm.distinct.tolist(), list(variances)
    known = np.full(len(labels), np.nan)
    for code in np.unique(table.arm_codes):
        found = find_label(keys, labels[code])
        if not found:
            raise BolsError(
                f"variance= gives no variance for arm {show(labels[code])}. "
                f"Give one for every arm, as in variance={{{show(labels[code])}: 1.0, ...}}."
            )
        known[code] = variances[keys[found[0]]]
    return known[table.arm.codes]
