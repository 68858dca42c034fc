"""The shape of a well's curve, with no model: which way it grows, and how far it has come."""

import numpy as np
from scipy.ndimage import median_filter

from t2cd_bayes.preparation.artefacts import noise_sd, resolution
from t2cd_bayes.preparation.series import Series

# An overshoot comes to rest between these shares of its peak, and stays within this of that level.
_OVERSHOOT, _AT_REST = (0.35, 0.9), 0.1
_SWING = 0.2
# A curve has levelled off if it came within this share of its top this share of its time ago.
_TOP, _AGO = 0.95, 0.3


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


def climbs(series: Series) -> bool:
    """Whether the curve grows as a culture does: steadily, up to its top.

    A fall counts only if it hardly ever swings back, like a capacitance.
    """
    height = share_of_rise(series)
    if direction(series) > 0:
        return is_steady(height[: height.argmax() + 1])
    return is_steady(2 * height)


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


def _median_curve(value: np.ndarray) -> np.ndarray:
    return median_filter(value, max(3, value.size // 40 | 1), mode="nearest")


def movement(value: np.ndarray) -> float:
    """How far the curve moves, apart from its noise and spikes."""
    return float(np.ptp(_median_curve(value)[1:-1]))


def has_levelled_off(time: np.ndarray, value: np.ndarray) -> bool:
    """Whether the curve reached its top a good while before its last reading."""
    height = share_of_rise(Series(time, value))
    return bool(time[-1] - time[np.argmax(height >= _TOP)] >= _AGO * (time[-1] - time[0]))


def no_growth(value: np.ndarray, faint: bool = False) -> str | None:
    """Why the readings show no culture, if they do not. No rule looks at their level.

    A ``faint`` well moves far less than the others of its file.
    """
    moved, step = movement(value), resolution(value)
    if np.mean(value == np.median(value)) > 0.9:
        return f"Nearly every reading is {np.median(value):g}"
    if moved < 6 * max(noise_sd(value), 0.87 * step):
        return "The curve moves little more than its noise"
    # A modelled quantity, such as Rb, switches between solutions when there is no barrier to model.
    tail, size = (0.01, moved / 5) if moved < 100 * step else (0.03, moved / 3)
    if min(np.quantile(np.diff(value), [tail, 1 - tail]) * (-1, 1)) > size:
        return "The readings flicker as much as the curve moves"
    if moved >= 25 * step and not faint:
        return None
    slots = np.arange(value.size)
    steady = is_steady(share_of_rise(Series(slots, value)))
    if steady and has_levelled_off(slots, value):
        return None
    if moved < 25 * step:
        return "The curve creeps through a few of its last digits"
    curve = _median_curve(value)
    if curve[-1] < curve.min() + moved / 4:
        return "The curve sinks, and moves far less than the other wells"
    return None
