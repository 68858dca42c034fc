"""The prior that growth ends near the top of the curve."""

from collections.abc import Mapping

import numpy as np
from scipy.special import log_ndtr, ndtr

from t2cd_bayes.preparation.artefacts import suddenness
from t2cd_bayes.preparation.series import DEFAULT_TAU_SHARES, Series

# In local sds.
_ORDINARY_STEP = 2.8


def _log_near_top(series: Series, top: Mapping[str, float], last: int) -> np.ndarray:
    """On real wells either regime can mimic the other, and gains a little with every reading.

    So the floor falls with the readings that lie between a candidate and the top. It is there for
    trends that end anywhere, and a steady climb is none of those: before such a curve first nears
    its top, every reading counts ``steady`` times against a candidate.
    """
    shape = series.shape
    height, climb = shape.nearness_to_top(may_overshoot=not series.events), shape.height
    scores = (height - top["height"]) / top["softness"]
    away = np.cumsum(ndtr(-scores) * series.observed)
    floor = np.log(top["floor"]) - top["decay"] * np.abs(away - away[height.argmax()])
    near = log_ndtr(scores)
    arrival = shape.arrival(top["height"])
    # A curve that gets there only at its end, or after the candidates, may just be drifting.
    if shape.climbs and arrival <= min(last, DEFAULT_TAU_SHARES[1] * climb.size):
        below = ndtr((top["height"] - climb) / top["softness"]) * series.observed
        short = top["decay"] * np.cumsum(below[:arrival][::-1])[::-1]
        floor[:arrival] += (top["steady"] - 1) * (np.log(top["floor"]) - short)
        near[:arrival] -= (top["steady"] - 1) * short
    return np.logaddexp(floor, near)


def _log_not_sudden(series: Series, most: float) -> np.ndarray:
    """The equilibrium starts at a level of its own, so the step onto tau costs nothing.

    A sudden one would then draw all of tau's mass to itself. This charges it as any other step.
    """
    seen = np.flatnonzero(series.observed)
    cost = np.clip((suddenness(series.value[seen], seen) ** 2 - _ORDINARY_STEP**2) / 2, 0, most)
    # Rounded, so that the data's units change no draw.
    return -np.r_[0, cost.round(4), 0][np.searchsorted(seen, np.arange(series.time.size))]


def log_top(series: Series, top: Mapping[str, float], slots: np.ndarray) -> np.ndarray:
    """The log factor for a change point at each of ``slots``."""
    return (_log_near_top(series, top, slots[-1]) + _log_not_sudden(series, top["jump"]))[slots]
