"""Labels that may be no arms, and controls that may not be the ones that were meant."""

import re
from functools import lru_cache

import numpy as np

from pandas_bols.arrays.numeric import Bools
from pandas_bols.checks.check import (
    PASSED,
    Assessment,
    Stage,
    check,
    failed,
)
from pandas_bols.errors import show
from pandas_bols.inputs import arms
from pandas_bols.inputs.parse.columns import normalize_label
from pandas_bols.inputs.parse.labels import has_declared_order
from pandas_bols.inputs.reader import Reading
from pandas_bols.notes import Note, Scope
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


@check(Stage.EXPERIMENTS, Note.NOT_AN_ARM)
def marker_labels(reading: Reading) -> Assessment:
    table, layout = reading.table, reading.table.layout
    texts = table.arm_texts
    marked = np.array([bool(MARKER.fullmatch(text)) for text in texts])
    marked |= _flag_not_loaded(texts, reading.source.options.control)
    if not marked.any():
        return PASSED
    # The levels -1, 0 and 1 of a factor share the first batch evenly, and "mixed" may be a real
    # arm.
    could_be_real_arm = np.array([text in ("-1", "-1.0", "mixed", "multiple") for text in texts])[
        table.arm_codes
    ]
    experiments, n = layout.arm_experiments, table.moments.n
    first = layout.arms.order[layout.arms.starts]
    even = (layout.over_batch(n) / layout.batches.lengths[layout.batches.ids])[first]
    is_marker = marked[table.arm_codes] & (experiments.lengths > 2)[experiments.ids]
    is_marker &= ~could_be_real_arm | (np.abs(n[first] - even) > even / 2)
    if not is_marker.any():
        return PASSED
    message = (
        f"{table.describe_arms(np.flatnonzero(is_marker))} looks like a marker for units that saw "
        "several arms or none, and was analysed as an arm. Give each unit the arm of its first "
        "exposure, as attribute() does. Merely dropping such units can bias the result under a "
        "bandit. If it marks an exposure with no arm, make it a missing value before that call."
    )
    return failed(message, table.about(is_marker[layout.arms.ids]))


def _flag_not_loaded(texts: list[str], control: object) -> Bools:
    """What a feature flag logs before it has a value. Either word may also name a real arm."""
    has_other_baseline = any(_baseline_rank(text) > _baseline_rank("none") for text in texts)
    is_marker = {"none": has_other_baseline, "false": "true" not in texts}
    named = None if control is None else normalize_label(str(control))
    return np.array([is_marker.get(text, False) and text != named for text in texts])


@check(Stage.EXPERIMENTS, Note.ONE_ARM)
def one_arm(reading: Reading) -> Assessment:
    """Alone, such an experiment is refused. Among others it has the same code."""
    table, layout = reading.table, reading.table.layout
    alone = layout.arm_experiments.sum(layout.arms.sum(table.moments.n) > 0) == 1
    alone &= reading.source.call.method != "allocate"  # which can start from one arm
    return failed("", Scope(table.experiment_groups[alone])) if alone.any() else PASSED


@check(Stage.EXPERIMENTS, Note.NO_ROWS)
def no_rows_left(reading: Reading) -> Assessment:
    table = reading.table
    empty = table.layout.experiments.sum(table.moments.n) == 0
    return failed("", Scope(table.experiment_groups[empty])) if empty.any() else PASSED


@check(Stage.CONTROL, Note.CONTROL_GUESSED, could_overturn=True)
def rival_control(study: Study) -> Assessment:
    """Order picked the control, and another arm has a better claim."""
    table, call = study.table, study.call
    if study.options.control is not None or table.arm.distinct.dtype.kind in "biufmM":
        return PASSED
    chosen = arms.control(table, None)
    by_name = np.array([_baseline_rank(text) for text in table.arm_texts])
    settled = by_name[table.arm_codes[chosen]] > 0
    if settled.all():
        return PASSED
    claim = np.zeros(len(by_name))
    if table.rival_control >= 0:
        claim[table.rival_control] = 0.5
    if table.rival_control >= 0 or not has_declared_order(table.arm.distinct):
        claim = np.maximum(claim, by_name)
    experiments, claim = table.layout.arm_experiments, claim[table.arm_codes]
    rivals = (claim > claim[chosen][experiments.ids]) & ~settled[experiments.ids]
    if not rivals.any():
        return PASSED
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
    return failed(message, table.about(table.cells_of(experiments.sum(rivals) > 0)))


@check(Stage.CONTROL, Note.CONTROL_MISSING)
def lost_control(study: Study) -> Assessment:
    """An arm became the control that is a treatment in the experiments with the usual control."""
    table, experiments = study.table, study.layout.arm_experiments
    if study.options.control is not None or experiments.size < 2:
        return PASSED
    chosen = table.arm_codes[arms.control(table, None)]
    votes = np.bincount(chosen, minlength=len(table.arm.distinct))
    named = (np.array(table.arm_texts) == "control") & (votes > 0)
    usual = int(named.argmax() if named.any() else votes.argmax())
    if not named.any() and 2 * votes[usual] < experiments.size:
        return PASSED
    treatments = table.arm_codes[(chosen == usual)[experiments.ids]]
    lacking = (chosen != usual) & np.isin(chosen, treatments)
    lacking &= arms.arm_in_each_experiment(table, usual) < 0
    if not lacking.any():
        return PASSED
    label, cells = table.arm.distinct.tolist()[usual], table.cells_of(lacking)
    message = (
        f"there is no arm {show(label)}{table.in_groups(cells)}, which is the control of the other "
        f"experiments. So {show(table.arm.distinct[chosen[lacking][0]])}, a treatment there, "
        "became the control. Check the log, or get NaN for it with "
        f"{study.call.text(control=label)}."
    )
    return failed(message, table.about(cells))


@check(Stage.CONTROL, Note.UNKNOWN_ARM)
def named_control_absent(study: Study) -> Assessment:
    if study.options.control is None:
        return PASSED
    lacking = arms.control(study.table, study.options.control) < 0
    return failed("", Scope(study.table.experiment_groups[lacking])) if lacking.any() else PASSED


@lru_cache
def _baseline_rank(text: str) -> int:
    """0 if the label is not named like a baseline; else the higher, the surer."""
    words = re.sub(r"[\W_\d]+", " ", text).strip()
    if not _ANY_BASELINE.search(words):
        return 0
    first = next(i for i, word in enumerate(BASELINE_WORDS) if re.search(rf"\b{word}\b", words))
    return len(BASELINE_WORDS) - first
