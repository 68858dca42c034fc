"""Sampling a user's own model with the search over tau's modes."""

import warnings
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from t2cd_bayes.draws import Draws, stream
from t2cd_bayes.errors import InputError
from t2cd_bayes.inference import convergence, strata
from t2cd_bayes.inference.draw_back import change_point_of, draw_integrated, needed
from t2cd_bayes.inference.graphs import model_graphs
from t2cd_bayes.inference.mixture import Mixture, sample_strata
from t2cd_bayes.inference.native import Density, NativeModel
from t2cd_bayes.inference.nuts import efforts
from t2cd_bayes.inference.strata import USUAL, Mode, Target
from t2cd_bayes.model.blocks.variables import UNCOMPILED, ChangePoint
from t2cd_bayes.specs import specification

# Added to the log prior of a candidate that is shut out. Infinity would spoil the gradients.
_SHUT = -1e7


@dataclass(frozen=True)
class _UserLandscape:
    """Every candidate is always computed, and a stratum shuts out those that are not its own."""

    point: ChangePoint
    compiled: NativeModel
    data: dict[str, np.ndarray]
    start: np.ndarray

    @property
    def slots(self) -> np.ndarray:
        return self.point.well.candidates.slot

    def target(self, index: np.ndarray, mass: np.ndarray, near: Mode | None = None) -> Target:
        shut = np.where(np.isin(np.arange(mass.size), index), 0.0, _SHUT)
        density = Density(self.compiled, self.data | {self.point.shut.name: shut}, self.start.size)
        return Target(index, density, near.normal.point if near else self.start)

    def log_joint(self, values: Draws, index: np.ndarray) -> np.ndarray:
        return values["_log_joint"][:, index]


def _landscape(model: pm.Model, point: ChangePoint, shown: list) -> _UserLandscape:
    if model.discrete_value_vars or not model.free_RVs:
        raise InputError("The model needs at least one free variable, and all must be continuous.")
    initial = model.initial_point(0)
    start = {x.name: initial[model.rvs_to_values[x].name] for x in model.free_RVs}
    # Only the free variables are judged: any other follows from them.
    outputs = {x.name if x in model.free_RVs else f"_{x.name}": x for x in shown}
    graphs, shared = model_graphs(
        model, outputs | needed(model, point), {name: x.shape for name, x in start.items()}
    )
    flat = np.concatenate([start[name].ravel() for name in graphs.signature.variables])
    data = {name: x.get_value() for name, x in shared.items()}
    landscape = _UserLandscape(point, NativeModel(graphs.signature, graphs, None), data, flat)
    if not np.isfinite(Density(landscape.compiled, data, flat.size)(flat)[0]):
        raise InputError(
            f"The model has no finite density and gradient at its initial point: "
            f"{model.point_logps()}."
        )
    return landscape


def _as_tree(
    model: pm.Model, shown: list, mixture: Mixture, drawn: Draws, chains: int
) -> xr.DataTree:
    def dataset(values: Draws, own: Draws) -> xr.Dataset:
        named = {x.name: values[x.name if x in model.free_RVs else f"_{x.name}"] for x in shown}
        variables = {}
        for name, x in (own | named).items():
            if name in named and model[name].ndim > 1:
                x = x.reshape(len(x), *model[name].shape.eval(mode=UNCOMPILED))
            dims = model.named_vars_to_dims.get(name) or [
                f"{name}_dim_{i}" for i in range(x.ndim - 1)
            ]
            variables[name] = (("chain", "draw", *dims), x.reshape(chains, -1, *x.shape[1:]))
        found = xr.Dataset(variables)
        labels = {
            dim: np.array(x)
            for dim, x in model.coords.items()
            if x is not None and dim in found.dims
        }
        return found.assign_coords(
            {dim: np.arange(size) for dim, size in found.sizes.items()} | labels
        )

    def stats(values: Draws) -> dict:
        return {name: (("chain", "draw"), x) for name, x in values.items()}

    runs = [dataset(run.values, {}).assign(stats(run.chains.stats)) for run in mixture.runs]
    posterior = dataset(mixture.values, drawn)
    return xr.DataTree.from_dict(
        {
            "posterior": posterior,
            "sample_stats": xr.Dataset(
                stats(mixture.stats), {dim: posterior[dim] for dim in ("chain", "draw")}
            ),
            "chains": xr.concat(runs, "run")
            .transpose("chain", "draw", ...)
            .assign_coords(run=range(len(runs)), weight=("run", mixture.weights)),
        }
    )


def sample_model(model: pm.Model, seed: int, sampler: dict[str, float]) -> xr.DataTree:
    model = model.root
    point = change_point_of(model)
    spec, rng = specification(point.well.spec, sampler=sampler), stream(seed, "sample")
    shown = [*model.free_RVs, *(x for x in model.deterministics if x not in point.summaries)]
    with threadpool_limits(1):
        landscape = _landscape(model, point, shown)
        stretches = strata.explore(landscape, USUAL, rng)
        mass = strata.rough_posterior(stretches, landscape.slots.size)
        modes = strata.find_strata(landscape, stretches, mass, USUAL)
        # A user's model need not be near normal, so the run with short trajectories is skipped.
        mixture = sample_strata(modes, efforts(spec, near_normal=False), rng)
        drawn = draw_integrated(model, point, mixture.values, rng)
    drawn[point.name] = drawn.pop("tau")
    found = convergence.worst(
        mixture.diagnostics, convergence.diagnose({"": drawn[point.name]}, spec.chains)
    )
    tree = _as_tree(model, shown, mixture, drawn, spec.chains)
    tree.attrs = {"r_hat": found.r_hat, "ess": found.ess, "converged": int(found.converged)}
    if not found.converged:
        warnings.warn(
            f"Sampling did not converge: R-hat {found.r_hat:.3f}, effective size {found.ess:.0f}, "
            f'{found.diverging:.1%} divergent. The group "chains" has each run as it ran.',
            stacklevel=3,
        )
    return tree
