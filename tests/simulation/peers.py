"""Other tests of an adaptive experiment. Each returns, for every repetition, whether it rejects."""

import numpy as np
from scipy.special import ndtri

CRITICAL = ndtri(0.975)
DECAY = 0.7  # the rate at which Hadad et al. let an arm's propensity fall in their simulations


def hadad(counts, two_point):
    """Adaptively weighted AIPW (Hadad, Hirshberg, Zhan, Wager and Athey, 2021), for two arms.

    A row's score is m + (y - m) / e if it got the arm, and else m, the arm's mean so far. Its
    weight h has h^2 / e = lambda (1 - the sum of earlier h^2 / e). Rows of one batch share theirs.
    `counts` is from `designs.thompson_counts`.
    """
    shape = [counts[name].nunique() for name in ("batch", "repetition", "arm")]
    shown, hits, e = (counts[name].to_numpy().reshape(shape) for name in ("shown", "hits", "p"))
    size = shown.sum(axis=2, keepdims=True)
    m = (hits.cumsum(axis=0) - hits) / np.maximum(shown.cumsum(axis=0) - shown, 1)
    end = size.cumsum(axis=0)
    start, total = end - size, end[-1]
    rate = size / (total - start)
    if two_point:  # between a propensity that stays high and one that keeps falling
        power = 1 - DECAY
        rate = e * rate + (1 - e) * (end**power - start**power) / (total**power - start**power)
    left = np.cumprod(np.concatenate([np.ones_like(rate[:1]), 1 - rate[:-1]]), axis=0)
    h = np.sqrt(rate * left * e / size)

    scores = [(hits, m + (1 - m) / e), (shown - hits, m - m / e), (size - shown, m)]
    weight = np.sum(h * size, axis=0)
    value = sum(np.sum(h * rows * score, axis=0) for rows, score in scores) / weight
    variance = sum(np.sum(h**2 * rows * (score - value) ** 2, axis=0) for rows, score in scores)
    return np.abs(value[:, 1] - value[:, 0]) > CRITICAL * np.sqrt(
        np.sum(variance / weight**2, axis=1)
    )


def neyman_pearson(null, true, rates):
    """The most powerful test on the batch differences, one-sided at 2.5%.

    It knows the true effect and variances, and takes its critical value from the null runs.
    """
    effect = rates[1] - rates[0]

    def log_likelihood_ratio(runs):
        batches = runs.bols.weights(
            variance=dict(enumerate(np.multiply(rates, np.subtract(1, rates))))
        )
        terms = effect * (batches["estimate"] - effect / 2) / batches["std_error"] ** 2
        return terms.groupby(batches["repetition"]).sum()

    return log_likelihood_ratio(true) > log_likelihood_ratio(null).quantile(0.975)


def zhang(cells):
    """Whether each repetition rejects 0, with one residual variance in each batch of two arms.

    This is the test of Zhang, Janson and Murphy (2020), with the normal critical value.
    """
    wide = cells.pivot(index=["repetition", "batch"], columns="arm", values=["n", "mean", "var"])
    n = wide["n"]
    variance = ((n - 1) * wide["var"]).sum(axis=1) / (n.sum(axis=1) - 2)
    z = (wide["mean"][1] - wide["mean"][0]) / np.sqrt(variance * (1 / n[0] + 1 / n[1]))
    runs = z.groupby("repetition")
    return (runs.sum() / np.sqrt(runs.count())).abs().to_numpy() > CRITICAL
