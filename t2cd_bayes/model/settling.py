"""Has the well settled? The model gives any curve a tau, even one that is still rising."""

import numpy as np
from scipy.special import expit, logit, ndtr

from t2cd_bayes.model.conjugate import Sums
from t2cd_bayes.model.prepared import PreparedWell
from t2cd_bayes.preparation.rise import direction, share_of_rise

# In the well's ranges a run.
STILL_GROWING = 0.4
_PRIOR_DRIFT = 0.8
# An equilibrium shorter than this share of the run is judged by that much of the curve.
_BRIEF = 0.25


def growing_probability(well: PreparedWell, sums: Sums, slow: float) -> float:
    """That the equilibrium drifts on in the growth's direction, by over ``slow`` ranges a run.

    ``sums`` are the posterior draws'. It allows for a drift even if the specification does not.
    """
    drift = well.equilibrium.drift_evidence(sums)
    present = expit(drift["log_factor"] + logit(_PRIOR_DRIFT))
    drifting = present * ndtr((direction(well.series) * drift["mean"] - slow) / drift["sd"])
    # A few level readings at the end of a climb are no plateau yet.
    height = share_of_rise(well.series)
    climbing = height[-1] - height[-1 - int(_BRIEF * height.size)] > slow * _BRIEF
    brief = sums.readings < _BRIEF * well.series.observed.sum()
    return float(np.where(brief & climbing, 1.0, drifting).mean())
