"""Has the well settled? The model gives any curve a tau, even one that is still rising."""

import numpy as np
from scipy.special import expit, logit, ndtr

from t2cd_bayes.model.conjugate import Sums
from t2cd_bayes.model.prepared import PreparedWell
from t2cd_bayes.preparation.rise import direction

# In the well's ranges a run.
STILL_GROWING = 0.4
_PRIOR_DRIFT = 0.8


def growing_probability(well: PreparedWell, sums: Sums, slow: float) -> float:
    """That the equilibrium drifts on in the growth's direction, by over ``slow`` ranges a run.

    ``sums`` are the posterior draws'. It allows for a drift even if the specification does not.
    """
    drift = well.equilibrium.drift_evidence(sums)
    present = expit(drift["log_factor"] + logit(_PRIOR_DRIFT))
    return float(
        np.mean(present * ndtr((direction(well.series) * drift["mean"] - slow) / drift["sd"]))
    )
