"""The comparison of groups in one number a well, against importance sampling of its equations."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from t2cd_bayes.model.replicate_means import group_means

LEVELS = [0.05, 0.5, 0.95]


def brute_force(wells, rng, count=20_000):
    """Draws of the groups' means. Given sds from their prior, the wells are jointly normal."""
    group, experiment = (pd.get_dummies(wells[x]).to_numpy(float) for x in ("group", "experiment"))
    cell = pd.factorize(wells["group"] + wells["experiment"])[0]
    log_spread = rng.normal(0, 1.5, (count, 1)) + rng.normal(0, 0.4, (count, cell.max() + 1))
    variance = np.exp(2 * log_spread[:, cell]) + wells["error"].to_numpy() ** 2
    covariance = variance[:, :, None] * np.eye(len(wells))
    if experiment.shape[1] > 1:
        shifts = 5.0 * (experiment - 1 / experiment.shape[1])
        interaction = rng.lognormal(np.log(0.6), 1.0, (count, 1, 1))
        covariance += shifts @ shifts.T + interaction**2 * (cell[:, None] == cell)
    precision, value = np.linalg.inv(covariance), wells["value"].to_numpy()
    spread = np.linalg.inv(group.T @ precision @ group)
    mean = np.matvec(spread @ group.T @ precision, value)
    left = value - mean @ group.T
    log_det = np.linalg.slogdet(spread)[1] + np.linalg.slogdet(precision)[1]
    weights = softmax((log_det - np.vecdot(left, np.matvec(precision, left))) / 2)
    assert 1 / (weights @ weights) > 500
    chosen = rng.choice(count, count, p=weights)
    noise = np.matvec(np.linalg.cholesky(spread[chosen]), rng.normal(size=mean.shape))
    return mean[chosen] + noise


@pytest.mark.parametrize(
    "replicates",
    [[[4], [3], [1]], [[3, 3], [3, 3]], [[3, 1, 2], [1, 3, 0]]],
    ids=["one experiment", "two", "three, unbalanced"],
)
def test_the_means_and_their_difference_match_brute_force(replicates):
    rng, rows = np.random.default_rng(0), []
    for (group, experiment), count in np.ndenumerate(replicates):
        mean = 2.0 * group + 3.0 * experiment + rng.normal(0, 0.7)
        for error in rng.uniform(0.1, 0.8, count):
            rows.append(
                (f"g{group}", f"e{experiment}", rng.normal(mean, np.hypot(1, error)), error)
            )
    wells = pd.DataFrame(rows, columns=["group", "experiment", "value", "error"])
    found = group_means(wells.sample(frac=1, random_state=0), 20_000, rng)
    assert list(found) == sorted(set(wells["group"]))

    def quantiles(draws):
        return np.quantile(np.c_[draws, draws[:, 1] - draws[:, 0]], LEVELS, axis=0)

    expected = quantiles(brute_force(wells, rng))
    away = (quantiles(found.to_numpy()) - expected) / (expected[2] - expected[0])
    assert np.abs(away).max() < 0.06
