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
from t2cd_bayes.model.blocks.regimes import Regime, as_regime
from t2cd_bayes.model.blocks.variables import Tensor, in_data_units, prior, scalar
from t2cd_bayes.model.equilibrium.equilibrium_regime import SHAPE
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


def _log_growth(well: PreparedWell, y: Tensor, stand_in: Tensor) -> Tensor:
    rising = well.growth
    step, rho, theta = prior(well, "trend_step"), prior(well, "rho"), noise_walk(well)
    first = np.array([[1, 0], [1, 1]]) * rising.constants[:2]
    start = pm.MvNormal.dist(np.zeros(2), chol=first)
    beta = pm.AR("beta_standardised", [2, -1], step, init_dist=start, shape=rising.trend.size)
    inputs = {"trend_step": step, "rho": rho, "theta_standardised": theta}
    inputs["beta"] = in_data_units(pm.Deterministic("beta", well.scales.restore(beta)))
    noise = y[: rising.reach] - rising.design @ beta
    if events := len(well.series.events):
        jump = pm.Normal("jump_standardised", 0, rising.jump_sd, shape=events)
        noise, inputs["jump"] = noise - jump @ rising.after_events, well.scales.sd * jump
    fresh = noise - rho * pt.concatenate([[0.0], noise[:-1]])
    variance = pt.exp(rising.noise_design @ theta) + rising.constants[2]
    log_likelihood = pt.cumsum(_normal(fresh, variance))[well.candidates.slot - 1] - stand_in
    regime = Regime("growth", lambda values: values | rising.in_units(values))
    return as_regime(log_likelihood, inputs, regime)


def _log_equilibrium(well: PreparedWell, y: Tensor, d: Tensor) -> Tensor:
    given, scales, terms = well.equilibrium.prior, well.scales, well.spec.terms
    variance = pm.InverseGamma("nu2_standardised", given.shape, given.rate)
    mu = pm.Normal("mu_standardised", scales.late_level, pt.sqrt(variance / given.mu_precision))
    in_data_units(pm.Deterministic("mu", scales.restore(mu)))
    in_data_units(pm.Deterministic("nu", scales.sd * pt.sqrt(variance)))
    shape = {name: prior(well, name) if terms[name] == "on" else 0.0 for name in SHAPE[1:]}
    ar, ma, slope = shape.values()
    drift = 0.0
    if terms["drift"] == "on":
        drift = pm.Normal("drift_standardised", 0, pt.sqrt(variance / given.drift_precision))
        in_data_units(pm.Deterministic("drift", scales.sd * drift / well.equilibrium.hours))

    first = well.candidates.slot.min()
    s, size = equilibrium_block.since_tau(well)[:, first:], well.time.size
    deviation, count = (s >= 0) * (y[first:] - mu - drift * s), size - first
    errors = pt.signal.convolve1d(deviation, _weights(d, ar, ma, count), mode="full")[:, :count]
    log_b = ((s >= 0) * _normal(errors, variance * pt.exp(2 * slope * s))).sum(axis=1)
    lags, fading = size - 1 - well.candidates.slot, pt.exp(-slope * np.linspace(0, 1, size))
    response = _weights(-d, -ma, -ar, size) * fading
    log_sd = 0.5 * pt.log(variance * pt.cumsum(response**2)[lags] / fading[lags] ** 2)
    inputs = shape | {"d": d, "mu": mu - scales.late_level, "nu": variance**0.5, "drift": drift}
    return as_regime(
        log_b + given.log_wander(log_sd, 0.0, equilibrium_block.log_ndtr),
        {name: scalar(x, name) for name, x in inputs.items()},
        Regime("equilibrium", well.equilibrium.in_units),
    )


def add_explicit_well(well: PreparedWell, d: Tensor) -> None:
    """Add a well's variables and its likelihood given ``d`` to the model in context."""
    if well.spec.transition != "step":
        raise InputError("The explicit model has only the step transition.")
    y, seen, stand_in = pt.as_tensor(np.nan_to_num(well.y)), well.series.observed, 0.0
    if (missing := np.flatnonzero(~seen)).size:
        # The regimes give a missing reading its density, so this one is taken out again.
        near = np.interp(missing, np.flatnonzero(seen), well.y[seen])
        filled = pm.Normal("missing_standardised", near, 1)
        y, stand_in = y[missing].set(filled), _normal(filled - near, 1.0).sum()
    change_point("tau", well, _log_growth(well, y, stand_in) + _log_equilibrium(well, y, d))
