"""How far a skewed outcome takes Z from the normal distribution."""

import numpy as np

from pandas_bols.arrays.layout import Layout
from pandas_bols.arrays.moments import Moments
from pandas_bols.arrays.numeric import Floats, safe_divide
from pandas_bols.stats.estimates import Estimates
from pandas_bols.stats.estimator import Effects


def skewness_of_z(layout: Layout, estimates: Estimates, effects: Effects, weight: Floats) -> Floats:
    """Of each contrast's estimate, from each arm's own second and third moments."""
    terms, df = effects.terms, layout.arms.broadcast_sum(estimates.df)
    m2, m3 = (
        safe_divide(layout.arms.broadcast_sum(np.nan_to_num(sums)), df, 0.0)[terms.cells]
        for sums in (estimates.squares, estimates.cubes)
    )
    k, per_unit = (
        terms.coefficients * weight,
        safe_divide(1.0, estimates.effective_n, 0.0)[terms.cells],
    )
    variance = terms.contrasts.sum(np.sum(k**2 * m2 * per_unit, axis=0))
    third = terms.contrasts.sum(np.sum(k**3 * m3 * per_unit**2, axis=0))
    return safe_divide(third, variance**1.5, 0.0)


def spread_over_others(layout: Layout, cells: Moments) -> Floats:
    """Each arm's variance, less its one most extreme unit, over that of its experiment's other
    arms.

    One large order can befall any arm. An arm that is far noisier without it has outcomes of
    another kind.
    """
    extreme = np.minimum(
        safe_divide(np.nan_to_num(cells.cubes), cells.squares, 0.0) ** 2, cells.squares
    )
    largest = np.zeros(layout.arms.size)
    np.maximum.at(largest, layout.arms.ids, extreme)
    squares, df = layout.arms.sum(cells.squares), layout.arms.sum(cells.df)
    total = layout.arm_experiments.broadcast_sum
    others = safe_divide(total(squares) - squares, total(df) - df, 0.0)
    return safe_divide(safe_divide(squares - largest, df, 0.0), others, 0.0)


def without_skew(z: Floats, skewness: Floats) -> Floats:
    """Hall's (1992) transformation, which removes the first-order skew of a studentised mean."""
    return np.asarray(z + skewness * z**2 / 3 + skewness**2 * z**3 / 27 + skewness / 6)
