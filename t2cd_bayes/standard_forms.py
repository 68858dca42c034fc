"""The priors' families, each as a location, a scale and a standard distribution.

They equal those of ``scipy.stats``, whose import would hold up every worker by half a second.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

_ROOT_2PI = np.sqrt(2 * np.pi)
# Zero itself has no lognormal density.
_ABOVE_ZERO = np.finfo(float).tiny


class StandardForm(NamedTuple):
    log_density: Callable[[np.ndarray], np.ndarray]
    """Between the ends."""
    quantile: Callable[[Any], Any]
    scale: float
    location: float = 0.0
    ends: tuple[float, float] = (0.0, np.inf)


def standard_form(family: str, arguments: tuple[float, ...]) -> StandardForm:
    a, b = arguments[0], arguments[-1]
    return {
        "uniform": StandardForm(np.zeros_like, np.asarray, b - a, a, (0.0, 1.0)),
        "normal": StandardForm(
            lambda z: -(z**2) / 2 - np.log(_ROOT_2PI), special.ndtri, b, a, (-np.inf, np.inf)
        ),
        "halfnormal": StandardForm(
            lambda z: 0.5 * np.log(2 / np.pi) - z**2 / 2, lambda p: special.ndtri((1 + p) / 2), a
        ),
        "lognormal": StandardForm(
            lambda z: -(np.log(z) ** 2) / (2 * b**2) - np.log(b * z * _ROOT_2PI),
            lambda p: np.exp(b * special.ndtri(p)),
            a,
            ends=(_ABOVE_ZERO, np.inf),
        ),
        "exponential": StandardForm(np.negative, lambda p: -special.log1p(-p), a),
        "gamma": StandardForm(
            lambda z: special.xlogy(a - 1, z) - z - special.gammaln(a),
            lambda p: special.gammaincinv(a, p),
            b,
        ),
        "beta": StandardForm(
            lambda z: special.xlog1py(b - 1, -z) + special.xlogy(a - 1, z) - special.betaln(a, b),
            lambda p: special.betaincinv(a, b, p),
            1.0,
            ends=(0.0, 1.0),
        ),
    }[family]
