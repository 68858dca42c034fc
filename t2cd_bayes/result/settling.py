"""Has the well settled? The model gives any curve a tau, even one that still rises or dies."""

import numpy as np
from scipy.special import expit, logit, ndtr

from t2cd_bayes.model.equilibrium.conjugate import Sums
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation.rise import direction, is_steady, share_of_rise

# In the well's ranges a run.
STILL_GROWING = 0.4
_PRIOR_DRIFT = 0.8
# An equilibrium shorter than this share of the run is judged by that much of the curve.
_BRIEF = 0.25
# A collapse leaves under this share of the rise, or takes this share in a tenth of the run.
_LEFT, _LOST = 0.1, 0.5


def growing_probability(well: PreparedWell, sums: Sums, slow: float) -> float:
    """That the equilibrium drifts on in the growth's direction, by over ``slow`` ranges a run.

    ``sums`` are the posterior draws'. It allows for a drift even if the specification does not.
    """
    height = share_of_rise(well.series)
    # A fall is growth only if it has been steady from the start, as a capacitance's is.
    if direction(well.series) < 0 and not is_steady(height):
        return 0.0
    drift = well.equilibrium.drift_evidence(sums)
    present = expit(drift["log_factor"] + logit(_PRIOR_DRIFT))
    drifting = present * ndtr((direction(well.series) * drift["mean"] - slow) / drift["sd"])
    # A few level readings at the end of a climb are no plateau yet.
    climbing = height[-1] - height[-1 - int(_BRIEF * height.size)] > slow * _BRIEF
    brief = sums.readings < _BRIEF * well.series.observed.sum()
    return float(np.where(brief & climbing, 1.0, drifting).mean())


def collapse_probability(well: PreparedWell, tau: np.ndarray) -> float:
    """That the culture collapses after tau, or has fallen back to its bare electrode by the end."""
    height, span = share_of_rise(well.series), max(1, well.time.size // 10)
    if not is_steady(height[: height.argmax() + 1]):
        return 0.0
    if -2 * _LEFT < height[-1] < _LEFT:
        return 1.0
    slots, fall = (
        np.searchsorted(well.time, tau),
        np.r_[height[:-span] - height[span:], np.zeros(span)],
    )
    sudden = np.maximum.accumulate(fall[::-1])[::-1][slots] > _LOST
    return float(
        np.mean((height[slots] > _LOST) & (height[-1] < np.where(sudden, 1 - _LOST, _LEFT)))
    )
