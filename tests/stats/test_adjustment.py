import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from row_designs import contextual_bandit

from tests.helpers import VARIANCES, make, quiet, same


def with_context(seed=0, arms=2):
    df, rng = make(seed, arms), np.random.default_rng(seed)
    x, site = rng.normal(size=len(df)), rng.choice(["n", "s", "w"], len(df))
    outcome = df["outcome"] + x * (1 + df["arm"]) + (site == "s")
    return df.assign(x=x, site=site, outcome=outcome, p=rng.uniform(0.2, 0.9, len(df)))


@pytest.mark.parametrize("variance", ["hc0", "hc2", "hc3"])
@pytest.mark.parametrize("covariates", [["x"], ["site"], ["x", "site"]])
def test_each_batch_is_a_centred_interacted_regression(covariates, variance):
    df = with_context(arms=3)
    result = df.bols.weights(covariates=covariates, variance=variance).set_index(["arm", "batch"])
    for batch, rows in df.groupby("batch"):
        x = pd.get_dummies(rows[covariates], drop_first=True).to_numpy(float)
        x = x - x.mean(axis=0)
        arms = pd.get_dummies(rows["arm"], drop_first=True).to_numpy(float)
        design = np.hstack([arms, np.ones((len(x), 1)), x, x * arms[:, :1], x * arms[:, 1:]])
        fit = sm.OLS(rows["outcome"].to_numpy(), design).fit(cov_type=variance.upper())
        for arm in (1, 2):
            found = result.loc[(arm, batch), ["estimate", "std_error"]].tolist()
            assert found == pytest.approx([fit.params[arm - 1], fit.bse[arm - 1]], rel=1e-9)


def test_a_categorical_covariate_post_stratifies():
    df = with_context().query("batch > 1 or site != 'n'")  # one batch lacks a level altogether
    means = df.pivot_table("outcome", ["batch", "site"], "arm")
    shares = df.groupby("batch")["site"].value_counts(normalize=True)
    expected = ((means[1] - means[0]) * shares).groupby("batch").sum()
    np.testing.assert_allclose(df.bols.weights(covariates=["site"])["estimate"], expected)


def test_the_scale_of_a_covariate_does_not_matter():
    df = with_context()
    moved = df.assign(x=1e8 + 1e3 * df["x"], flat=7)
    same(moved.bols.test(covariates=["x", "flat"]), df.bols.test(covariates="x"), rtol=1e-7)


@quiet
def test_a_perfect_fit_has_no_variance():
    df = with_context().eval("outcome = 2 * x + arm")
    assert set(df.bols.weights(covariates="x")["reason"]) == {"no variance"}


def test_propensities_give_a_weighted_regression():
    df = with_context()
    result = df.bols.weights(propensity="p", variance="hc0")
    for row, (_, rows) in zip(result.itertuples(), df.groupby("batch"), strict=True):
        fit = sm.WLS(rows["outcome"], sm.add_constant(rows["arm"]), 1 / rows["p"]).fit(
            cov_type="HC0"
        )
        assert [row.estimate, row.std_error] == pytest.approx([fit.params["arm"], fit.bse["arm"]])
        assert row.n_treated == rows["arm"].sum()


@pytest.mark.parametrize("variance", VARIANCES)
def test_equal_propensities_change_nothing(df, variance):
    same(
        df.assign(p=0.5).bols.test(propensity="p", variance=variance),
        df.bols.test(variance=variance),
    )


@pytest.mark.parametrize("options", [{"covariates": ["x", "site"]}, {"propensity": "p"}])
def test_grouped_equals_the_loop(options):
    groups = [with_context(1), with_context(2, arms=3).query("site != 'n'")]
    df = pd.concat(groups, keys=[1, 2], names=["g"])
    same(df.groupby("g").bols.test(**options), pd.concat(g.bols.test(**options) for g in groups))


def size(result):
    return (result["p_value"] < 0.05).mean()


def test_covariates_narrow_the_interval_and_hold_the_size():
    runs = contextual_bandit(2000, 1, by_context=False, batches=5)
    adjusted = runs.bols.test(covariates="x")
    assert adjusted["std_error"].mean() < 0.75 * runs.bols.test()["std_error"].mean()
    assert 0.04 <= size(adjusted) <= 0.065


def test_both_repair_a_confounded_contextual_bandit():
    runs = contextual_bandit(2000, 1, by_context=True, slope_gap=1, batches=5)
    assert size(runs.bols.test()) > 0.5
    assert 0.04 <= size(runs.bols.test(propensity="p")) <= 0.065
    assert 0.04 <= size(runs.bols.test(covariates="x")) <= 0.065


def test_the_default_allows_for_the_bias_of_normalised_means():
    runs = contextual_bandit(1500, 1, by_context=True, slope_gap=1, floor=0.1, batches=20)
    assert size(runs.bols.test(propensity="p", variance="pooled")) > 0.08
    assert size(runs.bols.test(propensity="p")) <= 0.065
