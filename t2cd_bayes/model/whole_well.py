"""One well as the paper writes it, with every variable. `Fit.build_model` returns it.

    before tau:   y_t = x_t'beta + u_t,    u_t = rho u_(t-1) + Normal(0, exp(v_t'theta))
    from tau on:  (1 - ar B)(1 - B)^d (y_t - mu - drift s) = (1 + ma B) e_t,
                  e_t ~ Normal(0, nu^2 exp(2 noise_slope s))

Everything is in the data's units. `fit` samples the same model with most of it integrated out, as
``well.py`` has it, so a fit's draws are this model's posterior.
"""

import numpy as np
import pymc as pm

from t2cd_bayes.model.blocks import well_priors
from t2cd_bayes.model.blocks.two_regimes import EquilibriumPart, GrowthPart, observe
from t2cd_bayes.model.blocks.variables import Tensor, in_double_precision, local_dim, prior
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
    noise_slope = well_priors.term(well, "noise_slope")
    ar = well_priors.term(well, "ar")
    ma = well_priors.term(well, "ma")
    return EquilibriumPart(d, mu, nu, drift, noise_slope, ar, ma)


@in_double_precision()
def whole_well(well: PreparedWell) -> pm.Model:
    with pm.Model(model=None) as model:
        tau, width = well_priors.change_point(well)
        theta = well_priors.log_variance_walk(well, step=prior(well, "noise_step"))
        growth = add_growth(well, theta)
        equilibrium = add_equilibrium(well, d=prior(well, "d"))
        observe("value", well, tau, width, growth, equilibrium)
    return model
