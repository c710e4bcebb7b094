"""Cell means adjusted for covariates or propensities: our reading of the paper's remark (iv).

Either way a cell's mean becomes a weighted sum of its outcomes, sum(a_i y_i).
"""

from typing import NamedTuple

import numpy as np

from pandas_bols.layout import Layout
from pandas_bols.moments import Floats, Ints, Moments, safe_divide
from pandas_bols.segments import Segments
from pandas_bols.stats.estimates import Estimates, plain_means


class _Rows(NamedTuple):
    a: Floats
    residual: Floats
    leverage: Floats


def propensity_means(cells: Moments, cell: Ints, y: Floats, propensity: Floats) -> Estimates:
    """Normalised inverse-probability means. `cell` is the cell of each row."""
    rows, y = Segments(cell, len(cells.n)), _centred(cells, cell, y)
    a = 1 / (propensity * rows.total(1 / propensity))
    fit = _Rows(a, y - rows.total(a * y), a)
    bias = -rows.sum(a**2 * fit.residual)  # a ratio estimator's, to first order
    return _weighted_sums(cells, rows, y, fit, cells.df)._replace(bias=bias)


def covariate_means(
    layout: Layout, cells: Moments, cell: Ints, y: Floats, x: Floats, factors: Ints
) -> Estimates:
    """Each cell's regression on x, evaluated at its batch's mean of x.

    `factors` is -1 for a numeric column of x, and numbers the covariate of each dummy.
    """
    rows, y, batch = Segments(cell, len(cells.n)), _centred(cells, cell, y), layout.batches.ids
    x, correlation = _standardised(x, Segments(batch[cell], layout.batches.size))
    varies = np.diagonal(correlation, axis1=1, axis2=2) > 0
    wanted = varies.sum(axis=1)
    for factor in np.unique(factors[factors >= 0]):  # one dummy of each is redundant
        wanted -= varies[:, factors == factor].any(axis=1)
    fit, slopes, rank = _regress(rows, y, x)
    df = cells.n - 1 - wanted[batch]
    reason = np.select([(df < 1) & (wanted[batch] > 0), rank < wanted[batch]], [1, 2])
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    slopes = np.einsum("cp,cpk->ck", slopes, root[batch])
    slopes *= np.sqrt(safe_divide(1.0, layout.over_batch(cells.n), 0.0))[:, None]
    estimates = _weighted_sums(cells, rows, y, fit, np.maximum(df, 0))
    mean = np.where(reason > 0, np.nan, estimates.mean)
    return estimates._replace(mean=mean, slopes=slopes, reason=reason)


def _centred(cells: Moments, cell: Ints, y: Floats) -> Floats:
    return (y - cells.mean[cell]) - cells.mean_roundoff[cell]


def _standardised(x: Floats, batches: Segments) -> tuple[Floats, Floats]:
    """x with mean 0 and sd 1 in each batch (all 0 if constant), and each batch's correlations."""
    out, correlation = np.empty_like(x), np.zeros((batches.size, x.shape[1], x.shape[1]))
    for index in batches.stacks:
        block = x[index] - x[index[:, :1]]
        block -= block.mean(axis=1, keepdims=True)
        block *= safe_divide(1.0, block.std(axis=1, keepdims=True), 0.0)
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
        inverse = safe_divide(kept, singular, 0.0)[..., None] * vt
        projection = np.einsum("cnk,cn->ck", u, y[index])
        fit.a[index] = 1 / n - np.einsum("cnk,ck->cn", u, np.einsum("ckp,cp->ck", inverse, centre))
        fit.residual[index] = y[index] - np.einsum("cnk,ck->cn", u, projection)
        fit.leverage[index] = 1 / n + np.sum(u**2, axis=2)
        slopes[cell], rank[cell] = np.einsum("ckp,ck->cp", inverse, projection), kept.sum(axis=1)
    return fit, slopes, rank


def _weighted_sums(cells: Moments, rows: Segments, y: Floats, fit: _Rows, df: Floats) -> Estimates:
    """Estimates in which sigma^2 / effective_n is the sandwich variance of sum(a_i y_i)."""
    exact = rows.sum(fit.residual**2) <= 1e-24 * cells.squares  # a perfect fit, up to rounding
    residual = np.where(exact[rows.ids], 0.0, fit.residual)
    # A row that is fitted exactly, alone in its stratum, says nothing about the variance.
    free = np.where(fit.leverage < 1 - 1e-9, 1 - fit.leverage, 0.0)
    influence = fit.a**2 * (free > 0)

    def average(values: Floats) -> Floats:
        return safe_divide(rows.sum(influence * values), rows.sum(influence))

    hc0, hc2, hc3 = (average(residual**2 * safe_divide(1.0, free, 0.0) ** i) for i in range(3))
    effective_n = safe_divide(1.0, rows.sum(fit.a**2), 0.0)
    # Uneven weights leave fewer degrees of freedom (Satterthwaite).
    df = df * safe_divide(1.0, cells.n * effective_n**2 * rows.sum(fit.a**4), 0.0)
    return plain_means(cells)._replace(
        mean_roundoff=cells.mean_roundoff + rows.sum(fit.a * y),
        effective_n=effective_n,
        df=df,
        squares=np.nan_to_num(hc2) * df,
        cubes=np.nan_to_num(average(residual**3)) * (df + 1),
        hc0=hc0,
        hc3=hc3,
    )
