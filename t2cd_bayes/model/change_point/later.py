"""Whether a change point is a settling, or only says that the well settles later.

The model gives any curve a tau, even one that still rises. So one rule follows: a well has settled
at tau unless its curve climbs on after it. One that has not is censored at its last reading.
"""

import numpy as np
from scipy.special import expit, ndtr

from t2cd_bayes.preparation.artefacts import noise_sd
from t2cd_bayes.preparation.series import Series
from t2cd_bayes.specs import Specification

LEAST_AFTER = 6
# A climb is faster than this many rises of the curve a run, give or take this much.
_CLIMBING, _SOFTNESS = 0.4, 0.06
# It is measured over this last share of the run, which must end near the top of the curve.
_RECENT, _AT_ITS_TOP = 0.25, 0.85
# That such a climb goes on after tau, before the readings from tau on are seen.
_ODDS = 4.0
_BEYOND = 0.15


def hours_beyond(series: Series, spec: Specification) -> float:
    """For how many hours after the last reading a censored well's probability stands."""
    share = spec.hyperparameters.get("later", {"share": _BEYOND})["share"]
    return share * float(series.time[-1] - series.time[0])


def later_shares(series: Series, slots: np.ndarray) -> np.ndarray:
    """For a change point at each of ``slots``, the probability that the well has not settled."""
    shape, size, later = series.shape, series.time.size, np.zeros(slots.size)
    recent = size - max(int(_RECENT * size), LEAST_AFTER)
    lately = shape.rates(np.array([recent]))
    if shape.climbs and lately[0] < 0:
        # It is past its top.
        return later
    if shape.climbs and shape.height[-1] > _AT_ITS_TOP:
        starts = np.maximum(slots, recent)
        since_tau = shape.rates(starts)
        # Over a few readings a random walk alone may seem to climb, or to have stopped.
        last = series.value[series.observed][recent - size - LEAST_AFTER :]
        step = np.sqrt(3) * noise_sd(last) / np.ptp(shape.smooth)
        variance = _SOFTNESS**2 + (step * size) ** 2 / (size - starts)
        goes_on = expit(np.log(_ODDS) + _CLIMBING * (since_tau - _CLIMBING / 2) / variance)
        later = (ndtr((lately - _CLIMBING) / _SOFTNESS) * goes_on).round(6)
    # No candidate can follow this one, so it stands for all the hours after it.
    after = np.cumsum(series.observed[::-1])[::-1]
    return np.where(after[np.minimum(slots + 1, size - 1)] < LEAST_AFTER, 1.0, later)
