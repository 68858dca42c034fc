"""The priors of the whole well's model that take more than one line, in the data's units."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.gradient import undefined_grad
from scipy.special import logsumexp, softmax

from t2cd_bayes.model.blocks.variables import Tensor, bounded_variable, known, local_dim
from t2cd_bayes.model.equilibrium.bend import bend_sizes
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.specs import LIMITS


def _one_of(name: str, values: np.ndarray, probability: Tensor, slack: float) -> Tensor:
    """A variable that takes one of ``values``. Anything within ``slack`` counts as the nearest."""
    if values.size == 1:
        return known(name, values[0])

    def dist(p: Tensor, size: Tensor) -> Tensor:
        return pt.as_tensor(values)[pm.Categorical.dist(p, size=size)]

    def logp(value: Tensor, p: Tensor) -> Tensor:
        # With a gradient of zero, pm.sample would hand it to NUTS.
        away = abs(undefined_grad(value)[..., None] - values)
        return pt.where(away.min(axis=-1) <= slack, pt.log(p[away.argmin(axis=-1)]), -np.inf)

    def likeliest(rv: Tensor, size: Tensor, p: Tensor) -> Tensor:
        return pt.as_tensor(values)[p.argmax()]

    methods = {"dist": dist, "logp": logp, "support_point": likeliest}
    return pm.CustomDist(name, probability, **methods, signature="(k)->()", class_name="Candidates")


def _tau_given_kind(
    well: PreparedWell, kind_of: np.ndarray, add_kind: Callable[[np.ndarray, np.ndarray], Tensor]
) -> tuple[Tensor, Tensor]:
    """``tau``, and its kind of change, which ``add_kind`` makes from the kinds and their shares."""
    hours, column = np.unique(well.tau, return_inverse=True)
    kinds, row = np.unique(kind_of, return_inverse=True)
    joint = np.full((kinds.size, hours.size), -np.inf)
    joint[row, column] = well.candidates.log_prior
    kind = add_kind(kinds, np.exp(logsumexp(joint, axis=1)))
    probability = pt.as_tensor(softmax(joint, axis=1))[abs(kind - kinds).argmin()]
    return _one_of("tau", hours, probability, well.series.interval / 2), kind


def _width(widths: np.ndarray, shares: np.ndarray) -> Tensor:
    return _one_of("width", widths, shares, widths[0] / 2)


def _sharp(kinds: np.ndarray, shares: np.ndarray) -> Tensor:
    if kinds.size == 1:
        return known("sharp", kinds[0])
    return pm.Bernoulli("sharp", shares[1])


def tau_prior(well: PreparedWell) -> tuple[Tensor, Tensor]:
    """Adds ``tau``, which is the hour of a reading, and what its kind of change needs.

    Returns the hour at which the equilibrium takes over, and the sigmoid's width: 0 for a step.
    """
    candidates, no_width = well.candidates, pt.as_tensor(0.0)
    if well.spec.transition == "sigmoid":
        return _tau_given_kind(well, candidates.width, _width)
    if "top" not in well.spec.hyperparameters:
        probability = pt.as_tensor(np.exp(candidates.log_prior))
        return _one_of("tau", well.tau, probability, well.series.interval / 2), no_width
    tau, sharp = _tau_given_kind(well, candidates.sharp.astype(np.int64), _sharp)
    # Every candidate that is not sharp hands over at the same slot.
    late_on_top = well.time[candidates.slot[candidates.sharp.argmin()]]
    return pm.Deterministic("handover", pt.where(sharp, tau, late_on_top)), no_width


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


def bend_size(well: PreparedWell, name: str) -> Tensor:
    """One of the equally likely sizes. ``bend_index`` says which."""
    sizes = bend_sizes(well.spec)
    index = pm.Categorical("bend_index", np.full(sizes.size, 1 / sizes.size))
    return pm.Deterministic(name, pt.as_tensor(sizes)[index])


def bend_steps(well: PreparedWell) -> Tensor:
    """Standard normals, one for each of the bend's knots from the last backwards."""
    knots = np.arange(well.equilibrium.bend.knots)
    if well.spec.terms["bend"] == "off":
        return pt.zeros(knots.size)
    return pm.Normal("bend_steps", dims=local_dim("bend_knot", knots))


def term(well: PreparedWell, name: str, size: Callable[[str], Tensor] | None = None) -> Tensor:
    """One of the equilibrium's terms. ``size`` adds its value, by default with the stated prior."""
    state = well.spec.terms[name]
    if state == "off":
        return pt.as_tensor(0.0)
    if size is None:
        low, high = LIMITS[name]
        size = partial(bounded_variable, prior=well.spec.priors[name], low=low, high=high)
    if state == "on":
        return size(name)
    present = pm.Bernoulli(f"has_{name}", well.spec.hyperparameters["presence"][name])
    return pm.Deterministic(name, present * size(f"{name}_size"))
