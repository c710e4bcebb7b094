"""Slopes for the batches in which some cell cannot support a regression of its own.

All arms of such a batch take the same slopes, so the comparison stays unbiased under random
assignment however wrong they are. They come from one ridge regression within all cells of the
experiment, whose penalty is chosen by generalised cross-validation (Golub, Heath and Wahba, 1979).
"""

import numpy as np

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.numeric import Bools, Floats, safe_divide
from pandas_bols.stats.covariates.regression import Batches, Model, centred, scatter, spectrum
from pandas_bols.stats.covariates.strata import Strata

PENALTIES = np.append(np.geomspace(1e-4, 1e10, 57), np.inf)  # in units of a level's rows
NUMERIC_ROWS = (
    10.0  # times all rows: numeric columns are few, so they are shrunk far less than levels
)
DF_COST = (
    1.4  # per parameter when choosing the penalty, against GCV's overfitting (Kim and Gu, 2004)
)


def borrowed_regressions(
    layout: Layout, strata: Strata, batches: Batches, y: Floats, is_dummy: Bools, wanted: Bools
) -> Model:
    """Models with the experiment's slopes, which are worked out for the `wanted` cells only."""
    levels, n = y.shape[1], strata.n.sum(axis=1)
    per_weight = safe_divide(1.0, strata.weight.sum(axis=1, keepdims=True), 0.0)
    share, df = strata.weight * per_weight, np.maximum(n - 1, 0)
    values = centred(share, np.concatenate([batches.z, y[..., None]], axis=2))
    coefficients = np.zeros((len(n), levels + len(is_dummy)))
    residual_scale = np.ones(len(n))
    pools = layout.batches if layout.sequential else layout.experiments
    for experiment in np.unique(layout.experiments.ids[wanted]):
        first = layout.experiments.starts[experiment]
        last = first + layout.experiments.lengths[experiment] - 1
        products, pooled_df = np.zeros(1), 0.0
        for pool in range(pools.ids[first], pools.ids[last] + 1):
            cells = slice(pools.starts[pool], pools.starts[pool] + pools.lengths[pool])
            products = products + _within_cells(
                strata.weight[cells], share[cells], values[cells], strata.products[cells]
            )
            pooled_df += df[cells].sum()
            if wanted[cells].any():
                coefficients[cells], residual_scale[cells] = _ridge(products, is_dummy, pooled_df)

    of_levels, slopes = coefficients[:, :levels], coefficients[:, levels:]
    rest = y - of_levels - np.einsum("clp,cp->cl", batches.z, slopes)
    mean_rest = np.sum(share * rest, axis=1)
    at_target = np.sum(batches.share * of_levels, axis=1) + np.sum(batches.target * slopes, axis=1)
    return Model(
        shift=mean_rest + at_target,
        base=np.broadcast_to(per_weight, y.shape),
        direction=np.zeros_like(slopes),
        own_leverage=np.broadcast_to(per_weight, y.shape),
        inverse=np.zeros((1, 1, 1)),
        slopes=slopes,
        offset=rest - mean_rest[:, None],
        residual_scale=residual_scale,
        df=df,
        fitted=of_levels + np.einsum("clp,cp->cl", batches.level_z, slopes),
    )


def _within_cells(weight: Floats, share: Floats, values: Floats, products: Floats) -> Floats:
    """Cross products of the levels' dummies, z and y, around each cell's means."""
    of_levels = np.diag(weight.sum(axis=0)) - share.T @ weight
    mixed = np.einsum("cl,clq->lq", weight, values)
    of_values = np.sum(products + scatter(weight, values), axis=0)
    return np.block([[of_levels, mixed], [mixed.T, of_values]])


def _ridge(products: Floats, is_dummy: Bools, df: float) -> tuple[Floats, float]:
    """The coefficients, and by how much residuals understate the error on new units."""
    gram, with_y, squares = products[:-1, :-1], products[:-1, -1], products[-1, -1]
    if df < 1:
        return np.zeros(len(gram)), 1.0
    # Numeric columns are made uncorrelated, so their units and the filler of gaps do not matter.
    numeric = len(gram) - len(is_dummy) + np.flatnonzero(~is_dummy)
    block, basis = np.ix_(numeric, numeric), np.eye(len(gram))
    scale = safe_divide(1.0, np.sqrt(np.abs(np.diag(gram)[numeric])), 0.0)
    values, vectors = spectrum(gram[block], scale)
    basis[block] = scale[:, None] * vectors * np.sqrt(safe_divide(NUMERIC_ROWS * df, values, 0.0))

    values, vectors = np.linalg.eigh(basis.T @ gram @ basis)
    values, projection = np.maximum(values, 0), vectors.T @ basis.T @ with_y
    inverse = 1 / (values + PENALTIES[:, None])
    parameters = inverse @ values
    residual_squares = squares - (inverse * (2 - values * inverse)) @ projection**2
    room = np.maximum(1 - DF_COST * parameters / df, 0)
    best = np.argmin(safe_divide(np.maximum(residual_squares, 0), room**2, np.inf))
    return basis @ vectors @ (inverse[best] * projection), float(1 / (1 - parameters[best] / df))
