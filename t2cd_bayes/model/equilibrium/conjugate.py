"""The equilibrium's closed forms in mu, the drift and nu, for NumPy and PyTensor alike.

Everything is on the standardised scale, with mu measured from the well's late level and the drift
over the length of the run.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from t2cd_bayes.model.prepared.scales import Scales
from t2cd_bayes.specs import Specification


class Sums(NamedTuple):
    """The Gram matrix of the filtered readings, constant and time, and what goes with it."""

    y_y: Any
    y_one: Any
    one_one: Any
    y_time: Any
    one_time: Any
    time_time: Any
    log_det: Any
    readings: np.ndarray


@dataclass(frozen=True)
class ConjugatePrior:
    """nu^2 is inverse gamma. The precisions are in units of ``1 / nu^2``."""

    shape: float
    rate: float
    mu_precision: float
    drift_precision: float

    @classmethod
    def of(cls, spec: Specification, scales: Scales) -> "ConjugatePrior":
        given, noise = spec.hyperparameters, scales.late_noise
        nu, wider = given["nu"], spec.loosened("level")
        return cls(
            nu["shape"],
            nu["shape"] * (nu["scale"] * noise) ** 2,
            (noise / (wider * given["mu"]["sigma"])) ** 2,
            (noise / (wider * given["drift"]["sigma"] * scales.range)) ** 2,
        )


class Integral(NamedTuple):
    log_likelihood: Any
    shape: Any
    rate: Any
    """Of nu^2, given the readings."""
    drift: Any
    drift_precision: Any


def integrate(
    sums: Sums,
    prior: ConjugatePrior,
    *,
    mu: Any = None,
    drift: Any = None,
    nu: Any = None,
    xp: Any = np,
) -> Integral:
    """The log likelihood. A parameter left as None is integrated out."""
    squares, y_time, time_time = sums.y_y, sums.y_time, sums.time_time
    determinant, precision = 1.0, None
    if mu is None:
        level = sums.one_one + prior.mu_precision
        squares = squares - sums.y_one**2 / level
        y_time = y_time - sums.y_one * sums.one_time / level
        time_time = time_time - sums.one_time**2 / level
        determinant = level / prior.mu_precision
    else:
        squares = squares + mu * (mu * sums.one_one - 2 * sums.y_one)
        y_time = y_time - mu * sums.one_time
    if drift is None:
        precision = xp.maximum(time_time, 0) + prior.drift_precision
        drift, determinant = y_time / precision, determinant * precision / prior.drift_precision
        squares = squares - drift * y_time
    else:
        squares = squares + drift * (drift * time_time - 2 * y_time)
    shape, rate = prior.shape + sums.readings / 2, prior.rate + xp.maximum(squares, 0) / 2
    total = -0.5 * (xp.log(determinant) + sums.log_det + sums.readings * np.log(2 * np.pi))
    if nu is None:
        log_rate = xp.log(rate)
        constant = prior.shape * np.log(prior.rate) - special.gammaln(prior.shape)
        total = total + (constant + special.gammaln(shape)) - shape * log_rate
    else:
        total = total - sums.readings * xp.log(nu) - squares / (2 * nu**2)
    return Integral(total, shape, rate, drift, precision)
