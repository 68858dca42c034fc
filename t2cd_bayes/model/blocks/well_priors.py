"""The priors of the whole well's model that take more than one line, in the data's units."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from t2cd_bayes.model.blocks.variables import Tensor, bounded_variable, local_dim
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.specs import LIMITS


def _one_of(name: str, values: np.ndarray, probability: Tensor, slack: float) -> Tensor:
    """A variable that takes one of ``values``. Anything within ``slack`` counts as the nearest."""
    if values.size == 1:
        return pm.Deterministic(name, pt.as_tensor(values[0]))

    def dist(p: Tensor, size: Tensor) -> Tensor:
        return pt.as_tensor(values)[pm.Categorical.dist(p, size=size)]

    def logp(value: Tensor, p: Tensor) -> Tensor:
        away = abs(value[..., None] - values)
        return pt.where(away.min(axis=-1) <= slack, pt.log(p[away.argmin(axis=-1)]), -np.inf)

    def likeliest(rv: Tensor, size: Tensor, p: Tensor) -> Tensor:
        return pt.as_tensor(values)[p.argmax()]

    methods = {"dist": dist, "logp": logp, "support_point": likeliest}
    return pm.CustomDist(name, probability, **methods, signature="(k)->()", class_name="Candidates")


def change_point(well: PreparedWell) -> tuple[Tensor, Tensor]:
    """``tau``, which is the hour of a reading, and the sigmoid's ``width``: 0 for a step."""
    hours, column = np.unique(well.tau, return_inverse=True)
    widths, row = np.unique(well.candidates.width, return_inverse=True)
    joint = np.zeros((widths.size, hours.size))
    joint[row, column] = np.exp(well.candidates.log_prior)
    width = pt.as_tensor(0.0)
    if well.spec.transition == "sigmoid":
        width = _one_of("width", widths, joint.sum(axis=1), widths[0] / 2)
    given_width = pt.as_tensor(joint / joint.sum(axis=1, keepdims=True))
    probability = given_width[abs(width - widths).argmin()]
    return _one_of("tau", hours, probability, well.series.interval / 2), width


def trend_start(well: PreparedWell) -> Tensor:
    """The distribution of beta's first two values: a level, and that level plus a slope."""
    level_sd, slope_sd = well.scales.sd * well.growth.constants[:2]
    root = np.array([[level_sd, 0], [level_sd, slope_sd]])
    return pm.MvNormal.dist(np.full(2, well.scales.center), chol=root)


def log_variance_walk(well: PreparedWell, step: Tensor) -> Tensor:
    """``theta``: a random walk with sd ``step``, whose mean is twice the log of ``noise_sd``."""
    size, priors = well.growth.noise.size, well.spec.priors
    dim, walk = local_dim("noise_coefficient", np.arange(size)), well.growth.walk
    level = priors["noise_level"]
    mean = np.log(well.scales.sd * well.scales.trend_noise) + level.arguments[0]
    constant = priors["noise_step"].fixed and not priors["noise_step"].arguments[0]
    if not (level.fixed or constant):
        covariance = (2 * level.arguments[1]) ** 2 + step**2 * (walk @ walk.T)
        theta = pm.MvNormal("theta", np.full(size, 2 * mean), covariance, dims=dim)
        pm.Deterministic("noise_sd", pt.exp(theta.mean() / 2))
        return theta
    # With a part of it fixed, theta has no density of its own.
    noise_sd = np.exp(mean) if level.fixed else pm.LogNormal("noise_sd", mean, level.arguments[1])
    steps = pt.zeros(size - 1)
    if not constant:
        between = local_dim("noise_interval", np.arange(size - 1))
        steps = pm.Normal("theta_steps", 0, step, dims=between)
    return pm.Deterministic("theta", 2 * pt.log(noise_sd) + walk @ steps, dims=dim)


def root_inverse_gamma(name: str, shape: float, rate: float) -> Tensor:
    """A variable whose square is InverseGamma(shape, rate)."""

    def dist(shape: Tensor, rate: Tensor, size: Tensor) -> Tensor:
        return pt.sqrt(pm.InverseGamma.dist(shape, rate, size=size))

    return pm.CustomDist(
        name, shape, rate, dist=dist, default_transform=transforms.log, class_name="RootInvGamma"
    )


def _presence(well: PreparedWell, name: str) -> Tensor:
    """Short memory's probability is split evenly among ar alone, ma alone and both."""
    presence, terms = well.spec.hyperparameters["presence"], well.spec.terms
    share = presence.get(name, presence["short_memory"])
    if name not in ("ar", "ma") or not terms["ar"] == terms["ma"] == "averaged":
        return share
    if name == "ar":
        return 2 * share / 3
    return pt.where(pm.modelcontext(None)["has_ar"], 1 / 2, share / (3 - 2 * share))


def term(well: PreparedWell, name: str, size: Callable[[str], Tensor] | None = None) -> Tensor:
    """One of the equilibrium's terms. ``size`` adds its value, by default with the stated prior."""
    state = well.equilibrium.affordable.terms[name]
    if state == "off":
        return pt.as_tensor(0.0)
    if size is None:
        low, high = LIMITS[name]
        size = partial(bounded_variable, prior=well.spec.priors[name], low=low, high=high)
    if state == "on":
        return size(name)
    present = pm.Bernoulli(f"has_{name}", _presence(well, name))
    return pm.Deterministic(name, present * size(f"{name}_size"))
