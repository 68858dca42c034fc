"""Putting readings on another clock, without carrying a value into a gap."""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import median_filter

# In the clock's intervals: readings this far apart have no gap between them, and an hour this near
# a reading is that reading's.
ADJACENT, _SAME_SWEEP = 1.6, 0.5


def usual_spacing(clock: np.ndarray) -> np.ndarray:
    """The usual time between readings, about each of them."""
    steps = np.diff(clock)
    return median_filter(np.r_[steps[0], steps], 5, mode="mirror")


def common_clock(clocks: Iterable[np.ndarray]) -> np.ndarray:
    """The fullest of the ``clocks``, and any sweeps that only others have."""
    clock, *others = sorted(clocks, key=len, reverse=True)
    for hours in others:
        at = np.searchsorted(clock, hours).clip(1, clock.size - 1)
        away = np.minimum(abs(hours - clock[at - 1]), abs(hours - clock[at]))
        clock = np.union1d(clock, hours[away > 0.75 * usual_spacing(hours)])
    return clock


def value_at(
    hours: np.ndarray, read_at: np.ndarray, value: np.ndarray, clock: np.ndarray
) -> np.ndarray:
    """The readings at ``hours``, which may fall between two sweeps of ``clock``. NaN in a gap."""
    found, usual = np.full(hours.size, np.nan), np.interp(hours, clock, usual_spacing(clock))
    # Nothing is carried across the treatment.
    for wanted, own in ((hours <= 0, read_at <= 0), (hours > 0, read_at > 0)):
        if not own.any():
            continue
        at, read = hours[wanted], read_at[own]
        left = read[(np.searchsorted(read, at, "right") - 1).clip(0)]
        right = read[np.searchsorted(read, at).clip(max=read.size - 1)]
        between = (left < right) & (right - left <= ADJACENT * usual[wanted])
        nearest = np.where(abs(at - left) < abs(at - right), left, right)
        known = between | (abs(at - nearest) < _SAME_SWEEP * usual[wanted])
        estimate = np.interp(np.where(between, at, nearest), read, value[own])
        found[wanted] = np.where(known, estimate, np.nan)
    return found
