"""Sampling the plate's model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, softmax

from t2cd_bayes.model.equilibrium import d_grid
from t2cd_bayes.model.pooling import pool_data, pool_model
from t2cd_bayes.sampling import convergence
from t2cd_bayes.sampling.compiled import Compiled, compile_model
from t2cd_bayes.sampling.laplace import laplace
from t2cd_bayes.sampling.nuts import Effort, run_nuts
from t2cd_bayes.sampling.target import unconstrained
from t2cd_bayes.specs import Specification

_COMPILED: dict[tuple, Compiled] = {}


@dataclass(frozen=True)
class PoolPosterior:
    draws: dict[str, np.ndarray]
    """``group_d``, ``batch`` and ``spread``, each over (draw, its own size)."""
    stats: dict[str, np.ndarray]
    r_hat: float
    ess: float
    converged: bool


def sample_pool(
    spec: Specification,
    log_likelihood: np.ndarray,
    group: np.ndarray,
    experiment: np.ndarray,
    partial: bool,
    rng: np.random.Generator,
) -> PoolPosterior:
    data, grid = pool_data(log_likelihood, group, experiment), d_grid(spec.priors["d"])
    groups, experiments = group.max() + 1, experiment.max() + 1
    key = (partial, spec.priors["d"], spec.priors["spread"], spec.conjugate["batch"]["sigma"])
    if key not in _COMPILED:
        model = pool_model(spec, data, partial)
        outputs = ["group_d", "batch", *["spread"] * partial]
        _COMPILED[key] = compile_model(model, outputs, {"group_d": model["group_of_pair"].shape[1]})
    compiled = _COMPILED[key]

    low, high = grid.nodes[[0, -1]]
    means = softmax(log_likelihood + grid.log_prior, axis=1) @ (grid.centres - low) / (high - low)
    start = np.concatenate(
        [
            [unconstrained(spec.priors["spread"], 0.5)] * partial,
            logit(np.bincount(group, means) / np.bincount(group)),
            np.zeros(experiments),
        ]
    )
    log_density = compiled.log_density(data)
    mode = laplace(log_density, start)
    for thin in (2, 8):
        effort = Effort(
            spec.chains, spec.draws, max(spec.tune, 200), max(spec.target_accept, 0.9), thin
        )
        chains = run_nuts(log_density, mode, effort, rng)
        values = compiled.outputs(data, chains.points.reshape(-1, start.size))
        r_hat, ess = convergence.r_hat_and_ess(*values.T.reshape(-1, spec.chains, spec.draws))
        if sound := convergence.converged(r_hat, ess, chains.stats["diverging"].mean()):
            break
    parts = np.split(values, [groups, groups + experiments], axis=1)
    draws = dict(zip(("group_d", "batch", "spread"), parts, strict=True))
    return PoolPosterior(draws, chains.stats, r_hat, ess, sound)
