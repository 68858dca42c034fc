"""The small hierarchical model by which groups are compared in one number a well.

For well w, with its own error, in group g and experiment e:

    value[w]        ~ Normal(cell_mean[g, e], sqrt(spread[g, e]^2 + error[w]^2))
    log spread[g, e] ~ Normal(log typical_spread, 0.4)
    cell_mean[g, e] ~ Normal(group_mean[g] + batch[e], interaction)

The groups' means have flat priors, so none is shrunk. Given the sds the model is linear, so the
sds are summed over grids, and there is no sampler to converge. One experiment has no last line.
"""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from t2cd_bayes.support.draws import choose_in_rows

# In the caller's unit: the lognormal priors of the typical spread and of the interaction, as median
# and sd of the log, and the sd of the experiments' shifts.
_SPREAD, _INTERACTION, _BATCH = (1.0, 1.5), (0.6, 1.0), 5.0
_BETWEEN_CELLS = 0.4
_GRID = np.geomspace(1e-3, 1e2, 80)


def _log_lognormal(median: float | np.ndarray, sigma: float) -> np.ndarray:
    log_density = -0.5 * (np.log(_GRID / median) / sigma) ** 2
    return log_density - logsumexp(log_density, axis=-1, keepdims=True)


def _cell_means(
    wells: pd.DataFrame, cells: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Over (draw, cell): each cell's weighted mean and its variance, given drawn spreads."""
    member = np.eye(cells.max() + 1)[cells]
    weights = 1 / (_GRID[:, None] ** 2 + wells["error"].to_numpy() ** 2)
    value = wells["value"].to_numpy()
    precision = weights @ member
    mean = weights * value @ member / precision
    scores = np.log(weights) - weights * (value - mean[:, cells]) ** 2
    log_likelihood = ((scores @ member - np.log(precision)) / 2).T
    # Over (typical spread, cell, its own spread).
    joint = _log_lognormal(_GRID[:, None], _BETWEEN_CELLS)[:, None] + log_likelihood
    posterior = softmax(logsumexp(joint, axis=2).sum(axis=1) + _log_lognormal(*_SPREAD))
    typical, every = rng.choice(_GRID.size, size, p=posterior), np.arange(member.shape[1])
    rows = (typical[:, None] * every.size + every).ravel()
    own = choose_in_rows(softmax(joint, axis=2).reshape(-1, _GRID.size), rows, rng)
    own = own.reshape(size, -1)
    return mean[own, every], 1 / precision[own, every]


def group_means(wells: pd.DataFrame, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """A column of draws for each group.

    ``wells`` has the columns ``group``, ``experiment``, ``value`` and ``error``. The unit of the
    last two should be about the sd that replicates usually have.
    """
    cells, pairs = pd.MultiIndex.from_frame(wells[["group", "experiment"]]).factorize()
    mean, variance = _cell_means(wells, cells, size, rng)
    groups, experiments = (pd.get_dummies(pairs.get_level_values(i), dtype=float) for i in (0, 1))
    if (count := experiments.shape[1]) == 1:
        return pd.DataFrame(
            rng.normal(mean, np.sqrt(variance)) @ groups.to_numpy(), columns=groups.columns
        )

    # The shifts count from their mean. Their prior enters as one more observation of each.
    design = np.block(
        [
            [groups.to_numpy(), experiments.to_numpy() - 1 / count],
            [np.zeros((count, groups.shape[1])), np.eye(count)],
        ]
    )
    mean, variance = np.pad(mean, ((0, 0), (0, count))), np.pad(variance, ((0, 0), (0, count)))
    added = np.where(np.arange(len(design)) < len(pairs), _GRID[:, None] ** 2, _BATCH**2)
    solutions, log_posterior = [], _log_lognormal(*_INTERACTION)
    for i, weights in enumerate(1 / (np.median(variance, axis=0) + added)):
        information = design.T * weights @ design
        solutions.append(np.linalg.solve(information, design.T * weights))
        left = mean.mean(axis=0) - design @ solutions[-1] @ mean.mean(axis=0)
        log_posterior[i] += (
            np.log(weights).sum() - np.linalg.slogdet(information)[1] - weights @ left**2
        ) / 2
    interaction = rng.choice(_GRID.size, size, p=softmax(log_posterior))
    noisy = rng.normal(mean, np.sqrt(variance + added[interaction]))
    draws = [
        solutions[i][: groups.shape[1]] @ row for i, row in zip(interaction, noisy, strict=True)
    ]
    return pd.DataFrame(draws, columns=groups.columns)
