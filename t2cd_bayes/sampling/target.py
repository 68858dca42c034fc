"""The density of a well's sampled parameters on a subset of its candidates, and its mode."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

from t2cd_bayes.model.draws import SCALARS
from t2cd_bayes.model.graph import marginal_model, model_data
from t2cd_bayes.model.noise_walk import WalkCoordinates
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.priors import Prior
from t2cd_bayes.sampling.compiled import Compiled, LogDensity, compile_model
from t2cd_bayes.timing import timed

_COMPILED: dict[tuple[str, ...], Compiled] = {}
# On the unconstrained scale nothing is flatter than its prior, whatever the Hessian says.
_WIDEST_SD = 2.0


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

    def start(self, **levels: float) -> np.ndarray:
        """A point at the given quantiles of the scalars' priors; by default their medians."""
        priors = self.problem.spec.priors
        scalars = [
            self.walk.level if name == "noise_level_raw" else _unconstrained(priors[name], levels.get(name, 0.5))
            for name in self.compiled.scalars
        ]
        return np.concatenate([scalars, np.zeros(self.walk.pull.size)])


def _unconstrained(prior: Prior, level: float) -> float:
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


@dataclass(frozen=True)
class Mode:
    """A Laplace approximation: the density is near ``point + root @ standard normal``."""

    target: Target
    point: np.ndarray
    root: np.ndarray
    log_evidence: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.point + rng.standard_normal((count, self.point.size)) @ self.root.T


def find_mode(target: Target, start: np.ndarray) -> Mode:
    log_density = target.log_density

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e12, np.zeros(point.size)
        return -value, -gradient

    found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"gtol": 0.05, "maxiter": 150})
    step = 1e-3
    hessian = np.array([loss(found.x + move)[1] - found.jac for move in step * np.eye(start.size)])
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / (2 * step))
    curvature = np.maximum(curvature, _WIDEST_SD**-2)
    log_evidence = -found.fun + 0.5 * np.log(2 * np.pi / curvature).sum()
    return Mode(target, found.x, axes / np.sqrt(curvature) @ axes.T, float(log_evidence))
