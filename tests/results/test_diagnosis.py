import numpy as np
import pytest
from designs import DESIGNS, experiments
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

from tests.helpers import make, quiet, regressions


def failed(df):
    return set(df.bols.diagnose().query("not ok")["check"])


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_the_statistics_are_the_textbook_ones(df):
    delta, se = regressions(df, "HC2")
    found = df.bols.diagnose(0.1, variance="hc2").set_index("check")[["statistic", "p_value"]]
    q = combine_effects(delta, se**2).test_homogeneity()
    assert found.loc["stable_effect"].tolist() == pytest.approx([q.statistic, q.pvalue])
    squares = np.sum(((delta - 0.1) / se) ** 2)
    assert found.loc["any_effect"].tolist() == pytest.approx([squares, stats.chi2.sf(squares, 4)])
    z = abs(np.sum(delta / se)) / 2
    assert found.loc["arms_differ"].tolist() == pytest.approx([z, 2 * stats.norm.sf(z)])


def test_a_real_effect_is_found_and_is_no_fault():
    result = make(arms=3).eval("outcome = outcome + 2 * (arm == 2)").bols.diagnose()
    assert result["ok"].all()
    assert result.query("check == 'arms_differ'")["p_value"].item() < 1e-6


def test_effects_of_opposite_sign(df):
    df["outcome"] += df["arm"] * (2 * (-1) ** df["batch"] - 0.2)
    assert df.bols.test()["p_value"].item() > 0.05
    assert df.bols.diagnose().query("check == 'any_effect'")["p_value"].item() < 1e-6
    assert failed(df) == {"stable_effect"}


def test_faults_in_the_data(df):
    assert failed(df.drop(df.query("batch == 2 and arm == 1").index[1:])) == {"not_starved"}
    assert failed(df.query("batch != 2 or arm == 0")) == {"not_starved", "batches_used"}
    assert failed(df.assign(outcome=df.index < 6)) == {"enough_events"}


def test_one_batch_cannot_show_instability(df):
    row = df.query("batch == 1").bols.diagnose().iloc[0]
    assert row.ok
    assert np.isnan(row.p_value)


@quiet
@pytest.mark.parametrize("name", ["A3", "A5", "B1", "C1", "D4", "E3"])
def test_each_test_holds_its_size(name):
    result = experiments(DESIGNS[name][1], 2000, seed=3).bols.diagnose().dropna(subset="p_value")
    rates = (result["p_value"] < 0.05).groupby(result["check"]).mean()
    assert len(rates) == 3
    assert rates.between(0.03, 0.07).all()
