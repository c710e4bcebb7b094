"""The assumption that, within a batch, assignment ignores what kind of unit it meets.

A covariate is known to come before assignment. So is a column that `attribute` found among the
exposures, unless it is a record of the arm. Any other column may as well be an outcome, so an
imbalance in it is a guess.
"""

import re
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pandas_bols.arrays.grouping import Grouping, grouping_by
from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Bools, Floats, pick, safe_divide, sum_by
from pandas_bols.checks.check import (
    NOT_RUN,
    PASSED,
    Assessment,
    Row,
    Rows,
    Stage,
    check,
    experiment_rows,
    failed,
    passed,
)
from pandas_bols.checks.levels import Levels, covariate_levels, levels_of
from pandas_bols.errors import show
from pandas_bols.inputs import arms
from pandas_bols.inputs.advice.suggest import has_usual_name, named_like
from pandas_bols.inputs.reader import Reading
from pandas_bols.inputs.rows.sample import Sample
from pandas_bols.inputs.source import Source
from pandas_bols.notes import Note
from pandas_bols.options import name_list
from pandas_bols.stats.diagnostics import same_shares

BALANCE_P = 1e-4
LARGE_GAP = 0.2  # between the arms' shares of one value: an arm seldom moves an outcome so far
STRAY_ROWS = 0.02  # of an arm: a record errs in fewer, and a bandit with a floor explores in more
NO_OVERLAP, STRAY_UNITS = 0.005, 3  # of an arm: with no more than that in common, none are
NEIGHBOURS = 4  # in order of a numeric covariate, which count as sharing a value
LARGE_ARM = 50  # units, for so few in common, or one value in all of them, to be no chance


class Balance(NamedTuple):
    """Of one column, with an entry for each experiment."""

    name: Hashable
    p_value: Floats  # NaN if it cannot be judged, or is no trait
    misfit: Floats  # if it repeats the arm, the share of the rows in which it does not; else NaN


@check(Stage.UNITS, Note.NO_OVERLAP)
def no_overlap(reading: Reading) -> Assessment:
    """A column that comes before assignment sets some arm apart from the control."""
    table, sample = reading.table, reading.sample
    if sample is None:
        return PASSED
    # Other columns of the exposures often describe the arm itself, as a price or a page does.
    traits = [one for one in reading.once(_balance_of_exposures) if named_like(one.name, "trait")]
    columns = [*reading.once(_balance_of_covariates), *traits]
    apart = {
        name: _apart(reading, sample, name) & (p < BALANCE_P)[table.layout.arm_experiments.ids]
        for name, p, _ in columns
        if (p < BALANCE_P).any()
    }
    if not (names := [name for name, arms in apart.items() if arms.any()]):
        return PASSED
    is_spare = names[0] in reading.source.spare_columns
    noun = "column" if is_spare else "covariate"
    message = (
        f"{table.describe_arms(np.flatnonzero(apart[names[0]]))} and the control share no "
        f"values of the {noun} {show(names[0])}. So a rule chose the arm, and not chance, and "
        f"no adjustment can tell the arm's effect from the {noun}'s. Compare only arms that "
        "were drawn at random for the same kind of unit."
    )
    if is_spare:
        message += " If it is the arm that sets this column, leave the column out of the frame."
    experiments = table.layout.arm_experiments.sum(np.any(list(apart.values()), axis=0)) > 0
    return failed(message, table.about(table.cells_of(experiments)))


