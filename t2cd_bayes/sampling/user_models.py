"""Sampling a user's own model with the search over tau's modes."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from threadpoolctl import threadpool_limits

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.variables import UNCOMPILED
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.results import convergence
from t2cd_bayes.results.convergence import Diagnostics
from t2cd_bayes.sampling import strata
from t2cd_bayes.sampling.draw_back import ChangePoint, change_points, draw_integrated, needed
from t2cd_bayes.sampling.efforts import efforts
from t2cd_bayes.sampling.graphs import model_graphs
from t2cd_bayes.sampling.mixture import Mixture, sample_strata
from t2cd_bayes.sampling.native import Density, NativeModel, compile_model
from t2cd_bayes.sampling.strata import USUAL, Mode, Target
from t2cd_bayes.specs import specification
from t2cd_bayes.support.draws import Draws, stream

# Added to the log prior of a candidate that is shut out. Infinity would spoil the gradients.
_SHUT, _SHUT_NAME = -1e7, "candidates shut out"


@dataclass(frozen=True)
class _UserTargets:
    """Every candidate is always computed, and a stratum shuts out those that are not in it."""

    slots: np.ndarray
    compiled: NativeModel
    data: dict[str, np.ndarray]
    start: np.ndarray

    def target(self, index: np.ndarray, mass: np.ndarray, near: Mode | None = None) -> Target:
        shut = np.where(np.isin(np.arange(mass.size), index), 0.0, _SHUT)
        density = Density(self.compiled, self.data | {_SHUT_NAME: shut}, self.start.size)
        return Target(index, density, near.normal.point if near else self.start)

    def log_joint(self, values: Draws, index: np.ndarray) -> np.ndarray:
        return values["_log_joint"][:, index]


def _only_change_point(model: pm.Model) -> ChangePoint:
    point, *others = change_points(model)
    if others:
        raise InputError(
            f"blocks.sample searches the modes of one change point, and this model has "
            f"{1 + len(others)}. Sample it with pm.sample, and call t2cd.draw_back(model, idata) "
            "for what the wells integrate out. If a well's tau has several modes, fit the wells "
            "with t2cd.fit, and join them with blocks.plate_likelihood."
        )
    if point.arguments.tau in model.observed_RVs:
        raise InputError(f"{point.arguments.tau.name} cannot be observed. Set it with pm.do.")
    return point


def _user_targets(model: pm.Model, point: ChangePoint, shown: list) -> _UserTargets:
    if model.discrete_value_vars:
        raise InputError("blocks.sample needs all of the model's free variables to be continuous.")
    # This raises what the model itself would, as when other readings were put in.
    model.logp(point.readings)
    initial, slots = model.initial_point(0), point.generator.well.candidates.slot
    start = {x.name: initial[model.rvs_to_values[x].name] for x in model.free_RVs}
    # Only the free variables are judged: any other follows from them.
    outputs = {x.name if x in model.free_RVs else f"_{x.name}": x for x in shown}
    outputs |= needed(model, point) | {"_change_point": point.arguments.tau}
    (log_joint,) = model.replace_rvs_by_values([point.arguments.log_joint])
    rest = [x for x in (*model.basic_RVs, *model.potentials) if x is not point.readings]
    shut = pytensor.shared(np.zeros(slots.size), _SHUT_NAME)
    graphs, shared = model_graphs(
        model,
        outputs,
        {name: x.shape for name, x in start.items()},
        model.logp(rest) + pt.logsumexp(log_joint + shut),
    )
    flat = np.concatenate([start[name].ravel() for name in graphs.signature.variables])
    data = {name: x.get_value() for name, x in shared.items()}
    targets = _UserTargets(slots, compile_model(graphs), data, flat)
    if not np.isfinite(Density(targets.compiled, data, flat.size)(flat)[0]):
        raise InputError(
            f"The model has no finite density and gradient at its initial point: "
            f"{model.point_logps()}."
        )
    return targets


def _as_tree(
    model: pm.Model, shown: list, mixture: Mixture, drawn: Draws, chains: int
) -> xr.DataTree:
    def dims(name: str, count: int) -> list[str]:
        named = model.named_vars_to_dims.get(name) or [None] * count
        return [dim or f"{name}_dim_{i}" for i, dim in enumerate(named)]

    def labelled(variables: dict) -> xr.Dataset:
        found = xr.Dataset(variables)
        labels = {dim: model.coords.get(dim) or range(size) for dim, size in found.sizes.items()}
        return found.assign_coords({dim: np.array(x) for dim, x in labels.items()})

    def dataset(values: Draws, drawn: Draws) -> xr.Dataset:
        named = {x.name: values[x.name if x in model.free_RVs else f"_{x.name}"] for x in shown}
        variables = {}
        for name, x in (drawn | named).items():
            if name in named and model[name].ndim > 1:
                x = x.reshape(len(x), *model[name].shape.eval(mode=UNCOMPILED))
            over = ("chain", "draw", *dims(name, x.ndim - 1))
            variables[name] = (over, x.reshape(chains, -1, *x.shape[1:]))
        return labelled(variables)

    def stats(values: Draws) -> dict:
        return {name: (("chain", "draw"), x) for name, x in values.items()}

    runs = [dataset(run.values, {}).assign(stats(run.chains.stats)) for run in mixture.runs]
    whole = [
        dataset(run.whole_values, {})
        .assign(stats(run.whole.stats))
        .drop_vars("draw")
        .assign_coords(of_run=("draw", np.full(run.whole.points.shape[1], index)))
        for index, run in enumerate(mixture.runs)
    ]
    observed = {
        x.name: (dims(x.name, x.ndim), model.rvs_to_values[x].eval(mode=UNCOMPILED))
        for x in model.observed_RVs
    }
    posterior = dataset(mixture.values, drawn)
    return xr.DataTree.from_dict(
        {
            "posterior": posterior,
            "observed_data": labelled(observed),
            "sample_stats": xr.Dataset(
                stats(mixture.stats), {dim: posterior[dim] for dim in ("chain", "draw")}
            ),
            "unthinned": xr.concat(whole, "draw").rename(draw="step"),
            "chains": xr.concat(runs, "run")
            .transpose("chain", "draw", ...)
            .assign_coords(run=range(len(runs)), weight=("run", mixture.weights)),
        }
    )


def sample_model(
    model: pm.Model, seed: int, sampler: dict[str, float]
) -> tuple[xr.DataTree, Diagnostics, PreparedWell, Draws]:
    """The tree, how sampling went, and the well with the draws of its change point."""
    model = model.root
    point = _only_change_point(model)
    name, well = point.generator.name, point.generator.well
    spec, rng = specification(well.spec, sampler=sampler), stream(seed, "sample")
    hidden = [point.named(x) for x in (f"{name}_probability", f"{name}_mean", "likelihood")]
    shown = [*model.free_RVs, *(x for x in model.deterministics if x.name not in hidden)]
    with threadpool_limits(1):
        targets = _user_targets(model, point, shown)
        if point.arguments.tau_is_set:
            every = np.arange(targets.slots.size)
            modes = [strata.find_mode(targets.target(every, every))]
        else:
            segments = strata.explore(targets, USUAL, rng)
            mass = strata.rough_posterior(segments, targets.slots.size)
            modes = strata.find_strata(targets, segments, mass, USUAL)
        # A user's model need not be near normal, so the run with short trajectories is skipped.
        mixture = sample_strata(modes, efforts(spec, near_normal=False), rng)
        drawn = draw_integrated(point, mixture.values, rng)
    found = mixture.diagnostics
    if well.grows:
        found = convergence.worst(found, convergence.diagnose({"tau": drawn["tau"]}, spec.chains))
    # A variable that pm.do has set is data now, and must not come back as a draw.
    renamed = {name if key == "tau" else key: x for key, x in drawn.items()}
    kept = {key: x for key, x in renamed.items() if key not in model.named_vars}
    return _as_tree(model, shown, mixture, kept, spec.chains), found, well, drawn
