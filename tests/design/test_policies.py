import numpy as np
import pytest

from pandas_bols.design.policies import floored, whole_counts


def clip_until_it_holds(share, floor):
    held = np.zeros(len(share), dtype=bool)
    while True:
        out = np.where(held, floor, share * (1 - floor * held.sum()) / share[~held].sum())
        if (out >= floor - 1e-15).all():
            return out
        held |= out < floor


@pytest.mark.parametrize("arms", [2, 5, 19])
def test_the_floor_holds_after_renormalising(arms):
    share = np.random.default_rng(0).dirichlet(np.full(arms, 0.3), 200)
    found = floored(share, np.ones(share.shape, dtype=bool), 0.05, 1000)
    np.testing.assert_allclose(found, [clip_until_it_holds(row, 0.05) for row in share])


@pytest.mark.parametrize("size", [1, 3, 10, 101, 10**9 + 7])
def test_counts_sum_to_the_size_and_keep_the_floor(size):
    rng = np.random.default_rng(0)
    share = floored(rng.dirichlet(np.full(5, 0.3), 500), np.ones((500, 5), dtype=bool), 0.05, size)
    counts = whole_counts(share, size, rng)
    assert (counts.sum(axis=1) == size).all()
    assert (np.abs(counts - share * size) < 1).all()
    assert (counts >= 0.05 * size).all() or size < 5
