"""Has the well collapsed? The model gives any curve a tau, even one that dies."""

import numpy as np

from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation.shape import is_steady

# A collapse leaves under this share of the rise, or takes this share in a tenth of the run.
_LEFT, _LOST = 0.1, 0.5


def collapse_probability(well: PreparedWell, tau: np.ndarray) -> float:
    """That the culture collapses after tau, or has fallen back to its bare electrode by the end."""
    height, span = well.series.shape.height, max(1, well.time.size // 10)
    fallen = height[height.argmax() :]
    # No culture falls far below its bare electrode.
    if not is_steady(height[: height.argmax() + 1]) or fallen.min() < -_LOST:
        return 0.0
    on_electrode = fallen.min() > -_LEFT and height[-span:].max() < _LEFT
    if well.series.shape.direction > 0 and is_steady(-fallen) and on_electrode:
        return 1.0
    slots, fall = (
        np.searchsorted(well.time, tau),
        np.r_[height[:-span] - height[span:], np.zeros(span)],
    )
    sudden = np.maximum.accumulate(fall[::-1])[::-1][slots] > _LOST
    return float(
        np.mean((height[slots] > _LOST) & (height[-1] < np.where(sudden, 1 - _LOST, _LEFT)))
    )
