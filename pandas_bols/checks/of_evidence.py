"""Results that rest on too few events, or on too few batches."""

import numpy as np

from pandas_bols.arrays.numeric import safe_divide
from pandas_bols.checks.check import (
    ARMS,
    PASSED,
    Assessment,
    Row,
    Rows,
    Stage,
    arm_rows,
    check,
    failed,
    passed,
)
from pandas_bols.checks.of_outcomes import far_outliers
from pandas_bols.errors import counted
from pandas_bols.notes import Note
from pandas_bols.stats import estimator, z_weights
from pandas_bols.stats.diagnostics import events
from pandas_bols.study import Result

FEW_EVENTS = 5  # or fewer, and no normal approximation holds
QUIET = 25  # times less variance than the median batch: it then weighs as much as five of them
HEAVY = 0.2  # of the weight, from which on one batch can turn a result
SMALL_CELL = 20  # rows, below which a cell's own variance is too noisy to use alone
CLEARLY_NARROWER = 0.87  # times the standard error: that turns a power of 69% into 80%


@check(Stage.RESULT, Note.FEW_EVENTS, Row("enough_events", 6, stays=True), could_overturn=True)
def few_events(result: Result) -> Assessment:
    study, effects, arms = result.study, result.effects, result.contrasts.arms
    count = events(study.table.arm_totals)

    def outliers() -> dict[int, str]:
        """By arm, where one unit outweighs what may be many events."""
        if study.table.binary_experiments.all() or count.min() > FEW_EVENTS:
            return {}
        far = far_outliers(study.table)
        named = {int(study.layout.arms.ids[far.cell[i]]): text for i, text in far.described.items()}
        return {arm: text for arm, text in named.items() if count[arm] <= FEW_EVENTS}

    def rows() -> Rows:
        detail = (f"{counted(each, 'event')}; over {FEW_EVENTS} needed" for each in count)
        sentence = f"There are too few events in {ARMS}. Reliable intervals need over {FEW_EVENTS}."
        every_arm = np.arange(len(count))
        measured = arm_rows(study.table, every_arm, count > FEW_EVENTS, detail, sentence, count)
        for arm, text in outliers().items():
            measured.sentence[arm] = f"The intervals are rough, since {text} outweighs the rest."
        return measured._replace(remark=[counted(each, "event") for each in count])

    few = (count <= FEW_EVENTS)[arms] & (effects.n_batches > 0)
    rough = np.asarray(few.any(axis=0))
    if study.layout.sequential:
        thin_so_far = events(study.layout.arm_moments(study.table.moments)) <= FEW_EVENTS
        enough = result.so_far(effects.used & ~thin_so_far[effects.terms.cells].any(axis=0)) > 0
        rough = ~enough & (result.so_far(effects.used) > 0)
    if study.options.variance_name == "known" or not (few.any() or rough.any()):
        return passed(rows)
    message = ""
    outlying = {arm: text for arm, text in outliers().items() if arm in arms[few]}
    if len(thin := np.setdiff1d(arms[few], list(outlying)).astype(np.intp)):
        message = (
            f"too few events ({FEW_EVENTS} or fewer) in {study.table.describe_arms(thin)}, "
            "so p-values and intervals there are rough. Collect more data. "
        )
    if outlying:
        message += (
            f"{'The' if message else 'the'} p-values and intervals are rough, since "
            f"{next(iter(outlying.values()))} outweighs the rest of its arm. Correct that outlier, "
            "or cap the outcome on that side."
        )
    return failed(message.strip(), result.about(rough), rows)


@check(Stage.RESULT, Note.SMALL_CELLS, could_overturn=True)
def small_cells(result: Result) -> Assessment:
    variance, moments = result.study.options.variance_name, result.study.table.moments
    if variance not in ("hc0", "hc2", "hc3"):
        return PASSED
    small = (moments.n < SMALL_CELL) | (events(moments) <= FEW_EVENTS)
    in_use = np.unique(result.effects.terms.cells[:, result.effects.used])
    if not small[in_use].any():
        return PASSED
    message = (
        f"variance={variance!r} can reject far too often with small cells: "
        f"{small[in_use].sum():,} of {len(in_use):,} have under {SMALL_CELL} rows, or "
        f"{FEW_EVENTS} events or fewer. Use variance='moderated'."
    )
    return failed(message, result.about(result.uses(small)))


@check(Stage.RESULT, Note.DOMINANT_BATCH)
def dominant_batch(result: Result) -> Assessment:
    """A batch weighs much because its outcomes hardly vary."""
    study, effects, terms = result.study, result.effects, result.effects.terms
    weight = estimator.weights(effects, result.z_weight)
    heavy = (weight > HEAVY) & (terms.contrasts.broadcast_sum(1.0 * effects.used) > 2)
    if not heavy.any():
        return PASSED
    per_variance = safe_divide(terms.coefficients**2, study.estimates.effective_n[terms.cells])
    variance = np.where(effects.used, effects.v / per_variance.sum(axis=0), np.nan)
    dominant = heavy & (QUIET * variance < terms.contrasts.median(variance)[terms.contrasts.ids])
    # With so few events, a batch that has none is no surprise.
    is_thin = np.any((events(study.table.arm_totals) <= FEW_EVENTS)[result.contrasts.arms], axis=0)
    dominant &= ~np.asarray(is_thin)[terms.contrasts.ids]
    if not dominant.any():
        return PASSED
    message = (
        f"the outcome is nearly constant in {study.table.describe_batches(terms.batch[dominant])}, "
        f"which therefore takes {weight[dominant].max():.0%} of the weight. If tracking failed "
        "there, leave it out. weights() shows each batch's part."
    )
    return failed(message, result.about(result.so_far(dominant) > 0))


@check(Stage.RESULT, Note.UNEVEN_BATCHES)
def uneven_batches(result: Result) -> Assessment:
    study, effects = result.study, result.effects
    if study.options.batch_weights != "equal" or study.looks_repeatedly:
        return PASSED
    size = study.layout.batches.sum(study.estimates.n)
    if size.max() < 2 * size.min():
        return PASSED
    a = z_weights.by_size(effects, study.layout, study.estimates.n)
    by_size, equal = (estimator.bols(effects, each).std_error for each in (a, result.z_weight))
    rows = by_size < CLEARLY_NARROWER * equal
    return failed("", result.about(rows)) if rows.any() else PASSED
