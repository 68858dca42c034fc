"""The shape of a well's curve, described once and with no model.

A culture's curve may open with a spike as the cells attach, climbs to a top, and then rests or
declines, perhaps with a step of its own. The top, settling, collapse, the events and
``no_growth`` all ask this one description.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtr

from t2cd_bayes.preparation.artefacts import MAD_TO_SD, noise_sd, resolution

# Shares of the curve's rise.
_SWING = 0.2
_AT_TOP = 0.95
# As a share of the readings.
_LARGE_RISE = 1 / 3
# In `Shape.rise_over_walk`. A smaller fall that rebounds is as likely any other trend.
_LARGE_FALL = 12.0
# A curve has levelled off if it reached its top this share of its hours ago.
_AGO = 0.3
# A culture has collapsed if it ends with under this share of its rise, or with under that share
# after it has lost half of the rise as quickly as it grew.
LEFT, LEFT_AFTER_A_FALL = 0.1, 0.35

# An opening spike is over within these hours, and within this share of the run.
_ATTACHING_HOURS, _ATTACHING_SHARE = 4.0, 0.2
# Its fall is at least this share of the growth that follows, and that growth this share of it.
_LEAST_SPIKE, _LEAST_REGROWTH = 0.25, 0.15
# In sds of the noise.
_CLEAR_MOVE = 8.0
# The rise's duration is counted between these shares of it.
_RISE_STARTS, _RISE_ENDS = 0.1, 0.97
# A quick move takes this share of the rise's duration.
_QUICKLY = 0.4
# A curve still grows if it ends near its top, and at over this share of its rise's mean rate, give
# or take this much. That is measured over this share of the rise's duration, and these readings.
_NEAR_TOP, _GROWING, _GROWING_SD = 0.85, 0.3, 0.04
_RECENT_SHARE, _LEAST_RECENT = 0.3, 6


def growth_sign(quantity: str) -> float:
    """Cells lower a capacitance, and raise all else that is measured of them."""
    return -1.0 if quantity == "C" else 1.0


def last_third(size: int) -> int:
    """The slot from which a curve is taken to be at rest, where its shape does not say."""
    return 2 * size // 3


def is_steady(height: np.ndarray) -> bool:
    """Whether a height, in shares of the rise, climbs without swinging back."""
    return bool((np.maximum.accumulate(height) - height).max() < _SWING)


@dataclass(frozen=True, eq=False)
class Shape:
    time: np.ndarray
    value: np.ndarray
    """NaN where a reading is missing."""

    def of(self, slots: slice) -> "Shape":
        return Shape(self.time[slots], self.value[slots])

    @cached_property
    def _seen(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.value))

    @cached_property
    def smooth(self) -> np.ndarray:
        """A running median over a twenty-fifth of the readings, at every slot."""
        value = self.value[self._seen]
        smooth = median_filter(value, max(3, value.size // 25 | 1), mode="nearest")
        return np.interp(np.arange(self.value.size), self._seen, smooth)

    @cached_property
    def direction(self) -> float:
        """1 if the curve grows upwards, and -1 if downwards, as a capacitance does."""
        change = self.smooth - self.smooth[0]
        return 1.0 if change.max() >= -change.min() else -1.0

    @cached_property
    def _climb(self) -> np.ndarray:
        """In the direction of growth, from the lowest point before the top."""
        climb = self.direction * self.smooth
        return climb - climb[: climb.argmax() + 1].min()

    @property
    def rise(self) -> float:
        return max(float(self._climb.max()), 1e-300)

    @property
    def is_large(self) -> bool:
        """Whether the rise is a good part of the readings, as no confluent culture's drift is."""
        return bool(self.rise > _LARGE_RISE * np.abs(self.smooth).max())

    @cached_property
    def height(self) -> np.ndarray:
        """At each slot, as a share of the rise."""
        return np.round(self._climb / self.rise, 9)

    @property
    def top(self) -> int:
        return int(self.height.argmax())

    def arrival(self, share: float = _AT_TOP) -> int:
        """The first slot at which the curve has made this share of its rise."""
        return int(np.argmax(self.height >= min(share, 1)))

    @property
    def has_levelled_off(self) -> bool:
        """Whether the curve reached its top a good while before its last reading."""
        return bool(self.time[-1] - self.time[self.arrival()] >= _AGO * np.ptp(self.time))

    @cached_property
    def climbs(self) -> bool:
        """Whether the curve grows as a culture does: steadily, up to its top.

        A fall, like a capacitance's, must swing half as much. Only a large one may then rebound.
        """
        before, after = self.height[: self.top + 1], self.height[self.top :]
        if self.direction > 0:
            return is_steady(before)
        if self.rise_over_walk < _LARGE_FALL:
            return is_steady(2 * self.height)
        return is_steady(2 * before) and is_steady(-2 * after) and bool(after.min() > _SWING)

    @cached_property
    def rests(self) -> bool:
        """Whether it `climbs`, and then stays or declines: it never rises again or goes under."""
        after = self.height[self.top :]
        return self.climbs and is_steady(-after) and bool(after.min() > -_SWING)

    @cached_property
    def duration(self) -> int:
        """Of the rise, in slots."""
        return max(self.arrival(_RISE_ENDS) - self.arrival(_RISE_STARTS), 1)

    def last_move(self, share: float) -> int:
        """The slot at which the curve last moved quickly by this ``share`` of its rise."""
        lag = int(np.clip(_QUICKLY * self.duration, 1, self.value.size - 1))
        moved = np.flatnonzero(np.abs(self.height[lag:] - self.height[:-lag]) > share)
        return int(moved.max(initial=0)) + (lag + 1) // 2

    @cached_property
    def grown(self) -> int:
        """The slot after the rise, whatever a small step adds later."""
        return self.arrival(0.9) + self.duration // 4

    @cached_property
    def plateau(self) -> int:
        """The slot after the rise and any deep fall from it."""
        return max(self.grown, self.last_move(_SWING) + self.duration // 4)

    @cached_property
    def growing(self) -> float:
        """The probability that the curve still grows at its last reading."""
        if not self.climbs or self.height[-1] < _NEAR_TOP:
            return 0.0
        recent = self._seen[self._seen >= self._seen[-1] - _RECENT_SHARE * self.duration]
        # The level can jump across a gap.
        gaps = np.flatnonzero(np.diff(recent) > _LEAST_RECENT)
        recent = self._seen[-max(recent.size - gaps.max(initial=-1) - 1, _LEAST_RECENT) :]
        mean_rate = (_RISE_ENDS - _RISE_STARTS) * self.rise / self.duration
        rate = self.direction * np.polyfit(recent, self.value[recent], 1)[0] / mean_rate
        # Over a few readings a random walk alone may seem to climb, or to have stopped.
        error = self._step_sd / np.sqrt(np.ptp(recent)) / mean_rate
        return round(float(ndtr((rate - _GROWING) / np.hypot(_GROWING_SD, error))), 6)

    @cached_property
    def _step_sd(self) -> float:
        steps = np.diff(self.value[self._seen]) / np.sqrt(np.diff(self._seen))
        # Differences of steps leave out the growth itself.
        step_sd = MAD_TO_SD * np.median(np.abs(np.diff(steps))) / np.sqrt(2)
        return max(step_sd, resolution(self.value[self._seen]) / 2, 1e-300)

    @property
    def rise_over_walk(self) -> float:
        """The rise, over how far a random walk with the curve's own steps goes to its top."""
        return self.rise / (self._step_sd * np.sqrt(max(self.arrival(), self.value.size / 2)))

    def opening_spike(self, sign: float = 1.0) -> int:
        """How many slots at the start are a spike, which falls back before the curve grows.

        Upside down it is a quick rise that overshoots, so the ``sign`` of growth must be given.
        """
        hours = min(_ATTACHING_HOURS, _ATTACHING_SHARE * np.ptp(self.time))
        early = self._seen[self.time[self._seen] <= self.time[0] + hours]
        value, smooth = sign * self.value, sign * self.smooth
        peak = early[value[early].argmax()]
        after = early[early >= peak]
        trough = after[smooth[after].argmin()]
        fall, growth = value[peak] - smooth[trough], smooth[trough:] - smooth[trough]
        rise = growth.max()
        is_spike = (
            min(fall, rise) > _CLEAR_MOVE * noise_sd(self.value[self._seen])
            and fall > _LEAST_SPIKE * rise
            and rise > _LEAST_REGROWTH * fall
            # The growth after it neither waits nor turns back.
            and np.median(growth[growth.size // 4 : growth.size // 2 + 1]) > rise / 4
            and is_steady(growth[: growth.argmax() + 1] / (1.5 * rise))
            and growth.min() > -_SWING * rise
            # From far below the trough, the first move is the growth and the second its overshoot.
            and smooth[trough] - value[early[0]] < fall / 2
        )
        return int(after[np.argmax(value[after] <= smooth[trough] + rise / 10)]) if is_spike else 0


def _median_curve(value: np.ndarray) -> np.ndarray:
    return median_filter(value, max(3, value.size // 40 | 1), mode="nearest")


def movement(value: np.ndarray) -> float:
    """How far the curve moves, apart from its noise and spikes."""
    return float(np.ptp(_median_curve(value)[1:-1]))


def no_signal(value: np.ndarray) -> str | None:
    """Why the readings measure nothing, if they do not: neither growth nor fluctuation."""
    if np.mean(value == np.median(value)) > 0.9:
        return f"Nearly every reading is {np.median(value):g}"
    if (count := np.unique(value).size) <= 3:
        return f"The readings take only {count} different values"
    return None


def no_growth(value: np.ndarray, faint: bool = False, sign: float = 1.0) -> str | None:
    """Why the readings show no growth, if they do not.

    A ``faint`` well moves far less than the others of its file. ``sign`` is that of growth.
    """
    moved, step = movement(value), resolution(value)
    if reason := no_signal(value):
        return reason
    if moved < 6 * max(noise_sd(value), 0.87 * step):
        return "The curve moves little more than its noise"
    # A modelled quantity, such as Rb, switches between solutions when there is no barrier to model.
    tail, size = (0.01, moved / 5) if moved < 100 * step else (0.03, moved / 3)
    if min(np.quantile(np.diff(value), [tail, 1 - tail]) * (-1, 1)) > size:
        return "The readings flicker as much as the curve moves"
    shape = Shape(np.arange(value.size), value)
    if shape.direction != sign and shape.climbs and not (shape.is_large or shape.has_levelled_off):
        return f"The curve only drifts {'down' if sign > 0 else 'up'}"
    if moved >= 25 * step and not faint:
        return None
    if is_steady(shape.height) and shape.has_levelled_off:
        return None
    if moved < 25 * step:
        return "The curve creeps through a few of its last digits"
    curve = _median_curve(value)
    if curve[-1] < curve.min() + moved / 4:
        return "The curve sinks, and moves far less than the other wells"
    return None