def _apart(reading: Reading, sample: Sample, name: Hashable) -> Bools:
    """For each arm, whether next to none of its units have a match in the control."""
    layout, experiments = reading.table.layout, reading.table.layout.arm_experiments
    control = arms.control(reading.table, reading.source.options.control)[experiments.ids]
    x = None if sample.columns.is_categorical(name) else sample.numbers(name)
    values: Any = sample.codes(name) if x is None else x
    known = values >= 0 if x is None else ~np.isnan(x)  # a blank is no value that they share
    cell, arm = sample.cell[known], layout.arms.ids[sample.cell[known]]
    has_control = layout.find_cells(layout.batches.ids, control[layout.arms.ids]) >= 0
    compared = sum_by(has_control[cell], arm, layout.arms.size)
    compared = np.minimum(compared, pick(compared, control, 0.0))

    kinds = grouping_by(experiments.ids[arm], np.unique(values[known], return_inverse=True)[1])
    kind = kinds.ids if x is None else kinds.starts[kinds.ids] // NEIGHBOURS
    sets = grouping_by(kind, arm)
    own_arm, own_kind = arm[sets.example], kind[sets.example]
    in_control = np.bincount(own_kind, sets.lengths * (own_arm == control[own_arm]))
    # Neighbours may be of two experiments, which can only add to the matches.
    matched = np.bincount(own_arm, np.minimum(sets.lengths, in_control[own_kind]), len(control))
    few = np.maximum(NO_OVERLAP * compared, STRAY_UNITS)
    return np.asarray((compared >= LARGE_ARM) & (matched <= few))


@check(
    Stage.UNITS,
    Note.UNBALANCED,
    Row(
        "balance",
        11,
        "whether the arms' users are alike, which needs rows with traits like the country",
    ),
    could_overturn=True,
)
def unbalanced_traits(reading: Reading) -> Assessment:
    """A covariate's imbalance shows in the rows, but does not warn: it has been adjusted for."""
    table, sample = reading.table, reading.sample
    if reading.source.options.propensity is not None:
        return PASSED
    if sample is None:
        return NOT_RUN
    covariates = reading.once(_balance_of_covariates)
    spare = [*reading.once(_balance_of_exposures), *_balance_of_spare(reading)]
    if not (columns := covariates + spare):
        return NOT_RUN
    p = np.array([column.p_value for column in columns])
    p = np.minimum(p * np.sum(~np.isnan(p), axis=0), 1)  # Bonferroni
    # The rows of one user share their traits and their arm, which fails this test too.
    p[(p < BALANCE_P) & table.notes.holds(Note.UNITS_REPEAT, table.experiment_groups)] = np.nan
    is_spare = np.arange(len(columns))[:, None] >= len(covariates)
    suspect = (p < BALANCE_P) & is_spare
    unbalanced = suspect.any(axis=0)
    worst = np.nan_to_num(p - suspect, nan=2).argmin(axis=0)

    def rows() -> Rows:
        least, misfit = np.fmin.reduce(p), np.array([column.misfit for column in columns])
        judged = np.flatnonzero(~np.isnan(least) | ~np.isnan(misfit).all(axis=0))
        ok, alike = ~(least[judged] < BALANCE_P), ["the arms' units look alike"] * len(judged)
        measured = experiment_rows(table, judged, ok, alike, p_value=least[judged])
        for row, i in enumerate(judged):
            if not ok[row]:
                words = _unbalanced(columns[worst[i]].name, is_spare[worst[i], 0])
            elif not np.isnan(misfit[:, i]).all():
                words = _repeating(
                    columns[np.nanargmax(misfit[:, i])].name, np.nanmax(misfit[:, i])
                )
            else:
                continue
            measured.detail[row], measured.sentence[row] = words
        return measured

    if not unbalanced.any():
        return passed(rows)
    name, cells = columns[worst[unbalanced.argmax()]].name, table.cells_of(unbalanced)
    message = (
        f"the arms{table.in_groups(cells)} differ in {show(name)} far beyond chance. If it was "
        "known before assignment, then assignment depended on it, and the result may be biased. "
        "Pass propensity= if it was logged, or else give that column as a categorical covariate. "
        "If the arm can affect it, all is well: leave the column out of the frame."
    )
    return failed(message, table.about(cells), rows)


def _unbalanced(name: Hashable, is_spare: bool) -> tuple[str, str]:
    """The detail and the sentence."""
    detail = f"the arms differ in {show(name)} beyond chance"
    if not is_spare:
        return detail, f"{detail}, so the result relies on the adjustment for it."
    return detail, f"{detail}, so the result holds only if the arm can affect {show(name)}."


def _repeating(name: Hashable, misfit: float) -> tuple[str, str]:
    if misfit:
        detail = f"{show(name)} repeats the arm, but {misfit:.1%} of the rows disagree with it"
        return detail, f"{detail}. Check that those units got the arm that is logged."
    detail = f"{show(name)} repeats the arm"
    return detail, f"{detail}, so the result holds only if the arm sets it, and not the reverse."


