"""The effect in a segment less that in the rest, within each batch. So drift does no harm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pandas_bols import pipeline
from pandas_bols.arrays.moments import merge, of_rows
from pandas_bols.arrays.numeric import Bools, Floats, Ints, pick, safe_divide, sum_by
from pandas_bols.dispatch.segment_split import SharedClusters, Split, positions
from pandas_bols.inputs.assemble import merge_cells
from pandas_bols.stats import estimator
from pandas_bols.stats.estimates import expected_ratios
from pandas_bols.stats.estimator import Effects, Fit
from pandas_bols.study import Result, Study


def differences(split: Split, result: Result, overall: Result) -> tuple[Floats, Floats]:
    """For each row, its effect or lift less that of the other segments, and the Z of that."""
    of_lifts = split.whole.options.scale == "relative"
    rests = list(_rests(split, result)) if of_lifts or split.shared is None else []
    if split.shared is None:
        fit = _of_separate_units(split, result, rests, overall)
    else:
        fit = _of_shared_clusters(split, split.shared, result, overall)
    z = estimator.statistic(fit, 0.0)
    if not of_lifts:
        return fit.estimate, z
    of_rest = np.full(len(z), np.nan)
    for rows, rest in rests:
        twin = positions(_treatments(result, split.group), _treatments(rest))
        of_rest[rows] = pick(rest.columns["estimate"], twin)[rows]
    return result.columns["estimate"] - of_rest, z


def _treatments(result: Result, whole_group: Ints | None = None) -> tuple[Ints, Ints]:
    """Each row's experiment, as a group of the whole, and the code of its arm."""
    groups = result.groups if whole_group is None else whole_group[result.groups]
    return groups, result.study.table.arm_codes[result.contrasts.arms[0]]


def _rests(split: Split, result: Result) -> Iterator[tuple[Bools, Result]]:
    """For each segment, its rows of the result, and the test of all others taken together."""
    study, table = split.study, split.study.table
    for segment in range(int(split.segment.max()) + 1):
        outside = split.segment[table.group] != segment
        if not outside.any():
            continue
        others = table.take(outside)
        rest, merged = merge_cells(replace(others, group=split.group[others.group], keys={}))
        cell = np.full(len(outside), -1)
        cell[outside] = merged
        of_rest = pipeline.study_of(rest, study.call, study.units and study.units.in_cells(cell))
        wanted = split.control_contrasts(rest, np.arange(rest.group.max() + 1))
        yield split.segment[result.groups] == segment, pipeline.test(of_rest, wanted)


def _of_separate_units(
    split: Split, result: Result, rests: list[tuple[Bools, Result]], overall: Result
) -> Fit:
    """The segment and the rest are independent, so their variances add up."""

    def each_batch(part: Result, whole_group: Ints | None) -> tuple[Effects, tuple[Ints, ...]]:
        """The part's effects, and the experiment, arm and batch of each."""
        treatments, terms = _treatments(part, whole_group), part.effects.terms
        keys = (
            *(key[terms.contrasts.ids] for key in treatments),
            part.study.table.batch_codes(terms.batch),
        )
        if part.study.options.scale == "absolute":
            return part.effects, keys
        lift = pick(overall.columns["estimate"], positions(treatments, _treatments(overall)))
        return _as_lifts(part.study, part.effects, lift[terms.contrasts.ids]), keys

    own, own_keys = each_batch(result, split.group)
    delta, v = np.full((2, len(own.v)), np.nan)
    for rows, rest in rests:
        other, keys = each_batch(rest, None)
        twin = positions(own_keys, keys)
        usable = rows[own.terms.contrasts.ids] & own.used & (twin >= 0) & other.used[twin]
        delta[usable] = own.delta[usable] - other.delta[twin[usable]]
        v[usable] = own.v[usable] + other.v[twin[usable]]
    gaps = own._replace(delta=delta, v=v)
    return estimator.bols(gaps, pipeline.z_weight(split.study, gaps))


