"""One well as the paper writes it, with every variable. `Fit.build_model` returns it.

    before tau:   y_t = x_t'beta + u_t,    u_t = rho u_(t-1) + Normal(0, exp(v_t'theta))
    from tau on:  y_t = mu + drift s + bend(s) + x_t + Normal(0, instrument_sd^2),
                  (1 - ar B)(1 - B)^d x_t = (1 + ma B) e_t,
                  e_t ~ Normal(0, nu^2 exp(2 noise_slope s))

If the change is not ``sharp``, the curve just levels off. tau then lies anywhere on its top, and
the one description gives way to the other at a ``handover`` late on that top.

Everything is in the data's units. `fit` samples the same model with most of it integrated out, as
``well.py`` has it, so a fit's draws are this model's posterior.
"""

import numpy as np
import pymc as pm

from t2cd_bayes.model.blocks import well_priors
from t2cd_bayes.model.blocks.two_regimes import EquilibriumPart, GrowthPart, observe
from t2cd_bayes.model.blocks.variables import Tensor, in_double_precision, known, local_dim, prior
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def add_growth(well: PreparedWell, theta: Tensor) -> GrowthPart:
    splines, unit = well.growth, well.scales.sd
    trend_step = unit * prior(well, "trend_step")
    first_two = well_priors.trend_start(well)
    knots = local_dim("trend_coefficient", np.arange(splines.trend.size))
    beta = pm.AR("beta", rho=[2, -1], sigma=trend_step, init_dist=first_two, dims=knots)
    trend = splines.design @ beta
    if well.series.events:
        events = local_dim("event", np.arange(len(well.series.events)))
        jump = pm.Normal("jump", 0, unit * splines.jump_sd, dims=events)
        trend += jump @ splines.after_events
    rounding_variance = unit**2 * splines.constants[2]
    variance = pm.math.exp(splines.noise_design @ theta) + rounding_variance
    return GrowthPart(trend, variance, rho=prior(well, "rho"))


def add_equilibrium(well: PreparedWell, d: Tensor) -> EquilibriumPart:
    given, scales = well.equilibrium.prior, well.scales
    nu = well_priors.root_inverse_gamma("nu", given.shape, given.rate * scales.sd**2)
    mu = pm.Normal(
        "mu", scales.restore(np.array(scales.late_level)), nu / np.sqrt(given.mu_precision)
    )
    # An averaged term is an indicator times a size, such as drift = has_drift * drift_size.
    drift_sd = nu / np.sqrt(given.drift_precision) / well.equilibrium.hours
    drift = well_priors.term(well, "drift", lambda name: pm.Normal(name, 0, drift_sd))
    # The bend is a spline, whose coefficients' second differences have the sd bend * nu.
    bend = well_priors.term(well, "bend", lambda name: well_priors.bend_size(well, name))
    hinges = nu * bend * well_priors.bend_steps(well)
    noise_slope = well_priors.term(well, "noise_slope")
    ar = well_priors.term(well, "ar")
    ma = well_priors.term(well, "ma")
    # The whole file says about how large it is, or that there is none.
    instrument_sd = 0.0
    if of_file := well.series.instrument_sd:
        doubt = well.spec.hyperparameters["instrument"]["sigma"]
        instrument_sd = pm.LogNormal("instrument_sd", np.log(of_file), doubt)
    elif well.spec.instrument_sd:
        instrument_sd = known("instrument_sd", np.float64(0))
    return EquilibriumPart(d, mu, nu, drift, hinges, noise_slope, ar, ma, instrument_sd)


@in_double_precision()
def whole_well(well: PreparedWell) -> pm.Model:
    with pm.Model(model=None) as model:
        if well.grows:
            handover, width = well_priors.tau_prior(well)
            theta = well_priors.log_variance_walk(well, step=prior(well, "noise_step"))
            growth = add_growth(well, theta)
        else:
            handover, width, growth = well.time[0], 0.0, None
        equilibrium = add_equilibrium(well, d=prior(well, "d"))
        observe("value", well, handover, width, growth, equilibrium)
    return model
