"""The step model with beta, mu and nu as ordinary PyMC variables.

It can be trusted at one candidate. Over many, the coefficients after the current tau follow
only their prior, so they never fit the readings there and tau cannot move later. It has the terms
that the specification turns on, and leaves out those that it averages over.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.errors import InputError
from t2cd_bayes.kernels.fractional import fractional_weights
from t2cd_bayes.model.blocks import equilibrium_block
from t2cd_bayes.model.blocks.change_point_block import change_point
from t2cd_bayes.model.blocks.growth_block import noise_walk
from t2cd_bayes.model.blocks.variables import Tensor, prior
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def _normal(error: Tensor, variance: Tensor) -> Tensor:
    return -0.5 * (pt.log(2 * np.pi * variance) + error**2 / variance)


def _weights(d: Any, ar: Any, ma: Any, size: int) -> Tensor:
    """The weights of ``(1 - B)^d (1 - ar B) / (1 + ma B)``."""
    weights = fractional_weights(d, size, pt)
    if not isinstance(ar, int | float) or ar:
        weights -= ar * pt.concatenate([[0.0], weights[:-1]])
    if not isinstance(ma, int | float) or ma:
        # The first power stands apart, since its gradient at ma = 0 would divide by zero.
        powers = pt.concatenate([[1.0], (-ma) ** np.arange(1, size)])
        weights = pt.signal.convolve1d(weights, powers, mode="full")[:size]
    return weights


def _log_growth(well: PreparedWell, y: Tensor) -> Tensor:
    own, seen = well.growth, well.series.observed
    step, rho, theta = prior(well, "trend_step"), prior(well, "rho"), noise_walk(well)
    start = np.interp(own.trend.anchors, well.time[seen] - well.time[0], well.y[seen])
    beta = pm.Flat("beta_standardised", shape=own.trend.size, initval=start)
    pm.Potential(
        "beta_prior",
        _normal(pt.stack([beta[0], beta[1] - beta[0]]), own.constants[:2] ** 2).sum()
        + _normal(pt.diff(beta, 2), step**2).sum(),
    )
    pm.Deterministic("beta", well.scales.restore(beta))
    noise = y[: own.reach] - own.design @ beta
    if events := len(well.series.events):
        noise -= pm.Normal("jump_standardised", 0, own.jump_sd, shape=events) @ own.after_events
    fresh = noise - rho * pt.concatenate([[0.0], noise[:-1]])
    variance = pt.exp(own.noise_design @ theta) + own.constants[2]
    return pt.cumsum(_normal(fresh, variance))[well.candidates.slot - 1]


def _log_equilibrium(well: PreparedWell, y: Tensor, d: Tensor) -> Tensor:
    given, scales, terms = well.equilibrium.prior, well.scales, well.spec.terms
    variance = pm.InverseGamma(
        "nu2_standardised", given.shape, given.rate, initval=scales.late_noise**2
    )
    mu = pm.Normal("mu_standardised", scales.late_level, pt.sqrt(variance / given.mu_precision))
    pm.Deterministic("mu", scales.restore(mu))
    pm.Deterministic("nu", scales.spread * pt.sqrt(variance))
    ar, ma, slope = (
        prior(well, name) if terms[name] == "on" else 0.0 for name in ("ar", "ma", "noise_slope")
    )
    drift = 0.0
    if terms["drift"] == "on":
        drift = pm.Normal("drift_standardised", 0, pt.sqrt(variance / given.drift_precision))
        pm.Deterministic("drift", scales.spread * drift / well.equilibrium.hours)

    first = well.candidates.slot.min()
    s, size = equilibrium_block.since_tau(well)[:, first:], well.time.size
    deviation, count = (s >= 0) * (y[first:] - mu - drift * s), size - first
    errors = pt.signal.convolve1d(deviation, _weights(d, ar, ma, count), mode="full")[:, :count]
    log_b = ((s >= 0) * _normal(errors, variance * pt.exp(2 * slope * s))).sum(axis=1)
    lags, fading = size - 1 - well.candidates.slot, pt.exp(-slope * np.linspace(0, 1, size))
    response = _weights(-d, -ma, -ar, size) * fading
    log_sd = 0.5 * pt.log(variance * pt.cumsum(response**2)[lags] / fading[lags] ** 2)
    return log_b + given.log_wander(log_sd, 0.0, equilibrium_block.log_ndtr)


def add_explicit_well(well: PreparedWell, d: Tensor) -> None:
    """Add a well's variables and its likelihood given ``d`` to the model in context."""
    if well.spec.transition != "step":
        raise InputError("The explicit model has only the step transition.")
    y, seen = pt.as_tensor(np.nan_to_num(well.y)), well.series.observed
    if (missing := np.flatnonzero(~seen)).size:
        start = np.interp(missing, np.flatnonzero(seen), well.y[seen])
        y = y[missing].set(pm.Flat("missing_standardised", shape=missing.size, initval=start))
    change_point("tau", well, _log_growth(well, y) + _log_equilibrium(well, y, d))
