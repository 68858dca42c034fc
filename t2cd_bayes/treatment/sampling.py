"""Sampling the response's scales, and drawing the curves given them."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from t2cd_bayes.caches import code_digest
from t2cd_bayes.draws import Draws
from t2cd_bayes.inference.convergence import MIN_ESS, Diagnostics, diagnose, worst
from t2cd_bayes.inference.mixture import run_until_converged
from t2cd_bayes.inference.native import Density, Graphs, NativeModel, cached_model
from t2cd_bayes.inference.nuts import Effort
from t2cd_bayes.inference.strata import Mode, Target, find_mode
from t2cd_bayes.specs import Specification
from t2cd_bayes.treatment.components import noise_root

_PRIORS = ("response_noise", "response_effect", "response_interaction")
# The sampled vectors: what each runs over, and an array of the data that is as long.
_VECTORS = {
    "noise_shape": ("component", "speed"),
    "group_noise": ("any_group", "varies"),
    "experiment_noise": ("experiment", "experiments"),
    "weight": ("well", "sampled"),
    "effect_shape": ("component", "speed"),
    "group_size": ("any_group", "varies"),
}
# The sampler's work grows with the square of its variables. Further weights stay at the mode.
MOST_WEIGHTS = 96


def response_key(spec: Specification) -> str:
    priors = [spec.hyperparameters[name] for name in _PRIORS]
    return f"response-{priors} {code_digest('treatment/template.py')}"


def compiled_response(spec: Specification) -> NativeModel:
    def graphs() -> Graphs:
        # Only a process that compiles waits for PyMC.
        from t2cd_bayes.treatment.template import response_graphs

        return response_graphs(spec)

    return cached_model(response_key(spec), graphs)


def converged(stats: xr.Dataset) -> bool:
    return Diagnostics(*(stats.attrs[name] for name in ("r_hat", "ess", "diverging"))).converged


def model_data(aligned: xr.Dataset, spec: Specification) -> tuple[Draws, np.ndarray]:
    """The arrays of `add_response`, and the matrix that turns components back into curves."""
    root, detail = noise_root(aligned), spec.hyperparameters["response_detail"]
    group, experiment = (
        np.array([*map(aligned[dim].values.tolist().index, aligned[name].values)], "int64")
        for name, dim in (("belongs_to", "any_group"), ("in_experiment", "experiment"))
    )
    cells, cell = np.unique(np.c_[group, experiment], axis=0, return_inverse=True)
    order = np.arange(len(root))
    data = {
        "y": np.linalg.solve(root, aligned["change"].values.T).T,
        "weights": np.where(order < detail["slow"], 1.0, detail["weight"]),
        "speed": np.log((order + 1) / 3),
        "group": group,
        "experiment": experiment,
        "cell": cell.astype("int64"),
        "cells": cells,
        # One experiment cannot tell a group's departure from its effect.
        "varies": np.full(group.max() + 1, float(experiment.any())),
        "experiments": np.ones(experiment.max() + 1),
        "sampled": np.arange(group.size, dtype="int64"),
        "held": np.ones(group.size),
    }
    return data, root


def draw_effects(data: Draws, variances: Draws, rng: np.random.Generator) -> np.ndarray:
    """The groups' effects over (draw, group, component), given each draw's variances."""
    shape = -1, data["varies"].size, data["experiments"].size
    places, weight = data["group"] * shape[2] + data["experiment"], 1 / variances["_well"]

    def by_cell(y: np.ndarray) -> np.ndarray:
        sums = csr_array((y, (places, np.arange(y.size))), (shape[1] * shape[2], y.size))
        return (sums @ weight.T).T.reshape(shape)

    precision, effects = by_cell(np.ones(places.size)), []
    for k, y in enumerate(data["y"].T):
        effect, departure = (
            variances[name].reshape(len(weight), shape[1], -1)[..., k, None]
            for name in ("_effect", "_departure")
        )
        scatter = variances["_noise"][:, k, None, None] + precision * departure
        q, pull = precision / scatter, by_cell(y) / scatter
        left = effect / (1 + effect * q.sum(axis=2, keepdims=True))
        # First the experiments' means, with the groups integrated out.
        information = np.eye(shape[2]) * q.sum(axis=1)[:, None] - (left * q).mT @ q
        score = (pull - left * q * pull.sum(axis=2, keepdims=True)).sum(axis=1)[..., None]
        shaken = score + np.linalg.cholesky(information) @ rng.standard_normal(score.shape)
        mean = left * (pull.sum(axis=2, keepdims=True) - q @ np.linalg.solve(information, shaken))
        effects.append(mean + np.sqrt(left) * rng.standard_normal(left.shape))
    return np.concatenate(effects, axis=2)


def _mode(model: NativeModel, data: Draws) -> Mode:
    """Effects start as large as the wells' scatter, so that no true one is taken for noise."""
    start = {"effect": np.log(1 + data["y"].std(axis=0).mean()), "share": -1.0, "floor": -1.0}
    sizes = {name: data[like].size for name, (_, like) in _VECTORS.items()}
    point = np.concatenate(
        [np.full(sizes.get(name, 1), start.get(name, 0.0)) for name in model.signature.variables]
    )
    return find_mode(Target(np.zeros(0), Density(model, data, point.size), point))


