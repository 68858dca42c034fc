"""One well as it is sampled: ``whole_well.py``, with most of its variables integrated out.

    before tau:   y_t = x_t'beta + u_t,    u_t = rho u_(t-1) + Normal(0, exp(v_t'theta))
    from tau on:  (1 - ar B)(1 - B)^d (y_t - mu - drift s) = (1 + ma B) e_t,
                  e_t ~ Normal(0, nu^2 exp(2 noise_slope s))

Given tau the regimes are independent, so each is a vector of log likelihoods over the dimension
``candidate``. The priors in the comments are those of ``models/ecis.toml``.
"""

from t2cd_bayes.model.blocks.change_point_block import change_point
from t2cd_bayes.model.blocks.equilibrium_block import averaged_equilibrium
from t2cd_bayes.model.blocks.growth_block import growth, noise_walk
from t2cd_bayes.model.blocks.variables import Tensor, prior
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def add_well(well: PreparedWell, d: Tensor | None = None) -> None:
    """Add the well to the PyMC model in context. Without ``d``, it is integrated out."""
    # Growth. beta, a second-order random walk, is integrated out by a Kalman filter.
    trend_step = prior(well, "trend_step")  # LogNormal(log 0.03, 1.5), in sds of the readings
    rho = prior(well, "rho")  # Uniform(0, 0.9)
    noise_step = prior(well, "noise_step")  # HalfNormal(1)
    theta = noise_walk(well, step=noise_step)  # over noise_coefficient; its level is Normal(0, 1)
    before = growth(well, step=trend_step, rho=rho, log_variance=theta)

    # Equilibrium. mu, nu and the drift are conjugate, and the rest is integrated on a grid:
    #   d            Uniform(-0.5, 1.5)
    #   drift        Normal(0, 0.3) ranges a run, with probability 0.8
    #   noise_slope  Normal(0, 1), with probability 0.5
    #   ar, ma       Uniform(0, 1) and Uniform(-1, 1); one or both with probability 0.2
    after = averaged_equilibrium(well, d=d)

    # Change point. tau favours the top of the curve, and is summed out of the readings' density.
    change_point("tau", well, before + after)
