import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pandas_bols import BolsError, monte_carlo, power, simulate_cells
from pandas_bols.design import trials
from tests.helpers import quiet
from tests.simulation.designs import DESIGNS


@quiet
def test_each_repetition_is_what_the_accessor_says():
    design = {"batches": 4, "batch_size": 12, "floor": 0, "repetitions": 200, "rng": 0}
    runs = monte_carlo({"control": 0, "b": 0.2, "c": 1}, c=0.1, **design)
    cells = simulate_cells({"control": 0, "b": 0.2, "c": 1}, **design)
    expected = (
        cells.groupby("repetition")
        .bols.compare(0.1, control="control")
        .drop(columns=["variance", "notes"])
    )
    found = expected[["repetition", "arm", "method"]].merge(runs)[list(expected)]
    pd.testing.assert_frame_equal(found, expected)
    assert len(runs) == 200 * 2 * 3


def test_figure_1c_of_the_paper():
    runs = monte_carlo(**DESIGNS["A3"][1], variance="pooled", repetitions=5000, rng=0)
    rates = 1 - runs.groupby("method")["covered"].mean()
    assert rates["bols_homoskedastic"] == pytest.approx(0.17, abs=0.015)
    assert rates["bols"] == pytest.approx(0.05, abs=0.01)
    normality = runs.groupby("method")["statistic"].agg(lambda z: stats.kstest(z, "norm").pvalue)
    assert normality["ols"] < 1e-9 < 0.01 < normality["bols"]


def test_power_matches_the_formula_for_a_fixed_design():
    grid = {"means": [[0, 0], [0, 0.1]], "batch_size": [200, 400]}
    table = power(grid, policy="uniform", batches=5, repetitions=4000, rng=0).query(
        "method == 'bols'"
    )
    assert table["design"].iloc[-1] == "means=[0, 0.1], batch_size=400"
    se = 2 / np.sqrt(table["n"])
    expected = stats.norm.sf(1.96 - table["effect"] / se) + stats.norm.cdf(
        -1.96 - table["effect"] / se
    )
    assert (np.abs(table["rejection_rate"] - expected) < 3.5 * table["mc_error"]).all()
    np.testing.assert_allclose(
        table["mc_error"], np.sqrt(expected * (1 - expected) / 4000), rtol=0.1
    )
    np.testing.assert_allclose(table["width"], 2 * 1.96 * se, rtol=0.02)
    np.testing.assert_allclose(table["coverage"], 0.95, atol=0.012)


@pytest.mark.measuring
def test_power_works_in_bounded_memory():
    peaks = []
    for repetitions in (6000, 24_000):
        tracemalloc.start()
        table = power(
            means=[0, 0], policy="uniform", repetitions=repetitions, progress=False, rng=0
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert set(table["repetitions"]) == {repetitions}
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize(
    ("patience", "progress", "shown"), [(0, True, True), (0, False, False), (1e9, True, False)]
)
def test_progress_shows_on_long_runs_only(capsys, monkeypatch, patience, progress, shown):
    monkeypatch.setattr(trials, "QUIET_SECONDS", patience)
    monte_carlo([0, 0], batches=2, repetitions=10, progress=progress, rng=0)
    assert ("10/10" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    ("grid", "options"),
    [
        ([0, 1], {}),
        ({"sd": [1]}, {}),
        ({"sd": 1}, {"means": [0, 1]}),
        ({"means": [[0, 1]]}, {"means": [0, 1]}),
    ],
)
def test_bad_grids(grid, options):
    with pytest.raises(BolsError, match="as in"):
        power(grid, **options)


def test_the_arm_named_control_is_the_control():
    means = {"new": 0.14, "control": 0.1}
    row = power(
        means=means, outcome="binary", alternative="greater", batches=5, repetitions=300, rng=0
    ).iloc[0]
    assert (row.arm, row.control, row.effect) == ("new", "control", pytest.approx(0.04))
    assert row.rejection_rate > 0.4


def test_an_unknown_argument_names_the_function():
    for arguments in ({"batchsize": 5}, {"grid": {"batchsize": [5]}}):
        with pytest.raises(TypeError, match=r"power\(\) got .* Did you mean 'batch_size'"):
            power(means=[0, 1], **arguments)


def test_regret_is_the_gap_times_the_units_on_the_worse_arm():
    table = power(
        {"policy": ["uniform", "greedy"]},
        means=[0, 5],
        batches=4,
        batch_size=100,
        repetitions=500,
        rng=0,
    )
    np.testing.assert_allclose(table["regret"][::3], [5 * 200, 5 * (50 + 3 * 10)], rtol=0.02)


@quiet
@pytest.mark.parametrize("analysis", [{"planned": True}, {"batch_weights": "efficient"}])
def test_plans_are_analysed_as_the_accessor_would(analysis):
    design = {
        "means": [0, 0.15],
        "batches": 5,
        "batch_size": 200,
        "floor": 0.1,
        "repetitions": 300,
        "rng": 0,
    }
    runs = simulate_cells(**design).groupby("repetition")
    result = (
        runs.bols.monitor(planned=5)
        if "planned" in analysis
        else runs.bols.test(**analysis, floor=0.1)
    )
    expected = (result.groupby("repetition")["p_value"].min() < 0.05).mean()
    assert power(**design, **analysis)["rejection_rate"][0] == pytest.approx(expected)