def _groupings(reading: Reading) -> tuple[Sample, Grouping, Grouping]:
    """The sample, and its units by cell and by experiment."""
    sample, layout = reading.sample, reading.table.layout
    assert sample is not None
    experiments = Grouping(layout.experiments.ids[sample.cell], layout.experiments.size)
    return sample, Grouping(sample.cell, len(layout.arms.ids)), experiments


def _balance_of_covariates(reading: Reading) -> list[Balance]:
    balances = []
    for name in name_list(reading.source.options.covariates):
        sample, cells, experiments = _groupings(reading)
        if (levels := covariate_levels(sample, experiments, name)) is not None:
            p = same_shares(reading.table.layout, *levels.counts(cells)).p_value
            balances.append(Balance(name, p, np.full(len(p), np.nan)))
    return balances


def _came_with_the_exposures(source: Source) -> list[Hashable]:
    """A log of exposures may have outcomes too, such as a click, and names them so."""
    before = source.record.before if source.record and source.options.propensity is None else []
    return [
        name for name in source.spare_columns if str(name) in before and not _like_outcome(name)
    ]


def _like_outcome(name: Hashable) -> bool:
    return not (named_like(name, "trait") or named_like(name, "earlier")) and (
        named_like(name, "outcome") or named_like(name, "successes")
    )


def _balance_of_exposures(reading: Reading) -> list[Balance]:
    """Such a column is a trait, of whatever type, unless it is a record of the arm."""
    balances = []
    for name in _came_with_the_exposures(reading.source):
        sample, cells, experiments = _groupings(reading)
        if (levels := covariate_levels(sample, experiments, name)) is not None:
            balance = _balance(reading, name, levels, cells, as_number=False)
            if sample.columns.labels(name) is None:  # that a price repeats the arm is no news
                balance.misfit[balance.misfit == 0] = np.nan
            balances.append(balance)
    return balances


def _balance_of_spare(reading: Reading) -> Iterator[Balance]:
    """Labels are taken for traits. So are numbers, but only if they differ more than outcomes do.

    A name can make a trait of any column, or a likely outcome. Outside a trait, a missing value
    mostly says that nothing happened, so whether there is one is judged as a number is.
    """
    sample, cells, experiments = _groupings(reading)
    source, early = reading.source, _came_with_the_exposures(reading.source)
    for name in source.spare_columns:
        if name in early or (source.record and str(name) in source.record.outcomes):
            continue
        is_trait, has_labels = named_like(name, "trait"), sample.columns.labels(name) is not None
        like_outcome = _like_outcome(name)
        if like_outcome and not has_labels:
            continue
        if (levels := levels_of(sample, experiments, name, missing=is_trait)) is not None:
            as_number = not is_trait and (like_outcome or not has_labels)
            yield _balance(reading, name, levels, cells, as_number)
        codes = sample.codes(name) if has_labels and not (is_trait or like_outcome) else None
        if codes is not None and codes.min(initial=0) < 0:
            levels = Levels(1 * (codes < 0))
            yield _balance(reading, name, levels, cells, as_number=True)


def _balance(
    reading: Reading, name: Hashable, levels: Levels, cells: Grouping, as_number: bool
) -> Balance:
    layout, is_trait = reading.table.layout, named_like(name, "trait")
    units, by_level = levels.counts(cells)
    p, _, gap = same_shares(layout, units, by_level)
    misfit, differs = np.full(len(p), np.nan), p < BALANCE_P
    if as_number:
        differs &= gap >= LARGE_GAP
        p[~differs] = np.nan
    if not differs.any():
        return Balance(name, p, misfit)
    names_arms = _names_the_arms(reading, name)
    if names_arms or not is_trait:
        misfit[differs] = _misfit_as_a_record(layout, by_level)[differs]
    no_trait = ~np.isnan(misfit) | _restates_a_named_column(reading, levels, is_trait)
    if as_number:  # such as whether a banner was seen, which one arm does not have
        n, by_arm = layout.arms.sum(units), layout.arms.sum_rows(by_level)
        no_trait |= layout.arm_experiments.sum((by_arm.max(axis=1) == n) & (n >= LARGE_ARM)) > 0
    if names_arms or as_number:  # such as a price: that it repeats the arm is no news
        misfit[misfit == 0] = np.nan
    return Balance(name, np.where(differs & no_trait, np.nan, p), misfit)