def _holding_ordinary_wells(data: Draws, mode: Mode) -> Draws:
    """Only the weights of the wells that agree least with their replicates are still sampled."""
    held = mode.target.density.values(mode.normal.point[None])["weight"][0]
    astray = np.bincount(data["cell"], 1 / held) / np.bincount(data["cell"])
    order = np.lexsort((held, -astray[data["cell"]]))
    return data | {"held": held, "sampled": np.sort(order[:MOST_WEIGHTS]).astype("int64")}


def sample_response(
    aligned: xr.Dataset, control: str, spec: Specification, rng: np.random.Generator, cores: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior, and the sampler's statistics with the diagnostics as their attributes."""
    (data, root), model = model_data(aligned, spec), compiled_response(spec)
    mode = _mode(model, data)
    if data["held"].size > MOST_WEIGHTS:
        mode = _mode(model, data := _holding_ordinary_wells(data, mode))
    tune, accept = max(spec.tune, 150), spec.target_accept
    usual = Effort(spec.chains, 3 * spec.draws, tune, accept, depth=3, cores=cores)
    longer = replace(usual, thin=2, depth=5, target_accept=max(accept, 0.92))
    careful = replace(usual, thin=4, depth=6, tune=2 * tune, target_accept=max(accept, 0.96))
    others = (groups := aligned["any_group"].values) != control
    for effort in (usual, longer, careful):
        run = run_until_converged(mode, [effort], rng)
        effects = draw_effects(data, run.values, rng)
        difference = (effects[:, others] - effects[:, ~others]) @ root.T
        found = worst(run.diagnostics, diagnose({"difference": difference}, spec.chains))
        stats = {name: (("chain", "draw"), x) for name, x in run.chains.stats.items()}
        # Too few draws can never pass, however long the run that they are thinned from.
        if converged(checked := xr.Dataset(stats, attrs=vars(found))) or len(effects) < MIN_ESS:
            break

    draws = {"difference": difference} | {k: x for k, x in run.values.items() if k[0] != "_"}
    draws["weight"] = np.tile(data["held"], (len(effects), 1))
    draws["weight"][:, data["sampled"]] = run.values["weight"]
    dims = {name: [dim] for name, (dim, _) in _VECTORS.items()} | {"difference": ["group", "hours"]}
    variables = {
        name: (["chain", "draw", *dims.get(name, ())], np.split(x.astype("float32"), spec.chains))
        for name, x in draws.items()
    }
    index = {"chain": np.arange(spec.chains), "draw": np.arange(usual.draws)}
    coords = {dim: aligned[dim].values for dim in ("hours", "well", "any_group", "experiment")}
    posterior = xr.Dataset(variables, index | coords | {"group": groups[others]})
    return posterior, checked.assign_coords(index)
