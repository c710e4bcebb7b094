"""Match what the caller says about arms, such as the control, with the table's labels."""

import re
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pandas_bols.arrays.numeric import Floats, Ints
from pandas_bols.errors import BolsError, listing, show
from pandas_bols.inputs.advice.call import Call
from pandas_bols.inputs.parse.columns import matches, normalize_label
from pandas_bols.inputs.parse.labels import has_declared_order
from pandas_bols.inputs.table import CellTable
from pandas_bols.options import check_number

# Words for the arm that others are measured against. The earlier in the list, the surer.
BASELINE_WORDS = (
    "control", "ctrl", "baseline", "placebo", "hold ?out", "original", "status quo", "usual care",
    "untreated", "sham", "champion", "incumbent", "reference", "default", "current", "existing",
    "legacy", "old", "standard", "^base$", "^bau$", "^none$", "^off$", "^no [a-z]+",
)  # fmt: skip
_ANY_BASELINE = re.compile(rf"\b({'|'.join(BASELINE_WORDS)})\b")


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
        named = (
            f"control={show(label)}" if argument == "control" else f"{show(label)} in {argument}"
        )
        fix = f" Name one, as in control={show(example)}." if argument == "control" else ""
        raise BolsError(
            f"{named} {'fits several arms' if found else 'is not an arm'}. "
            f"The arms are {listing(map(show, labels))}.{fix}",
            code="unknown_arm",
        )
    return int(present[found[0]])


def arm_in_each_experiment(table: CellTable, code: int) -> Ints:
    """The arm with this label code, or -1 where an experiment lacks it."""
    experiments = table.layout.arm_experiments
    found = np.flatnonzero(table.arm_codes == code)
    arm = np.full(experiments.size, -1)
    arm[experiments.ids[found]] = found
    return arm


def control(table: CellTable, call: Call) -> Ints:
    """Each experiment's control: the arm given, else the one named "control", else the first."""
    if call.options.control is not None:
        return arm_in_each_experiment(table, label_code(table, call.options.control))
    chosen = table.layout.arm_experiments.starts
    if table.arm.distinct.dtype.kind in "biufmM":
        return chosen
    texts = [str(normalize_label(str(label))) for label in table.arm.distinct.tolist()]
    for code in reversed([code for code, text in enumerate(texts) if text == "control"]):
        named = arm_in_each_experiment(table, code)
        chosen = np.where(named >= 0, named, chosen)
    _warn_of_rivals(table, call, chosen, texts)
    return chosen


def _warn_of_rivals(table: CellTable, call: Call, chosen: Ints, texts: list[str]) -> None:
    """Warn where order picked the control, and another arm has a better claim."""
    claim = np.zeros(len(texts))
    if table.rival_control >= 0:
        claim[table.rival_control] = 0.5
    by_name = np.array([_baseline_rank(text) for text in texts])
    settled = by_name[table.arm_codes[chosen]] > 0
    if table.rival_control >= 0 or not has_declared_order(table.arm.distinct):
        claim = np.maximum(claim, by_name)
    experiments, claim = table.layout.arm_experiments, claim[table.arm_codes]
    rivals = (claim > claim[chosen][experiments.ids]) & ~settled[experiments.ids]
    if not rivals.any():
        return
    rival = np.flatnonzero(rivals)[np.argmax(claim[rivals], keepdims=True)]
    why = (
        "is named like a baseline"
        if claim[rival] >= 1
        else "may be meant: the order of the arms has two readings"
    )
    label = table.arm_labels(rival).tolist()[0]
    fix = call.text(control=label) if call.method else f"control={show(label)}"
    table.flag(
        "control_guessed",
        "the control is "
        f"{table.describe_arms(chosen[experiments.ids[rivals]])}, which comes first, "
        f"but {show(label)} {why}. Name the control, as in {fix}.",
        (experiments.sum(rivals) > 0)[table.layout.experiments.ids],
    )


def _baseline_rank(text: str) -> int:
    """0 if the label is not named like a baseline; else the higher, the surer."""
    words = re.sub(r"[\W_\d]+", " ", text).strip()
    if not _ANY_BASELINE.search(words):
        return 0
    first = next(i for i, word in enumerate(BASELINE_WORDS) if re.search(rf"\b{word}\b", words))
    return len(BASELINE_WORDS) - first


def known_variances(table: CellTable, variances: Mapping[Any, float]) -> Floats:
    """The stated variance of each cell's arm."""
    labels, keys = table.arm.distinct.tolist(), list(variances)
    known = np.full(len(labels), np.nan)
    for code in np.unique(table.arm_codes):
        found = find_label(keys, labels[code])
        if not found:
            raise BolsError(
                f"variance= gives no variance for arm {show(labels[code])}. "
                f"Give one for every arm, as in variance={{{show(labels[code])}: 1.0, ...}}.",
                code="no_variance_given",
            )
        known[code] = variances[keys[found[0]]]
    return known[table.arm.codes]


def check_contrasts(contrasts: object) -> None:
    example = "{'b_minus_a': {'b': 1, 'a': -1}}"
    nested = isinstance(contrasts, Mapping) and all(
        isinstance(terms, Mapping) for terms in contrasts.values()
    )
    if not (isinstance(contrasts, Mapping) and contrasts and nested):
        raise BolsError(f"contrasts={show(contrasts)} cannot be used. Name each, as in {example}.")
    for name, terms in contrasts.items():
        for arm, coefficient in terms.items():
            check_number(f"contrasts[{show(name)}][{show(arm)}]", coefficient)
        if not any(terms.values()):
            raise BolsError(
                f"contrast {show(name)} has no coefficient but 0. Give some, as in {example}."
            )


def contrast_terms(
    table: CellTable, name: Hashable, terms: Mapping[Any, float]
) -> list[tuple[Ints, float]]:
    """For each term, its arm in each experiment and its coefficient."""
    codes = {label_code(table, arm, f"contrast {show(name)}"): k for arm, k in terms.items() if k}
    if len(codes) < np.count_nonzero(list(terms.values())):
        raise BolsError(f"contrast {show(name)} names one arm twice. Give each one coefficient.")
    return [(arm_in_each_experiment(table, code), float(k)) for code, k in codes.items()]
