"""The plate's PyMC model: group means of d, shifts between experiments, and a spread.

A well enters only through its likelihood over the cells of d. Its own d is summed out over
them, which leaves no funnel between the spread and the wells, and no wall at the ends of d.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import softmax

from t2cd_bayes.model.equilibrium import DGrid, d_grid
from t2cd_bayes.model.graph import bounded_variable
from t2cd_bayes.specs import Specification

# The narrowest kernel, in cells, whose sum over the cells is still smooth in its mean.
_SMOOTHING = 0.7
# A likelihood this far below its peak, in log, is held there so that it cannot underflow.
_FLOOR = -600.0


def pool_data(
    log_likelihood: np.ndarray, group: np.ndarray, experiment: np.ndarray
) -> dict[str, np.ndarray]:
    """``group`` and ``experiment`` number the wells' groups and experiments from 0."""
    pairs, pair_of_well = np.unique(
        np.column_stack([group, experiment]), axis=0, return_inverse=True
    )
    relative = log_likelihood - log_likelihood.max(axis=1, keepdims=True)
    experiments = np.eye(experiment.max() + 1)
    return {
        "likelihood": np.exp(np.maximum(relative, _FLOOR)),
        "pair_of_well": np.eye(len(pairs))[pair_of_well],
        "group_of_pair": np.eye(group.max() + 1)[pairs[:, 0]],
        "experiment_of_pair": experiments[pairs[:, 1]],
    }


def pool_model(spec: Specification, data: dict[str, np.ndarray], partial: bool) -> pm.Model:
    """Without ``partial`` the spread is zero: the paper's model, with one d a group."""
    grid = d_grid(spec.priors["d"])
    with pm.Model(check_bounds=False) as model:
        shared = {name: pm.Data(name, value) for name, value in data.items()}
        groups, experiments = shared["group_of_pair"], shared["experiment_of_pair"]
        spread = bounded_variable("spread", spec.priors["spread"], 0, np.inf) if partial else 0.0
        mean = bounded_variable(
            "group_d", spec.priors["d"], *grid.nodes[[0, -1]], shape=groups.shape[1]
        )
        raw = pm.Normal(
            "batch_raw", 0, spec.conjugate["batch"]["sigma"], shape=experiments.shape[1]
        )
        batch = pm.Deterministic("batch", raw - raw.mean())
        centre = (groups * mean).sum(axis=1) + (experiments * batch).sum(axis=1)
        variance = spread**2 + (_SMOOTHING * grid.step) ** 2
        kernel = pt.special.softmax(-0.5 * (grid.centres - centre[:, None]) ** 2 / variance, axis=1)
        wells = (shared["likelihood"] @ kernel.T * shared["pair_of_well"]).sum(axis=1)
        pm.Potential("wells", pt.log(wells).sum())
    return model


def d_given_pool(
    grid: DGrid, log_likelihood: np.ndarray, centre: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """A well's probabilities over the cells of d, for each draw of its group's mean."""
    variance = spread[:, None] ** 2 + (_SMOOTHING * grid.step) ** 2
    floored = np.maximum(log_likelihood - log_likelihood.max(), _FLOOR)
    return softmax(floored - 0.5 * (grid.centres - centre[:, None]) ** 2 / variance, axis=1)
