"""What to say about a result's rows. Each guard warns, and returns the rows that its code is for.

Those are the contrasts or, in a sequential study, the contrasts as of each batch.
"""

from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from pandas_bols.arrays.numeric import Bools, Floats
from pandas_bols.errors import counted, listing, show
from pandas_bols.notes import notes_column
from pandas_bols.pipeline import Result
from pandas_bols.stats import diagnostics
from pandas_bols.stats.diagnostics import FEW_EVENTS, events

SMALL_CELL = 20  # rows, below which a cell's own variance is too noisy to use alone
MANY_LOST = 0.1  # of its batches: an arm that drops out of more moves the size noticeably


def notes(result: Result, names: list[Hashable] | None = None) -> NDArray[np.object_]:
    """Record the warnings, and give the column of codes. `names` are those of the contrasts."""
    study, terms = result.study, result.effects.terms
    codes = {**_left_out(result, names), **_of_estimates(result), **_of_inference(result)}
    codes["dominant_batch"] = _dominant_batch(result)
    if study.options.variance_name != "known":
        codes["few_events"] = _few_events(result)
    if study.options.variance_name in ("hc0", "hc2", "hc3"):
        codes["small_cells"] = _small_cells(result)
    groups = study.table.experiment_groups[result.contrasts.experiments.ids]
    batches = None
    if study.layout.sequential:
        groups = groups[terms.contrasts.ids]
        batches = study.table.batch_codes(terms.batch)
    return notes_column(codes | study.table.notes.on(groups, batches), len(groups))


def _so_far(result: Result, values: Floats | Bools) -> Floats:
    """Sums over each contrast's batches: all of them, or up to each in a sequential study."""
    contrasts = result.effects.terms.contrasts
    return (
        contrasts.running(1.0 * values) if result.study.layout.sequential else contrasts.sum(values)
    )


def _warn(result: Result, message: str) -> None:
    result.study.table.notes.warnings.append(message)


def _describe(result: Result, chosen: Bools, names: list[Hashable] | None) -> str:
    table, first = result.study.table, result.contrasts.arms[0]
    if names is None:
        return table.describe_arms(first[chosen])
    cells = table.layout.arms.example[first]
    return "contrast " + listing(
        (show(names[i % len(names)]) + table.in_group(cells[i]) for i in np.flatnonzero(chosen)), 5
    )


def _left_out(result: Result, names: list[Hashable] | None) -> dict[str, Bools]:
    layout, effects = result.study.layout, result.effects
    experiments = result.contrasts.experiments
    used = effects.n_batches
    arms = result.contrasts.arms
    batches = layout.batch_experiments.lengths[experiments.ids]
    if np.array_equal(used, batches):
        return {}
    uses = np.bincount(effects.terms.batch, effects.used, layout.batches.size)
    affected = np.count_nonzero(uses < experiments.lengths[layout.batch_experiments.ids])
    message = (
        f"left out {counted(int(affected), 'batch')} of {layout.batches.size:,} for lack of an arm "
        f"or a variance, in the test of {_describe(result, used < batches, names)}."
    )
    if not used.all():
        empty = _describe(result, used == 0, names)
        message += f" No usable batch remains for {empty}: the result is NaN."
    message += " The 'reason' column of weights() shows each."
    if layout.sequential:
        lacking = _so_far(result, ~effects.used) > 0
        used = _so_far(result, effects.used)
        _warn(result, message)
        return {"batches_left_out": lacking, "no_usable_batch": used == 0}
    dropped_out = np.any(diagnostics.batches_lost(layout)[arms] > MANY_LOST * batches, axis=0) & (
        used > 0
    )
    if dropped_out.any():
        message += (
            " An arm that misses batches because it looked bad makes p-values too small: with no "
            "floor, a 5% test rejects about 7% of true nulls. batch_weights='efficient' with "
            "floor=0 comes closer, and monitor() is safe but weak. Next time, keep a floor."
        )
    _warn(result, message)
    return {
        "batches_left_out": used < batches,
        "no_usable_batch": used == 0,
        "arm_dropped_out": dropped_out,
    }


