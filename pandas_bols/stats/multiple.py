"""p-values adjusted for comparing several contrasts in one experiment."""

import numpy as np

from pandas_bols.arrays.grouping import Grouping
from pandas_bols.arrays.numeric import Floats


def adjusted(p: Floats, families: Grouping, method: str) -> Floats:
    """Adjust within each family. A NaN stays NaN and does not count as a test."""
    out = p.copy()
    if method == "none" or families.lengths.max() == 1:
        return out
    for index in families.stacks:
        ranked = np.take_along_axis(index, np.argsort(p[index], axis=1), axis=1)  # NaN last
        ascending = p[ranked]
        tests = np.sum(~np.isnan(ascending), axis=1, keepdims=True)
        rank = np.arange(1, index.shape[1] + 1)
        if method == "bonferroni":
            out[ranked] = ascending * tests
        elif method == "holm":
            out[ranked] = np.maximum.accumulate(ascending * (tests - rank + 1), axis=1)
        else:
            out[ranked[:, ::-1]] = np.fmin.accumulate((ascending * tests / rank)[:, ::-1], axis=1)
    return np.minimum(out, 1.0)
