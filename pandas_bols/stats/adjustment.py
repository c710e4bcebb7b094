"""Cell means adjusted for covariates or propensities: our reading of the paper's remark (iv).

Either way a cell's mean becomes a weighted sum of its outcomes, sum(a_i y_i). The result is
packed as cells again, so the estimator and every variance choice apply unchanged.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from pandas_bols.moments import Bools, Floats, Ints, Moments, ratio
from pandas_bols.stats.cells import Cells
from pandas_bols.stats.segments import Segments


@dataclass(frozen=True, kw_only=True)
class AdjustedCells(Cells):
    """Here `moments` describe the residuals, and their n is 1 + their degrees of freedom."""

    counts: Floats
    effective: Floats  # 1 / sum(a_i^2)
    sandwich: list[Floats]  # HC0, HC2, HC3
    mix: Floats | float = 0.0  # variance from the batch's random mix of covariates
    bias: Floats | float = 0.0  # of Delta_t, from normalising by a random sum of weights
    too_small: Bools
    collinear: Bools

    @property
    def rows(self) -> Floats:
        return self.counts

    @property
    def size(self) -> Floats:
        return self.effective

    def widened(self, v: Floats) -> Floats:
        """A small bias in each batch adds up over batches. Count the shift in Z as error too."""
        used = v > 0
        shift = self.over_arm(ratio(self.bias, np.sqrt(v), 0.0))
        return (v + self.mix * used) * (1 + ratio(shift**2, self.over_arm(1.0 * used), 0.0))

    def own_variance(self, power: int) -> Floats:
        return self.sandwich[power]


class _Rows(NamedTuple):
    a: Floats
    residual: Floats
    leverage: Floats


def by_propensity(cells: Cells, cell: Ints, y: Floats, propensity: Floats) -> AdjustedCells:
    """Normalised inverse-probability means. `cell` is the cell of each row."""
    rows, y = Segments(cell, len(cells.rows)), _centred(cells, cell, y)
    a = 1 / (propensity * rows.total(1 / propensity))
    never = np.zeros(rows.size, dtype=bool)
    fit = _Rows(a, y - rows.total(a * y), a)
    own_bias = -rows.sum(a**2 * fit.residual)  # a ratio estimator's, to first order
    bias = own_bias - own_bias[cells.partner]
    return _pack(cells, rows, y, fit, cells.moments.df, bias=bias, too_small=never, collinear=never)


def by_covariates(cells: Cells, cell: Ints, y: Floats, x: Floats, factors: Ints) -> AdjustedCells:
    """Each cell's regression on x, evaluated at its batch's mean of x.

    That is one regression per batch with centred covariates interacted with the arm.
    `factors` is -1 for a numeric column of x, and numbers the covariate of each dummy.
    """
    rows, y = Segments(cell, len(cells.rows)), _centred(cells, cell, y)
    x, correlation = _standardised(x, Segments(cells.batches.ids[cell], cells.batches.size))
    varies = np.diagonal(correlation, axis1=1, axis2=2) > 0
    wanted = varies.sum(axis=1)
    for factor in np.unique(factors[factors >= 0]):  # one dummy of each is redundant
        wanted -= varies[:, factors == factor].any(axis=1)
    wanted = wanted[cells.batches.ids]

    fit, slopes, rank = _regress(rows, y, x)
    gap = slopes - slopes[cells.partner]
    spread = np.einsum("ci,cij,cj->c", gap, correlation[cells.batches.ids], gap)
    df = cells.rows - 1 - wanted
    too_small = (df < 1) & (wanted > 0)
    mix = ratio(spread, cells.over_batch(cells.rows), 0.0)
    return _pack(cells, rows, y, fit, df, mix=mix, too_small=too_small, collinear=rank < wanted)


def _centred(cells: Cells, cell: Ints, y: Floats) -> Floats:
    return (y - cells.moments.mean[cell]) - cells.moments.rest[cell]


def _standardised(x: Floats, batches: Segments) -> tuple[Floats, Floats]:
    """x with mean 0 and sd 1 in each batch (all 0 if constant), and each batch's correlations."""
    out, correlation = np.empty_like(x), np.zeros((batches.size, x.shape[1], x.shape[1]))
    for index in batches.stacks:
        block = x[index] - x[index[:, :1]]
        block -= block.mean(axis=1, keepdims=True)
        block *= ratio(1.0, block.std(axis=1, keepdims=True), 0.0)
        out[index] = block
        correlation[batches.ids[index[:, 0]]] = block.swapaxes(1, 2) @ block / index.shape[1]
    return out, correlation


def _regress(rows: Segments, y: Floats, x: Floats) -> tuple[_Rows, Floats, Ints]:
    """Least squares in every cell, all cells of one size at once. Also the slopes and ranks."""
    fit = _Rows(*np.empty((3, len(y))))
    slopes, rank = np.zeros((rows.size, x.shape[1])), np.zeros(rows.size, dtype=np.intp)
    for index in rows.stacks:
        cell, n = rows.ids[index[:, 0]], index.shape[1]
        centre = x[index].mean(axis=1)
        u, singular, vt = np.linalg.svd(x[index] - centre[:, None], full_matrices=False)
        kept = singular > 1e-6 * np.sqrt(n)
        u *= kept[:, None]
        inverse = ratio(kept, singular, 0.0)[..., None] * vt
        projection = np.einsum("cnk,cn->ck", u, y[index])
        fit.a[index] = 1 / n - np.einsum("cnk,ck->cn", u, np.einsum("ckp,cp->ck", inverse, centre))
        fit.residual[index] = y[index] - np.einsum("cnk,ck->cn", u, projection)
        fit.leverage[index] = 1 / n + np.sum(u**2, axis=2)
        slopes[cell], rank[cell] = np.einsum("ckp,ck->cp", inverse, projection), kept.sum(axis=1)
    return fit, slopes, rank


def _pack(
    cells: Cells, rows: Segments, y: Floats, fit: _Rows, df: Floats, **more: Any
) -> AdjustedCells:
    """Cells in which sigma^2 / size is the sandwich variance of sum(a_i y_i)."""
    plain = cells.moments
    exact = rows.sum(fit.residual**2) <= 1e-24 * plain.squares  # a perfect fit, up to rounding
    residual = np.where(exact[rows.ids], 0.0, fit.residual)
    # A row that is fitted exactly, alone in its stratum, says nothing about the variance.
    free = np.where(fit.leverage < 1 - 1e-9, 1 - fit.leverage, 0.0)
    influence = fit.a**2

    def average(values: Floats) -> Floats:
        return ratio(rows.sum(influence * (free > 0) * values), rows.sum(influence * (free > 0)))

    sandwich = [average(residual**2 * ratio(1.0, free, 0.0) ** power) for power in range(3)]
    effective = ratio(1.0, rows.sum(influence), 0.0)
    # Uneven weights leave fewer degrees of freedom (Satterthwaite).
    df = df * ratio(1.0, plain.n * effective**2 * rows.sum(influence**2), 0.0)
    n = np.where(more["too_small"] | more["collinear"] | (plain.n == 0), 0.0, df + 1)
    moments = Moments(
        n=n,
        mean=plain.mean,
        rest=plain.rest + rows.sum(fit.a * y),
        squares=np.nan_to_num(sandwich[1]) * np.maximum(n - 1, 0),
        cubes=np.nan_to_num(average(residual**3)) * n,
    )
    layout = {field.name: getattr(cells, field.name) for field in fields(Cells)}
    layout["moments"] = moments
    return AdjustedCells(**layout, counts=plain.n, effective=effective, sandwich=sandwich, **more)
