"""The density of a well's sampled parameters on a subset of its candidates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from t2cd_bayes.model.draws import SCALARS
from t2cd_bayes.model.graph import marginal_model, model_data
from t2cd_bayes.model.noise_walk import WalkCoordinates
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.priors import Prior
from t2cd_bayes.sampling.compiled import Compiled, LogDensity, compile_model
from t2cd_bayes.timing import timed

_COMPILED: dict[tuple[str, ...], Compiled] = {}


@dataclass(frozen=True)
class Target:
    problem: Problem
    index: np.ndarray
    """The candidates that it sums over."""
    walk: WalkCoordinates
    compiled: Compiled
    data: dict[str, np.ndarray]

    @property
    def log_density(self) -> LogDensity:
        return self.compiled.log_density(self.data)

    def natural(self, points: np.ndarray) -> np.ndarray:
        """Rows of `SCALARS` followed by theta, from unconstrained points."""
        return self.compiled.outputs(self.data, points)

    def start(self) -> np.ndarray:
        """The priors' medians, and the noise where the rough estimate puts it."""
        priors = self.problem.spec.priors
        scalars = [
            self.walk.level if name == "noise_level_raw" else unconstrained(priors[name], 0.5)
            for name in self.compiled.scalars
        ]
        return np.concatenate([scalars, np.zeros(self.walk.pull.size)])


def unconstrained(prior: Prior, level: float) -> float:
    """A quantile of the prior, under the transform that PyMC gives its family."""
    if prior.family == "uniform":
        return float(logit(level))
    return float((logit if prior.family == "beta" else np.log)(prior.quantile(level)))


def make_target(
    problem: Problem, log_weights: np.ndarray, index: np.ndarray, walk: WalkCoordinates
) -> Target:
    """The graph depends only on the priors' families, so a process compiles it once."""
    data = model_data(problem, walk, problem.candidates.take(index), log_weights[index])
    key = tuple(problem.spec.priors[name].family for name in SCALARS)
    if key not in _COMPILED:
        with timed("compilation"):
            model = marginal_model(problem.spec, data)
            compiled = compile_model(model, [*SCALARS, "theta_standardised"])
            target = Target(problem, index, walk, compiled, data)
            # Numba compiles on the first call, which must not be one of the sampler's.
            target.log_density(target.start())
            target.natural(target.start()[None])
        _COMPILED[key] = compiled
    return Target(problem, index, walk, _COMPILED[key], data)
