"""The shape of a well's curve, with no model: which way it grows, and how far it has come."""

import numpy as np
from scipy.ndimage import median_filter

from t2cd_bayes.preparation.artefacts import noise_sd, resolution
from t2cd_bayes.preparation.series import Series

# An overshoot comes to rest between these shares of its peak, and stays within this of that level.
_OVERSHOOT, _AT_REST = (0.35, 0.9), 0.1
_SWING = 0.2


def smoothed(series: Series) -> np.ndarray:
    """A running median over a twenty-fifth of the readings, at every slot."""
    seen = series.observed
    value = series.value[seen]
    smooth = median_filter(value, max(3, value.size // 25 | 1), mode="nearest")
    return np.interp(np.arange(seen.size), np.flatnonzero(seen), smooth)


def direction(series: Series) -> float:
    """1 if the curve grows upwards, and -1 if downwards, as a capacitance does."""
    change = smoothed(series)
    change -= change[0]
    return 1.0 if change.max() >= -change.min() else -1.0


def share_of_rise(series: Series) -> np.ndarray:
    """The smoothed curve's height at each slot, as a share of its greatest rise."""
    height = direction(series) * smoothed(series)
    height -= height[: height.argmax() + 1].min()
    return np.round(height / max(height.max(), 1e-300), 9)


def is_steady(height: np.ndarray) -> bool:
    """Whether a `share_of_rise` climbs without swinging back, as a culture's does."""
    return bool((np.maximum.accumulate(height) - height).max() < _SWING)


def nearness_to_top(series: Series) -> np.ndarray:
    """As `share_of_rise`, unless the curve overshoots and comes to rest at a lower level.

    That level is then the top, and only after the peak.
    """
    height = share_of_rise(series)
    peak, rest = int(height.argmax()), np.median(height[-height.size // 4 :])
    arrived = peak + int(np.argmax(height[peak:] <= rest + _AT_REST / 2))
    resting = height[arrived:]
    overshoots = (
        _OVERSHOOT[0] < rest < _OVERSHOOT[1]
        and resting.size >= max(arrived - peak, 8)
        and resting[-resting.size // 4 :].mean()
        >= resting[: -resting.size // 2].mean() - _AT_REST / 2
        and not series.events
    )
    if not overshoots:
        return height
    return np.where(np.arange(height.size) > peak, 1 - np.abs(height - rest), 0.0)


def no_growth(value: np.ndarray) -> str | None:
    """Why the readings show no culture, if they do not."""
    smooth = median_filter(value, max(3, value.size // 40 | 1), mode="nearest")
    movement, start = np.ptp(smooth[1:-1]), np.median(value[:3])
    if np.mean(value == np.median(value)) > 0.9:
        return f"Nearly every reading is {np.median(value):g}"
    if movement < 6 * max(noise_sd(value), 0.87 * resolution(value)):
        return "The curve moves little more than its noise"
    # A modelled quantity, such as Rb, jumps between solutions when there is no barrier to model.
    low = np.abs(smooth).max() < 100 * resolution(value)
    tail, size = (0.01, movement / 5) if low else (0.03, movement / 3)
    if min(np.quantile(np.diff(value), [tail, 1 - tail]) * (-1, 1)) > size:
        return "The readings flicker as much as the curve moves"
    if np.abs(smooth).max() < 25 * resolution(value):
        return "The curve stays within the last digits of zero"
    # An impedance has a true zero, so a small change relative to its level is drift.
    late = np.median(value[-max(value.size // 4, 12) :])
    if value.min() > 0 and movement < 0.15 * start and late < 1.04 * start:
        return f"The curve never rises, and moves by only {movement / start:.0%} of its level"
    return None