def _few_events(result: Result) -> Bools:
    table = result.study.table
    layout = result.study.layout
    terms = result.effects.terms
    thin, arms = events(table.arm_totals) <= FEW_EVENTS, result.contrasts.arms
    found = thin[arms] & (result.effects.n_batches > 0)
    if found.any():
        _warn(
            result,
            f"too few events ({FEW_EVENTS} or fewer) in {table.describe_arms(arms[found])}, so "
            "p-values and intervals there are rough. Collect more data.",
        )
    if not layout.sequential:
        return np.asarray(found.any(axis=0))
    thin_so_far = events(layout.arm_moments(table.moments)) <= FEW_EVENTS
    used = result.effects.used
    enough = _so_far(result, used & ~thin_so_far[terms.cells].any(axis=0)) > 0
    return np.asarray(~enough & (_so_far(result, used) > 0))


def _small_cells(result: Result) -> Bools:
    moments = result.study.table.moments
    cells = result.effects.terms.cells
    used = result.effects.used
    small = (moments.n < SMALL_CELL) | (events(moments) <= FEW_EVENTS)
    in_use = np.unique(cells[:, used])
    if small[in_use].any():
        _warn(
            result,
            f"variance={result.study.options.variance!r} can reject far too often with small "
            f"cells: {small[in_use].sum():,} of {len(in_use):,} have under {SMALL_CELL} rows, or "
            f"{FEW_EVENTS} events or fewer. Use variance='moderated'.",
        )
    return _so_far(result, used & small[cells].any(axis=0)) > 0


def _dominant_batch(result: Result) -> Bools:
    study, effects = result.study, result.effects
    found, weight = diagnostics.nearly_constant(study.estimates, effects, result.z_weight)
    if found.any():
        batches = study.table.describe_batches(effects.terms.batch[found])
        _warn(
            result,
            f"the outcome is nearly constant in {batches}, "
            f"which therefore takes {weight[found].max():.0%} of the weight. If tracking failed "
            "there, leave it out. weights() shows each batch's part.",
        )
    return _so_far(result, found) > 0


def _of_estimates(result: Result) -> dict[str, Bools]:
    """The codes that cell estimates have raised, for the contrasts that use those cells."""
    study, effects = result.study, result.effects
    codes = {
        code: _so_far(result, effects.used & cells[effects.terms.cells].any(axis=0)) > 0
        for code, cells in study.estimates.flags.items()
    }
    if "confounded" in codes and codes["confounded"].any():
        _warn(
            result,
            f"the arms{study.table.in_groups(study.estimates.flags['confounded'])} differ in their "
            "covariates beyond chance, so assignment seems to depend on them. Some cells are too "
            "thin for a regression of their own, and the borrowed slopes may not remove that bias. "
            "Pass propensity= too, or merge rare levels.",
        )
    return codes


def _of_inference(result: Result) -> dict[str, Bools]:
    flags, table, terms = result.flags, result.study.table, result.effects.terms
    if "past_plan" in flags and flags["past_plan"].any():
        _warn(
            result,
            f"the plan ended before {table.describe_batches(terms.batch[flags['past_plan']])}. The "
            "error rate is spent, so their rows repeat the last planned look. A plan cannot be "
            "extended after looking; for an open end, leave out planned= from the start.",
        )
    if "control_not_positive" in flags:
        last = (
            np.cumsum(terms.contrasts.lengths) - 1
            if result.study.layout.sequential
            else slice(None)
        )
        if (found := flags["control_not_positive"][last]).any():
            _warn(
                result,
                "the mean of "
                f"{table.describe_arms(result.contrasts.arms[1, found])} is not above 0, "
                "so a lift over it has no meaning, and is NaN. Use scale='absolute'.",
            )
    return flags
