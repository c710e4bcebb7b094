import numpy as np
import pytest
from statsmodels.stats.power import NormalIndPower

from pandas_bols import BolsError, power, sample_size


@pytest.mark.parametrize(("target", "alternative"), [(0.8, "two-sided"), (0.9, "greater")])
@pytest.mark.measuring
def test_an_even_split_needs_the_textbook_size(target, alternative):
    theirs = {"two-sided": "two-sided", "greater": "larger"}[alternative]
    textbook = 2 * NormalIndPower().solve_power(0.05, alpha=0.05, power=target, alternative=theirs)
    design = {"sd": 2, "policy": "uniform", "alternative": alternative, "rng": 0}
    for row in (
        sample_size([0, 0.1], target, batches=5, **design).iloc[0],
        sample_size([0, 0.1], target, "batches", batch_size=500, **design).iloc[0],
    ):
        assert row.n == row.batches * row.batch_size == pytest.approx(textbook, rel=0.05)
        assert row.mc_error == pytest.approx(np.sqrt(target * (1 - target) / 8000), rel=0.1)


def test_the_size_found_has_the_power_in_a_fresh_simulation():
    design = {"means": {"new": 0.13, "control": 0.1}, "outcome": "binary", "batches": 6}
    table = sample_size(
        **design, grid={"batch_weights": ["equal", "efficient"]}, repetitions=3000, rng=0
    )
    assert table["n"][1] < table["n"][0]
    fresh = power(**design, batch_size=table["batch_size"][0], repetitions=4000, rng=1)
    assert fresh["rejection_rate"][0] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"means": [0, 0]}, "no arm differs"),
        ({"alternative": "less"}, "no arm differs"),
        ({"batch_size": 100}, "what is solved for"),
        ({"solve_for": "n"}, "solve_for='n'"),
        ({"power": 80}, "power=80"),
        ({"means": [0, 1e-7]}, "the power is only"),
    ],
)
def test_errors(options, message):
    with pytest.raises(BolsError, match=message):
        sample_size(**{"means": [0, 1], "batches": 2, "repetitions": 200, "rng": 0} | options)
