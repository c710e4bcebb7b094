"""Cell means adjusted for covariates, propensities or both: our reading of the paper's remark (iv).

Each is a weighted regression in the cell, with weights 1 / propensity, so a mean is a weighted sum
of outcomes, sum(a_i y_i). With no covariates that is Hajek's normalised mean. With both, the
weighted residuals sum to 0, which makes it the augmented (AIPW) estimate.
"""

from collections.abc import Iterator

import numpy as np

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Floats, safe_divide
from pandas_bols.arrays.ratios import ROUNDING
from pandas_bols.arrays.units import UnitBlock, Units
from pandas_bols.notes import Note
from pandas_bols.stats.covariates import borrowing, regression
from pandas_bols.stats.covariates.regression import Model
from pandas_bols.stats.covariates.strata import Strata, quadratic_form, sum_strata, with_strata
from pandas_bols.stats.estimates import Estimates

FITTED_EXACTLY = 1e-9  # 1 - leverage, below which a unit says nothing about the variance


def adjusted_means(layout: Layout, start: Estimates, units: Units) -> Estimates:
    """`start` has the unadjusted means or ratios."""
    if units.ratio:
        start = _weighted_ratios(start, units) if units.weighted else start
        units = _linearised(start, units)
    strata = sum_strata(units, len(start.n))
    batches = regression.describe_batches(layout, strata)
    origin = np.zeros(len(start.n)) if units.ratio else np.nan_to_num(start.origin)
    y = (strata.n > 0) * (strata.origin[..., -1] - origin[:, None] + strata.step[..., -1])

    model, can_fit = regression.own_regressions(strata, batches, y)
    borrowed = layout.over_batch(1.0 * ~can_fit) > 0
    if borrowed.any():
        other = borrowing.borrowed_regressions(layout, strata, batches, y, units.is_dummy, borrowed)
        fields = zip(other, model, strict=True)
        model = Model(*(np.where(borrowed, theirs.T, own.T).T for theirs, own in fields))
    mix = regression.mix_slopes(model, batches, layout.over_batch(start.n))
    flags = {Note.SLOPES_BORROWED: borrowed}
    if borrowed.any() and not units.weighted:
        flags[Note.CONFOUNDED] = borrowing.is_imbalanced(
            layout, strata, batches, model.shift, mix, borrowed
        )
    adjusted = _with_sandwich(start, units, strata, model)
    return adjusted._replace(offset=model.shift, slopes=mix, flags=flags)


def _weighted_ratios(start: Estimates, units: Units) -> Estimates:
    """Each cell's ratio and mean denominator, with the propensities' weights."""
    weight, y, x = np.zeros((3, len(start.n)))
    for block in units.blocks():
        assert block.weight is not None and block.denominator is not None
        np.add.at(weight, block.cell, block.weight)
        np.add.at(y, block.cell, block.weight * block.y)
        np.add.at(x, block.cell, block.weight * block.denominator)
    return start._replace(
        origin=safe_divide(y, x), denominator=safe_divide(x, weight, 0.0), bias=0 * x
    )


def _linearised(start: Estimates, units: Units) -> Units:
    """Units whose outcome is (y - R x) / mean(x): their part in the ratio's error."""
    ratio = np.nan_to_num(start.origin)
    scale = safe_divide(1.0, start.denominator, 0.0)

    def blocks() -> Iterator[UnitBlock]:
        for block in units.blocks():
            assert block.denominator is not None
            yield block._replace(
                y=(block.y - ratio[block.cell] * block.denominator) * scale[block.cell]
            )

    return units._replace(blocks=blocks)


def _with_sandwich(start: Estimates, units: Units, strata: Strata, model: Model) -> Estimates:
    """The second pass: sigma^2 / effective_n becomes the sandwich variance of sum(a_i y_i)."""
    sums = np.zeros((8, len(start.n)))
    a2, a4, unseen, hc0, hc2, hc3, third, bias = sums
    for block, a, residual, leverage in _fitted_units(units, strata, model):
        influence, free = a * a, 1 - leverage
        np.add.at(a2, block.cell, influence)
        np.add.at(a4, block.cell, influence * influence)
        if (exact := free < FITTED_EXACTLY).any():
            np.add.at(unseen, block.cell[exact], influence[exact])
            influence[exact], free[exact] = 0.0, 1.0
        if units.weighted:  # of a mean that is divided by a random sum, to first order
            np.add.at(bias, block.cell, -a * leverage * residual)
        term = influence * residual * residual
        np.add.at(third, block.cell, term * residual)
        np.add.at(hc0, block.cell, term)
        np.add.at(hc2, block.cell, np.divide(term, free, out=term))
        np.add.at(hc3, block.cell, np.divide(term, free, out=term))

    seen, scale = np.where(model.df > 0, a2 - unseen, 0.0), model.residual_scale
    scale = np.where(hc0 <= ROUNDING * seen * start.hc0, 0.0, scale)  # a perfect fit
    own = [safe_divide(scale**2 * squares, seen) for squares in (hc0, hc2, hc3)]
    df = model.df * safe_divide(a2**2, start.n * a4, 0.0)  # fewer for uneven a (Satterthwaite)
    return start._replace(
        effective_n=safe_divide(1.0, a2, 0.0),
        df=df,
        squares=np.nan_to_num(own[1]) * df,
        cubes=safe_divide(scale**3 * third, seen, 0.0) * (df + 1),
        hc0=own[0],
        hc3=own[2],
        bias=start.bias + bias,
    )


def _fitted_units(
    units: Units, strata: Strata, model: Model
) -> Iterator[tuple[UnitBlock, Floats, Floats, Floats]]:
    """Each block with its units' coefficients a, residuals and leverages: see `Model`."""
    *z_means, y_mean = (strata.origin + strata.step).reshape(strata.n.size, -1).T.copy()
    y_mean -= model.offset.ravel()
    base, own_leverage = model.base.ravel(), model.own_leverage.ravel()
    slopes, direction = model.slopes.T.copy(), model.direction.T.copy()
    for block, stratum in with_strata(units):
        u = [z - mean.take(stratum) for z, mean in zip(block.columns, z_means, strict=True)]
        a, leverage = base.take(stratum), own_leverage.take(stratum)
        residual = block.y - y_mean.take(stratum)
        for j, column in enumerate(u):
            a += column * direction[j].take(block.cell)
            residual -= column * slopes[j].take(block.cell)
        if u:
            leverage += quadratic_form(model.inverse, block.cell, u)
        if block.weight is not None:
            a *= block.weight
            leverage *= block.weight
        yield block, a, residual, leverage
