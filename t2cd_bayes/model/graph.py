"""The PyMC model that is sampled: the change point, beta, mu, nu and d are integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.model.candidates import Candidates
from t2cd_bayes.model.draws import SCALARS
from t2cd_bayes.model.noise_walk import WalkCoordinates
from t2cd_bayes.model.op import trend_marginal
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.priors import Prior
from t2cd_bayes.specs import Specification

type Tensor = Any


def random_variable(name: str, family: str, first: Any, second: Any, **options: Any) -> Tensor:
    """The PyMC counterpart of `Prior.distribution`; the arguments may be symbolic."""
    return {
        "fixed": lambda: pm.Deterministic(name, pt.as_tensor(first, dtype="float64")),
        "uniform": lambda: pm.Uniform(name, first, second, **options),
        "normal": lambda: pm.Normal(name, first, second, **options),
        "halfnormal": lambda: pm.HalfNormal(name, first, **options),
        "lognormal": lambda: pm.LogNormal(name, pt.log(first), second, **options),
        "exponential": lambda: pm.Exponential(name, scale=first, **options),
        "gamma": lambda: pm.Gamma(name, alpha=first, beta=1 / second, **options),
        "beta": lambda: pm.Beta(name, first, second, **options),
    }[family]()


def bounded_variable(name: str, prior: Prior, low: float, high: float, **options: Any) -> Tensor:
    """A variable with ``prior``, cut to ``low..high`` if it is normal."""
    if prior.family == "normal":
        return pm.TruncatedNormal(name, *prior.arguments, lower=low, upper=high, **options)
    return random_variable(name, prior.family, prior.arguments[0], prior.arguments[-1], **options)


def prior_data(problem: Problem, walk: WalkCoordinates) -> dict[str, np.ndarray]:
    """What `trend_priors` needs. It is data, so one compiled graph serves every well."""
    priors = [problem.spec.priors[name].arguments for name in SCALARS]
    arguments = [value for own in priors for value in (own[0], own[-1])]
    return {
        "prior_arguments": np.array([*arguments, np.log(problem.scales.trend_noise)]),
        "walk_basis": np.ascontiguousarray(walk.basis),
        "walk_terms": np.array([walk.shift, walk.information, walk.pull]),
    }


def trend_priors(spec: Specification, data: dict[str, Tensor]) -> Tensor:
    """Add the trend's priors to the model in context. Returns the kernel's parameters."""
    arguments = data["prior_arguments"]
    step, rho, noise_step = (
        random_variable(name, spec.priors[name].family, arguments[2 * i], arguments[2 * i + 1])
        for i, name in enumerate(SCALARS[:3])
    )
    shift, information, pull = (data["walk_terms"][row] for row in range(3))
    # Whatever `information` and `pull` are, this makes the increments Normal(0, noise_step).
    tightening = pt.sqrt(1 + information * noise_step**2)
    sd = noise_step / tightening
    increments = sd * (pm.Normal("noise_walk_raw", -sd * pull, tightening) + sd * pull)
    moved = (shift * increments).sum()
    level = arguments[6]
    if not spec.priors["noise_level"].fixed:
        level = pm.Normal("noise_level_raw", level - moved, arguments[7])
    pm.Deterministic("noise_level", level + moved)
    theta = 2 * (arguments[8] + level) + (data["walk_basis"] * increments).sum(axis=1)
    pm.Deterministic("theta_standardised", theta)
    return pt.concatenate([pt.stack([step, rho]), theta])


def model_data(
    problem: Problem, walk: WalkCoordinates, candidates: Candidates, log_weights: np.ndarray
) -> dict[str, np.ndarray]:
    names = ("rows", "constants", "bands", "powers", "log_weights")
    inputs = (*problem.kernel_inputs(candidates), log_weights)
    return prior_data(problem, walk) | dict(zip(names, inputs, strict=True))


def marginal_model(spec: Specification, data: dict[str, np.ndarray]) -> pm.Model:
    """``log_weights`` holds each candidate's log prior and ``log B``, integrated over d."""
    with pm.Model(check_bounds=False) as model:
        shared = {name: pm.Data(name, value) for name, value in data.items()}
        parameters = trend_priors(spec, shared)
        inputs = [shared[name] for name in ("rows", "constants", "bands", "powers", "log_weights")]
        pm.Potential("likelihood", trend_marginal(parameters, *inputs)[0])
    return model