def _names_the_arms(reading: Reading, name: Hashable) -> bool:
    """Whether the column is named like an arm, or has an arm's name within one of its labels."""
    assert reading.sample is not None
    labels = [set(re.split(r"[\W_]+", text)) for text in reading.sample.columns.labels(name) or ()]
    own = [set(re.split(r"[\W_]+", text)) for text in reading.table.arm_texts]
    is_named = any(arm <= label for arm in own for label in labels)
    return is_named or has_usual_name(name, "arm")


def _misfit_as_a_record(layout: Layout, counts: Floats) -> Floats:
    """For each experiment, the share of rows that disagree, if the column repeats the arm; or NaN.

    Either its value tells the arm, or the batch and arm tell its value.
    """
    experiments, by_arm = layout.arm_experiments, layout.arms.sum_rows(counts)
    n = by_arm.sum(axis=1)
    unusual = layout.arms.sum(counts.sum(axis=1) - counts.max(axis=1))
    by_batch = layout.batches.sum_rows(counts)
    without_arms = layout.batch_experiments.sum(by_batch.sum(axis=1) - by_batch.max(axis=1))
    arm_tells = 2 * experiments.sum(unusual) < without_arms  # and it is not just nearly constant
    misfits = [
        np.where(experiments.sum(~_are_few(wrong, n)) == 0, experiments.sum(wrong), np.nan)
        for wrong in (_misplaced(by_arm, experiments), unusual)
    ]
    wrong = np.fmin(misfits[0], np.where(arm_tells, misfits[1], np.nan))
    return safe_divide(wrong, experiments.sum(n))


def _misplaced(counts: Floats, rivals: Grouping) -> Floats:
    """Each set's units at the levels that are more typical of a rival set."""
    share = counts * safe_divide(1.0, counts.sum(axis=1), 0.0)[:, None]
    is_typical = share == np.maximum.reduceat(share, rivals.starts)[rivals.ids]
    is_own = is_typical & (rivals.sum_rows(1.0 * is_typical) == 1)[rivals.ids]
    return np.asarray(np.sum(counts * ~is_own, axis=1))


def _are_few(stray: Floats, n: Floats) -> Bools:
    return np.asarray(stray <= STRAY_ROWS * n + 2 * np.sqrt(STRAY_ROWS * n))


def _restates_a_named_column(reading: Reading, levels: Levels, is_trait: bool) -> Bools:
    """For each experiment, whether the levels tell who converted, or follow from a covariate."""
    (sample, _, experiments), options = _groupings(reading), reading.source.options
    restates = np.zeros(experiments.size, dtype=bool)
    for name in () if is_trait else options.outcomes:
        if (y := sample.numbers(name)) is not None:
            restates |= _tells(levels, Levels(1 * (np.nan_to_num(y) != 0)), experiments)
    for name in name_list(options.covariates):
        if (covariate := covariate_levels(sample, experiments, name)) is not None:
            restates |= _tells(covariate, levels, experiments)
    return restates


def _tells(teller: Levels, told: Levels, experiments: Grouping) -> Bools:
    """For each experiment, whether a unit's one level gives its other away."""
    tells = np.zeros(experiments.size, dtype=bool)
    if (known := (told.of_units >= 0) & (teller.of_units >= 0)).any():
        sets = grouping_by(experiments.ids[known], told.of_units[known])
        experiment = experiments.ids[known][sets.example]
        rivals = grouping_by(experiment)
        misplaced = _misplaced(Levels(teller.of_units[known]).counts(sets)[1], rivals)
        allowed = STRAY_ROWS * np.minimum.reduceat(sets.lengths, rivals.starts)
        tells[experiment[rivals.starts]] = (rivals.lengths > 1) & (rivals.sum(misplaced) <= allowed)
    return tells
