"""Labels that may be no arms, and controls that may not be the ones that were meant."""

import re

import numpy as np

from pandas_bols.errors import show
from pandas_bols.inputs import arms
from pandas_bols.inputs.parse.labels import has_declared_order, plain_texts
from pandas_bols.inputs.reader import Reading
from pandas_bols.notes import Finding, Scope
from pandas_bols.study import Study

# What experiment platforms write for a unit that saw several arms, or none.
MARKER = re.compile(
    r"[$_(<\[]*(multiple|mixed|unknown|undefined|unassigned|not set|not assigned|null|nan|n/a)"
    r"[_)>\]]*|-1(\.0)?|-99+"
)
# Words for the arm that others are measured against. The earlier in the list, the surer.
BASELINE_WORDS = (
    "control", "ctrl", "baseline", "placebo", "hold ?out", "original", "status quo", "usual care",
    "untreated", "sham", "champion", "incumbent", "reference", "default", "current", "existing",
    "legacy", "old", "standard", "^base$", "^bau$", "^none$", "^off$", "^no [a-z]+",
)  # fmt: skip
_ANY_BASELINE = re.compile(rf"\b({'|'.join(BASELINE_WORDS)})\b")


def marker_labels(reading: Reading) -> Finding | None:
    table, layout = reading.table, reading.table.layout
    texts = plain_texts(table.arm)
    marked = np.array([bool(MARKER.fullmatch(text)) for text in texts])
    if not marked.any():
        return None
    # The levels -1, 0 and 1 of a factor share the first batch evenly, and "mixed" may be a real
    # arm.
    plain = np.array([text in ("-1", "-1.0", "mixed", "multiple") for text in texts])[
        table.arm_codes
    ]
    experiments, n = layout.arm_experiments, table.moments.n
    first = layout.arms.order[layout.arms.starts]
    even = (layout.over_batch(n) / layout.batches.lengths[layout.batches.ids])[first]
    found = marked[table.arm_codes] & (experiments.lengths > 2)[experiments.ids]
    found &= ~plain | (np.abs(n[first] - even) > even / 2)
    if not found.any():
        return None
    message = (
        f"{table.describe_arms(np.flatnonzero(found))} looks like a marker for units that saw "
        "several arms or none, and was analysed as an arm. Give each unit the arm of its first "
        "exposure, as attribute() does. Merely dropping such units can bias the result under a "
        "bandit."
    )
    return Finding(message, table.about(found[layout.arms.ids]))


def one_arm(reading: Reading) -> Finding | None:
    """Alone, such an experiment is refused. Among others it has the same code."""
    table, layout = reading.table, reading.table.layout
    found = layout.arm_experiments.sum(layout.arms.sum(table.moments.n) > 0) == 1
    found &= reading.source.call.method != "allocate"  # which can start from one arm
    return Finding("", Scope(table.experiment_groups[found])) if found.any() else None


def no_rows_left(reading: Reading) -> Finding | None:
    table = reading.table
    found = table.layout.experiments.sum(table.moments.n) == 0
    return Finding("", Scope(table.experiment_groups[found])) if found.any() else None


def named_control_absent(study: Study) -> Finding | None:
    if study.options.control is None:
        return None
    found = arms.control(study.table, study.options.control) < 0
    return Finding("", Scope(study.table.experiment_groups[found])) if found.any() else None


def lost_control(study: Study) -> Finding | None:
    """An arm became the control that is a treatment in the experiments with the usual control."""
    table, experiments = study.table, study.layout.arm_experiments
    if study.options.control is not None or experiments.size < 2:
        return None
    chosen = table.arm_codes[arms.control(table, None)]
    votes = np.bincount(chosen, minlength=len(table.arm.distinct))
    named = (np.array(plain_texts(table.arm)) == "control") & (votes > 0)
    usual = int(named.argmax() if named.any() else votes.argmax())
    if not named.any() and 2 * votes[usual] < experiments.size:
        return None
    treatments = table.arm_codes[(chosen == usual)[experiments.ids]]
    found = (chosen != usual) & np.isin(chosen, treatments)
    found &= arms.arm_in_each_experiment(table, usual) < 0
    if not found.any():
        return None
    label, cells = table.arm.distinct.tolist()[usual], table.cells_of(found)
    message = (
        f"there is no arm {show(label)}{table.in_groups(cells)}, which is the control of the other "
        f"experiments. So {show(table.arm.distinct[chosen[found][0]])}, a treatment there, became "
        f"the control. Check the log, or get NaN for it with {study.call.text(control=label)}."
    )
    return Finding(message, table.about(cells))


def rival_control(study: Study) -> Finding | None:
    """Order picked the control, and another arm has a better claim."""
    table, call = study.table, study.call
    if study.options.control is not None or table.arm.distinct.dtype.kind in "biufmM":
        return None
    chosen = arms.control(table, None)
    by_name = np.array([_baseline_rank(text) for text in plain_texts(table.arm)])
    settled = by_name[table.arm_codes[chosen]] > 0
    if settled.all():
        return None
    claim = np.zeros(len(by_name))
    if table.rival_control >= 0:
        claim[table.rival_control] = 0.5
    if table.rival_control >= 0 or not has_declared_order(table.arm.distinct):
        claim = np.maximum(claim, by_name)
    experiments, claim = table.layout.arm_experiments, claim[table.arm_codes]
    rivals = (claim > claim[chosen][experiments.ids]) & ~settled[experiments.ids]
    if not rivals.any():
        return None
    rival = np.flatnonzero(rivals)[np.argmax(claim[rivals], keepdims=True)]
    why = (
        "is named like a baseline"
        if claim[rival] >= 1
        else "may be meant: the order of the arms has two readings"
    )
    label = table.arm_labels(rival).tolist()[0]
    fix = call.text(control=label) if call.method else f"control={show(label)}"
    message = (
        f"the control is {table.describe_arms(chosen[experiments.ids[rivals]])}, which comes "
        f"first, but {show(label)} {why}. Name the control, as in {fix}."
    )
    return Finding(message, table.about(table.cells_of(experiments.sum(rivals) > 0)))


def _baseline_rank(text: str) -> int:
    """0 if the label is not named like a baseline; else the higher, the surer."""
    words = re.sub(r"[\W_\d]+", " ", text).strip()
    if not _ANY_BASELINE.search(words):
        return 0
    first = next(i for i, word in enumerate(BASELINE_WORDS) if re.search(rf"\b{word}\b", words))
    return len(BASELINE_WORDS) - first
