"""The growth as PyMC building blocks."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.ops import TrendFilter
from t2cd_bayes.model.blocks.regimes import Regime, as_regime
from t2cd_bayes.model.blocks.variables import (
    UNCOMPILED,
    Tensor,
    as_data,
    checked,
    in_double_precision,
    in_template,
    local_dim,
    prior,
    scalar,
)
from t2cd_bayes.model.growth.growth_regime import Growth
from t2cd_bayes.model.growth.noise_walk import rough_log_variance, share_in_growth, walk_coordinates
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def _growth_of(well: PreparedWell) -> Growth:
    if not checked(well).grows:
        raise InputError(
            f"The model {well.spec.name} has no growth. Give change_point the equilibrium alone."
        )
    return well.growth


@in_double_precision()
def noise_walk(well: PreparedWell, *, step: Any = None) -> Tensor:
    """Spline coefficients of the growth noise's log variance: a random walk with sd ``step``.

    Their mean is set by the specification's ``noise_level``. Adds ``noise_level`` and
    ``theta_standardised`` to the model, and the variables behind them.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    step : tensor or float, optional
        By default a variable with the specification's prior.

    Returns
    -------
    tensor
        theta, for ``log_variance`` in `growth`.
    """
    rising = _growth_of(well)
    step = prior(well, "noise_step") if step is None else scalar(step, "step")
    in_growth = share_in_growth(rising, np.exp(well.candidates.log_prior)) ** 2
    walk = walk_coordinates(rising, in_growth, rough_log_variance(rising))
    basis, shift, information, pull, given = as_data(walk.arrays(rising))
    reference, level = given[0], given[1]
    # Whatever `information` and `pull` are, this makes the increments Normal(0, step).
    tightening = pt.sqrt(1 + information * step**2)
    sd = step / tightening
    increments = sd * (pm.Normal("noise_walk_raw", -sd * pull, tightening) + sd * pull)
    moved = (shift * increments).sum()
    if not well.spec.priors["noise_level"].fixed:
        level = pm.Normal("noise_level_raw", level - moved, given[2])
    pm.Deterministic("noise_level", level + moved)
    theta = 2 * (reference + level) + (basis * increments).sum(axis=1)
    dim = local_dim("noise_coefficient", np.arange(rising.noise.size))
    return pm.Deterministic("theta_standardised", theta, dims=dim)


def growth(
    well: PreparedWell, *, step: Any = None, rho: Any = None, log_variance: Any = None
) -> Tensor:
    """The log likelihood of the readings before each candidate, with the spline integrated out.

    The model is ``y_t = x_t'beta + u_t``, with ``u_t = rho u_(t-1) + Normal(0, exp(v_t'theta))``. A
    parameter that is left out is added to the model with the specification's prior.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    step : tensor or float, optional
        The standardised sd of beta's second-order random walk.
    rho : tensor or float, optional
        The noise's autocorrelation.
    log_variance : tensor or float, optional
        theta: one number, or one for each of ``well.noise_times``.

    Returns
    -------
    tensor
        One log likelihood for each of ``well.tau``.
    """
    rising = _growth_of(well)
    step = prior(well, "trend_step") if step is None else scalar(step, "step")
    rho = prior(well, "rho") if rho is None else scalar(rho, "rho")
    theta = noise_walk(well) if log_variance is None else pt.as_tensor(log_variance)
    if not theta.ndim:
        theta = pt.full(rising.noise.size, theta)
    size = rising.noise.size
    # A template serves wells with any number of coefficients.
    if log_variance is not None and not in_template():
        if tuple(theta.shape.eval(mode=UNCOMPILED)) != (size,):
            raise InputError(f"log_variance takes one number, or {size} for this well.")
        # pm.set_data could change its length later.
        theta = pt.specify_shape(theta, size)
    inputs = {"trend_step": step, "rho": rho, "theta_standardised": theta.astype("float64")}
    regime = Regime("growth", rising.in_units, rising.draw_trend, rising.draw_prior_trend)
    return as_regime(TrendFilter()(*inputs.values(), *as_data(rising.arrays()))[0], inputs, regime)


def sum_before(well: PreparedWell, log_density: Any) -> Tensor:
    """A growth of your own: for each candidate, the sum of ``log_density`` before it.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    log_density : tensor
        One entry for each of ``well.time``. Missing readings do not count.

    Returns
    -------
    tensor
        One log likelihood for each of ``well.tau``.
    """
    seen = _growth_of(well).series.observed
    terms = pt.where(seen, log_density, 0.0)
    if well.spec.transition == "step":
        return pt.cumsum(terms)[well.candidates.slot - 1]
    return (1 - well.candidates.weights(seen.size)) @ terms
