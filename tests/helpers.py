"""Frames to test on, and an independent BOLS built from statsmodels regressions."""

import ast
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import pandas_bols
from pandas_bols import BolsError, BolsWarning

PYTHON = re.compile(r"\w=|\w\(|pd\.|\bNone\b|\bnan\b")  # which a report must not show
ROOT = Path(__file__).parent.parent
ZONE = "Asia/Tokyo"  # of the engines' sessions
ODISHA = {"batch": "date", "arm": "treatment"}
VARIANCES = ["moderated", "pooled", "hc0", "hc2", "hc3", "homoskedastic"]
NUMBERS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "n_batches"]

quiet = pytest.mark.filterwarnings("ignore::pandas_bols.BolsWarning")


def shared_path(name):
    path = Path(os.environ.get("PANDAS_BOLS_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data, and is not in $PANDAS_BOLS_DATA")
    return path


def shared_csv(name, **options):
    return pd.read_csv(shared_path(name), **options)


def make(seed=0, arms=2, batches=4, binary=False):
    """Shuffled rows in uneven cells of 40 to 90, with a mean and a spread for each arm."""
    rng = np.random.default_rng(seed)
    cell = np.arange(batches * arms).repeat(rng.integers(40, 90, batches * arms))
    batch, arm = np.divmod(rng.permutation(cell), arms)
    if binary:
        outcome = (rng.random(len(arm)) < 0.4 + 0.05 * arm).astype(int)
    else:
        outcome = 0.2 * arm + 0.1 * batch + (1 + arm) * rng.gamma(4, 0.5, len(arm)) - 2 * arm
    return pd.DataFrame({"batch": batch + 1, "arm": arm, "outcome": outcome})


def same(result, expected, columns=NUMBERS, rtol=1e-9):
    left, right = (frame[columns].to_numpy(float) for frame in (result, expected))
    assert left.shape == right.shape
    np.testing.assert_allclose(left, right, rtol=rtol, atol=1e-12)


def regressions(df, cov_type, arm=1, control=0):
    """Each batch's coefficient and standard error."""
    pair = df[df["arm"].isin([arm, control])].assign(treated=lambda d: 1.0 * (d["arm"] == arm))
    fits = [
        smf.ols("outcome ~ treated", b).fit(cov_type=cov_type) for _, b in pair.groupby("batch")
    ]
    return np.array([(fit.params["treated"], fit.bse["treated"]) for fit in fits]).T


def paper(delta, se, c=0.0):
    """The paper's equations 3, 5 and 6."""
    total = np.sum(1 / se)
    z = np.sum((delta - c) / se) / np.sqrt(len(se))
    return np.sum(delta / se) / total, np.sqrt(len(se)) / total, z


def warned(call):
    """The result, and the texts of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, [str(w.message) for w in caught if w.category is BolsWarning]


def codes_of(call):
    """The codes of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [w.message.code for w in caught if w.category is BolsWarning]


def message_of(call):
    """The text of the error, or else of the first warning."""
    try:
        return warned(call)[1][0]
    except BolsError as error:
        return str(error)


def words(report):
    return " ".join(str(report).split())


def follow(message, start=r"df[.\[]", **names):
    """Run the first piece of code in a message: the longest expression from where it starts."""
    text = message[re.search(start, message).start() :]
    for end in reversed([m.end() for m in re.finditer(r"\)", text)]):
        try:
            tree = ast.parse(text[:end], mode="eval")
        except SyntaxError:
            continue
        if isinstance(tree.body, ast.Call):
            return eval(text[:end], {"pd": pd, "pandas_bols": pandas_bols, **names})
    raise AssertionError(f"no code in {message!r}")


def gives(result, estimate, z):
    row = result.iloc[0]
    assert (row.estimate, row.statistic) == pytest.approx((estimate, z), rel=2e-3)


METHODS = ["test", "weights", "compare", "cells", "monitor", "diagnose", "summary", "allocate"]
METHODS += ["best", "pairs", "contrast", "means", "decide"]
COUNTS = {"n": "visitors", "successes": "orders"}


def call(data, method, **options):
    own = {"allocate": {"size": 100, "rng": 0}, "contrast": {"contrasts": {"d": {1: 1, 2: -1}}}}
    return getattr(data.bols, method)(**own.get(method, {}), **options)
