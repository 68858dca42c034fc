"""Whether chains can be trusted. nutpie itself checks nothing."""

import numpy as np
from arviz_stats.base import array_stats

MAX_R_HAT, MIN_ESS, MAX_DIVERGING = 1.01, 400, 0.05


def r_hat_and_ess(*variables: np.ndarray) -> tuple[float, float]:
    """The worst rank-normalised R-hat and bulk effective size of arrays over (chain, draw)."""
    r_hat, ess = 1.0, float(variables[0].size)
    varying = [draws for draws in variables if np.ptp(draws) > 0]
    if varying:
        with np.errstate(invalid="ignore", divide="ignore"):
            # Folding two values about their median leaves a constant, whose R-hat is undefined.
            r_hat = max(
                np.fmax(*(array_stats.rhat(x, method=method) for method in ("rank", "z_scale")))
                for x in varying
            )
            ess = min(array_stats.ess(x, method="bulk") for x in varying)
    return float(r_hat), float(ess)


def converged(r_hat: float, ess: float, diverging: float) -> bool:
    return r_hat <= MAX_R_HAT and ess >= MIN_ESS and diverging <= MAX_DIVERGING