def _beyond(study: Study, effects: Effects, lift: Floats) -> Effects:
    """treated - (1 + lift) control, which is 0 wherever the arm has this lift."""
    means = pipeline.two_means(study, effects, np.ones(len(lift)))
    delta, v = np.full((2, len(lift)), np.nan)
    delta[effects.used], v[effects.used] = means.gap(1.0, 1 + lift[effects.used])
    return effects._replace(delta=delta, v=v)


def _as_lifts(study: Study, effects: Effects, lift: Floats) -> Effects:
    """Each batch's own lift less this one, to first order. Both arms show the control's level."""
    n, mean = (values[effects.terms.cells] for values in (study.estimates.n, study.estimates.mean))
    per_level = safe_divide(n[0] * (1 + lift) + n[1], np.sum(n * mean, axis=0))
    gaps = _beyond(study, effects, lift)
    return gaps._replace(delta=gaps.delta * per_level, v=gaps.v * per_level**2)


def _of_shared_clusters(
    split: Split, shared: SharedClusters, result: Result, overall: Result
) -> Fit:
    """A cluster can be both in the segment and in the rest, which are then not independent.

    So each cluster gets one outcome: its part in the segment's mean, less its part in the rest's.
    The effect on that outcome is the difference, and the pipeline finds its variance as ever.
    """
    whole, terms = split.whole, overall.effects.terms
    twin = positions(_treatments(result, split.group), _treatments(overall))
    estimate, std_error = np.full((2, len(twin)), np.nan)
    for segment in range(int(split.segment.max()) + 1):
        inside = shared.segment == segment
        (own, has_own), (rest, has_rest) = (_parts(whole, shared, r) for r in (inside, ~inside))
        study = _with_outcomes(whole, shared.cell, own - rest)
        gaps = pipeline.batch_effects(study, overall.contrasts)
        if whole.options.scale == "relative":
            gaps = _beyond(study, gaps, overall.columns["estimate"][terms.contrasts.ids])
        usable = (has_own & has_rest)[terms.cells].all(axis=0)
        gaps = gaps._replace(v=np.where(usable, gaps.v, np.nan))
        fit = estimator.bols(gaps, pipeline.z_weight(whole, gaps))
        rows = split.segment[result.groups] == segment
        estimate[rows], std_error[rows] = (pick(values, twin[rows]) for values in fit)
    return Fit(estimate, std_error)


def _parts(whole: Study, shared: SharedClusters, rows: Bools) -> tuple[Floats, Bools]:
    """Each cluster's part in its cell's ratio over these rows, and the cells that have a ratio.

    That is the delta method's R + (y - R x) / mean(x). For lifts it is over the batch's level.
    """
    cell, layout = shared.cell, whole.layout
    y, x = (sum_by(each[rows], shared.cluster[rows], len(cell)) for each in (shared.y, shared.x))
    plain, weighted = (
        np.array([sum_by(w * each, cell, len(layout.arms.ids)) for each in (1, y, x)])
        for w in (np.ones(len(cell)), shared.weight)
    )
    ratio, mean_x = expected_ratios(layout, plain, weighted)
    parts = ratio[cell] + safe_divide(y - ratio[cell] * x, mean_x[cell], 0.0)
    if whole.options.scale == "absolute":
        return parts, plain[2] > 0
    level = safe_divide(layout.over_batch(weighted[1]), layout.over_batch(weighted[2]), 0.0)
    return safe_divide(parts, level[cell], 0.0), (plain[2] > 0) & (level > 0)


def _with_outcomes(whole: Study, cell: Ints, y: Floats) -> Study:
    """The same units, with their covariates and propensities, but these outcomes."""
    table = replace(
        whole.table, moments=merge(of_rows(y), cell, len(whole.table.group)), ratios=None
    )
    call = whole.call
    if whole.options.variance_name == "known":  # those are of another outcome
        call = call._replace(options=replace(call.options, variance="moderated"))
    return pipeline.study_of(table, call, whole.units and whole.units.with_outcomes(y))
