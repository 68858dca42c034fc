"""Sampling the response's model and the Hill curve's with NUTS."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from t2cd_bayes.results.convergence import Diagnostics, diagnose, worst
from t2cd_bayes.sampling.efforts import Effort, until_converged
from t2cd_bayes.sampling.native import Density, NativeModel, cached_model, model_folder
from t2cd_bayes.sampling.nuts import Chains, run_nuts
from t2cd_bayes.sampling.preconditioning import NoPreconditioner
from t2cd_bayes.sampling.running.warm_up import Unit
from t2cd_bayes.sampling.signature import Graphs
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.caches import code_digest
from t2cd_bayes.support.draws import Draws
from t2cd_bayes.support.parallel.workers import map_on_threads

_PRIORS = {"response": ("response_mean", "response_scatter"), "hill": ("hill", "hill_slope")}
# Variables are checked this many at a time, which bounds the memory that ranking them takes.
_CHECKED_AT_ONCE = 400
# The worst of more R-hats than this strays past the limit by chance, unless the chains are longer.
_MANY_VARIABLES = 1500


@dataclass(frozen=True)
class Problem:
    """One of the models, with its data."""

    name: str
    spec: Specification
    data: Draws
    coords: dict[str, list]
    start: Draws
    """For each variable, a likely value in the sampler's coordinates."""

    @property
    def key(self) -> str:
        priors = [self.spec.hyperparameters[name] for name in _PRIORS[self.name]]
        return f"{self.name}-{priors} {code_digest('treatment/template.py')}"

    def compiled(self) -> NativeModel:
        def graphs() -> Graphs:
            # Only a process that compiles waits for PyMC.
            from t2cd_bayes.treatment.template import template_graphs

            return template_graphs(self.name, self.spec, self.data, self.coords)

        return cached_model(self.key, graphs)

    @property
    def unit(self) -> Unit:
        return Unit(model_folder(self.key) / "signature", partial(Problem.compiled, self))


@dataclass(frozen=True)
class Sampled:
    draws: Draws
    """With one chain after another. A positive variable's are logs."""
    stats: dict[str, np.ndarray]
    diagnostics: Diagnostics
    effort: Effort


def _named(chains: Chains, effort: Effort, density: Density, starts: Draws) -> Sampled:
    """The draws of the model's own variables, and their checks."""
    chains = chains.thinned(effort.thin)
    points = chains.points.reshape(-1, density.size)
    columns = np.split(points, np.cumsum([x.size for x in starts.values()])[:-1], axis=1)
    draws = dict(zip(starts, columns, strict=True)) | density.values(points)
    lp = chains.stats["lp"] - draws.pop("log_jacobian").reshape(effort.chains, -1)
    parts = [
        part
        for x in draws.values()
        for part in np.array_split(x, 1 + x.shape[1] // _CHECKED_AT_ONCE, axis=1)
    ]

    def check(part: np.ndarray) -> Diagnostics:
        return diagnose({"part": part}, effort.chains, chains.stats["diverging"])

    return Sampled(
        {name: x.astype(np.float32).reshape(-1, *starts[name].shape) for name, x in draws.items()},
        chains.stats | {"lp": lp},
        worst(*map_on_threads(check, parts, effort.cores)),
        effort,
    )


def sample_problem(
    problem: Problem, rng: np.random.Generator, cores: int, persist: bool = True
) -> Sampled:
    """With ``persist``, a run that fails its checks is replaced by a longer one."""
    spec, model = problem.spec, problem.compiled()
    starts = {name: np.asarray(problem.start[name], float) for name in model.signature.variables}
    start = np.concatenate([x.ravel() for x in starts.values()])
    lengths = {f"n_{dim}": len(labels) for dim, labels in problem.coords.items()}
    density = Density(model, problem.data | lengths, start.size)
    tune = max(spec.tune, 200)
    draws = spec.draws * (4 if persist and start.size > _MANY_VARIABLES else 3)
    usual = Effort(spec.chains, draws, tune, spec.target_accept, depth=5, cores=cores)
    longer = replace(usual, thin=3, depth=6, target_accept=max(spec.target_accept, 0.92))

    def run(effort: Effort) -> Sampled:
        chains = run_nuts(density, NoPreconditioner(start), effort, rng)
        return _named(chains, effort, density, starts)

    return until_converged(run, [usual, longer] if persist else [usual])
