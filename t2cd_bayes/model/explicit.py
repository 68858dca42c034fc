"""The step model with beta, mu and nu as ordinary PyMC variables, for users to extend.

It can be trusted at one candidate. Over many, the coefficients after the current tau follow
only their prior, so they never fit the readings there and tau cannot move later.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.equilibrium import conjugate_prior
from t2cd_bayes.model.graph import Tensor
from t2cd_bayes.model.integrated import trend_variables
from t2cd_bayes.model.problem import Problem


def _filter_weights(d: Tensor, size: int) -> Tensor:
    """The first two factors stay out of the product, whose gradient fails at a zero factor."""
    lags = np.arange(3, size)
    later = pt.concatenate([[1.0], pt.cumprod((lags - 1 - d) / lags)])
    return pt.concatenate([[1.0], pt.stack([-d]), -d * (1 - d) / 2 * later])


def _normal(error: Tensor, variance: Tensor) -> Tensor:
    return -0.5 * (pt.log(2 * np.pi * variance) + error**2 / variance)


def _log_trend(problem: Problem, y: Tensor) -> Tensor:
    parameters, elapsed = trend_variables(problem), problem.elapsed[: problem.reach]
    design, seen = problem.trend.matrix(elapsed), problem.series.observed
    anchors = problem.trend.spacing * (np.arange(problem.trend.size) - 1)
    start = np.interp(anchors, problem.elapsed[seen], problem.y[seen])
    beta = pm.Flat("beta_standardised", shape=problem.trend.size, initval=start)
    pm.Potential(
        "beta_prior",
        _normal(pt.stack([beta[0], beta[1] - beta[0]]), problem.constants[:2] ** 2).sum()
        + _normal(pt.diff(beta, 2), parameters[0] ** 2).sum(),
    )
    pm.Deterministic("beta", problem.scales.center + problem.scales.spread * beta)
    noise = y[: problem.reach] - design @ beta
    fresh = noise - parameters[1] * pt.concatenate([[0.0], noise[:-1]])
    variance = pt.exp(problem.noise.matrix(elapsed) @ parameters[2:]) + problem.constants[2]
    return pt.cumsum(_normal(fresh, variance))[problem.candidates.slot - 1]


def _log_equilibrium(problem: Problem, y: Tensor, d: Tensor) -> Tensor:
    shape, rate, precision = conjugate_prior(problem)
    scales, starts = problem.scales, problem.candidates.slot - problem.candidates.slot[0]
    variance = pm.InverseGamma("nu2_standardised", shape, rate, initval=scales.late_noise**2)
    mu = pm.Normal("mu_standardised", scales.late_level, pt.sqrt(variance / precision))
    pm.Deterministic("mu", scales.center + scales.spread * mu)
    pm.Deterministic("nu", scales.spread * pt.sqrt(variance))

    deviation, size = (
        y[problem.candidates.slot[0] :] - mu,
        problem.y.size - problem.candidates.slot[0],
    )
    pi = _filter_weights(d, size)
    if starts.size == 1:
        errors = pt.signal.convolve1d(deviation, pi, mode="full")[None, :size]
    else:
        lag = np.arange(size) - np.arange(size)[:, None]
        terms = pi[np.abs(lag)] * (lag >= 0) * deviation[:, None]
        errors = pt.cumsum(terms[::-1], axis=0)[::-1][starts]
    log_b = -0.5 * (
        (size - starts) * pt.log(2 * np.pi * variance) + (errors**2).sum(axis=1) / variance
    )
    if wander := problem.spec.conjugate.get("wander"):
        reached = pt.cumsum(_filter_weights(-d, size) ** 2)[size - 1 - starts]
        excess = 0.5 * pt.log(variance * reached) - np.log(wander["limit"] * scales.range)
        log_b += pm.logcdf(pm.Normal.dist(), -excess / wander["softness"])
    return log_b


def add_explicit_well(problem: Problem, d: Tensor) -> None:
    """Add a well's variables and its likelihood given ``d`` to the model in context."""
    if problem.spec.transition != "step":
        raise InputError("The explicit model has only the step transition.")
    y, seen = pt.as_tensor(np.nan_to_num(problem.y)), problem.series.observed
    if (missing := np.flatnonzero(~seen)).size:
        start = np.interp(missing, np.flatnonzero(seen), problem.y[seen])
        y = y[missing].set(pm.Flat("missing_standardised", shape=missing.size, initval=start))
    joint = problem.candidates.log_prior + _log_trend(problem, y) + _log_equilibrium(problem, y, d)
    pm.Potential("likelihood", pt.logsumexp(joint))
    times = problem.series.time[problem.candidates.slot]
    pm.Deterministic("tau_mean", (pt.special.softmax(joint, axis=0) * times).sum())
