"""One well as it is sampled: ``whole_well.py``, with most of its variables integrated out.

    before tau:   y_t = x_t'beta + u_t,    u_t = rho u_(t-1) + Normal(0, exp(v_t'theta))
    from tau on:  y_t = mu + drift s + bend(s) + x_t + Normal(0, instrument_sd^2),
                  (1 - B)^d x_t = e_t,     e_t ~ Normal(0, nu^2 exp(2 noise_slope s))

Given tau the regimes are independent, so each is a vector of log likelihoods over the dimension
``candidate``. The priors in the comments are those of ``models/ecis.toml``.
"""

from t2cd_bayes.model.blocks.change_point_block import change_point
from t2cd_bayes.model.blocks.equilibrium_block import averaged_equilibrium
from t2cd_bayes.model.blocks.growth_block import growth, noise_walk
from t2cd_bayes.model.blocks.variables import Tensor, prior
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def _add_growth(well: PreparedWell) -> Tensor:
    """beta, a second-order random walk, is integrated out by a Kalman filter."""
    trend_step = prior(well, "trend_step")  # LogNormal(log 0.03, 1.5), in sds of the readings
    rho = prior(well, "rho")  # Uniform(0, 1)
    noise_step = prior(well, "noise_step")  # HalfNormal(1)
    theta = noise_walk(well, step=noise_step)  # over noise_coefficient; its level is Normal(0, 1)
    return growth(well, step=trend_step, rho=rho, log_variance=theta)


def add_well(well: PreparedWell, d: Tensor | None = None) -> None:
    """Add the well to the PyMC model in context. Without ``d``, it is integrated out."""
    before = _add_growth(well) if well.grows else None

    # In the equilibrium nu and the level are conjugate, and the rest is integrated on a grid:
    #   d            Uniform(-0.5, 1.5)
    #   drift        Normal(0, 0.3) ranges a run, with probability 0.8
    #   noise_slope  Normal(0, 1), with probability 0.5
    #   bend         steps of 1 to 300 times nu, with probability 0.5
    after = averaged_equilibrium(well, d=d)

    # The change is sharp, or else anywhere on the curve's top, and is summed out. A series that
    # is all equilibrium has one candidate, its first reading.
    change_point("tau", well, after if before is None else before + after)
