import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm
from statsmodels.stats.multitest import multipletests

from pandas_bols import BolsError
from tests.helpers import NUMBERS, codes_of, make, paper, quiet, same
from tests.simulation.segment_designs import segment_counts


@pytest.fixture
def df():
    df = pd.concat([make(seed, arms=3) for seed in range(3)], ignore_index=True)
    site = np.random.default_rng(0).choice(list("nsw"), len(df))
    return df.assign(site=site, outcome=df["outcome"] + (df["arm"] == 1) * (site == "s"))


@pytest.mark.parametrize(
    "options", [{}, {"variance": "hc2", "c": 0.1}, {"scale": "relative"}, {"covariates": "x"}]
)
def test_each_row_is_the_test_of_its_segment(df, options):
    df["x"] = (
        df["outcome"] + 3 * np.sin(df.index) - df["arm"] * (df["site"] == "s") * (df["arm"] == 1)
    )
    result = df.bols.segments("site", **options)
    same(result, pd.concat(part.bols.test(**options) for _, part in df.groupby("site")), rtol=1e-6)
    assert list(result) == ["site", *df.bols.test(), "difference", "p_difference"]
    np.testing.assert_allclose(
        result["p_adjusted"], multipletests(result["p_value"], method="holm")[1]
    )


def test_the_difference_is_an_interaction_within_batches(df):
    result, p = df.bols.segments("site", variance="hc2"), []
    for row in result.itertuples():
        pair = df[df["arm"].isin([0, row.arm])]
        pair = pair.assign(t=1 * (pair["arm"] > 0), s=1 * (pair["site"] == row.site))
        fits = [smf.ols("outcome ~ t * s", b).fit(cov_type="HC2") for _, b in pair.groupby("batch")]
        estimate, _, z = paper(*np.transpose([(f.params["t:s"], f.bse["t:s"]) for f in fits]))
        assert row.difference == pytest.approx(estimate)
        p.append(2 * norm.sf(abs(z)))
    np.testing.assert_allclose(result["p_difference"], multipletests(p, method="holm")[1])


@quiet
def test_it_holds_its_size_under_drift_and_a_changing_mix():
    runs = segment_counts(1500, 0, [0.3, 0.5, 0.2], 10, 1500, effect=0.02)
    result = runs.bols.segments("segment", n="shown", successes="hits")
    assert 0.035 < (result.groupby("run")["p_difference"].min() < 0.05).mean() < 0.065


def test_a_thin_segment_gets_a_note_and_spoils_no_other(df):
    thin = df[:7].assign(site="x", arm=[1, 1, 2, 2, 1, 2, 1])  # it even lacks the control
    result = pd.concat([df, thin]).bols.segments("site")
    same(result[:6], df.bols.segments("site"), [*NUMBERS, "p_adjusted"])
    assert result["notes"].str.contains("thin_segment").tolist() == [False] * 6 + [True] * 2
    assert set(result["control"]) == {0}
    assert result["p_difference"][6:].isna().all()


@quiet
def test_each_experiment_is_as_if_alone_and_a_missing_trait_is_a_segment(df):
    df["site"] = df["site"].where(df["site"] != "w")
    parts = {"p": df, "q": df.assign(outcome=np.inf), "r": df[df["arm"] < 2]}
    result = pd.concat(parts, names=["g"]).groupby("g").bols.segments("site", errors="coerce")
    for key in "pr":
        same(
            result[result["g"] == key], parts[key].bols.segments("site"), [*NUMBERS, "p_difference"]
        )
    assert result.query("g == 'q'")["notes"].item() == "bad_value"
    assert result.query("g == 'r'")["n_treated"].sum() == (df["arm"] == 1).sum()


def test_a_segment_that_the_arm_affects_warns(df):
    df["active"] = df["outcome"] + df["arm"] > 2.5
    assert "segment_suspect" in codes_of(lambda: df.bols.segments("active"))
    with pytest.raises(BolsError, match="known before assignment"):
        df.bols.segments("arm")
