"""Finding readings that are not the culture's: spikes, background and jolts."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

MAD_TO_SD = 1.4826
_NEIGHBOURHOOD = 41
_ZERO_RUN = 5


def resolution(value: np.ndarray) -> float:
    """The smallest difference between two readings: the rounding step, if they are rounded."""
    steps = np.diff(np.unique(value))
    return float(steps.min()) if steps.size else 0.0


def noise_sd(value: np.ndarray) -> float:
    """A robust sd of white noise on a smooth curve, from second differences."""
    return MAD_TO_SD * float(np.median(np.abs(np.diff(value, 2)))) / np.sqrt(6)


def _local_sd(deviations: np.ndarray, value: np.ndarray) -> np.ndarray:
    """A running robust sd, kept above the rounding step and a share of the whole run's."""
    size = MAD_TO_SD * np.abs(deviations)
    floor = max(resolution(value), 0.3 * float(np.median(size)), 1e-12)
    return np.maximum(median_filter(size, _NEIGHBOURHOOD, mode="mirror"), floor)


def _excess(value: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Each step between readings, less the local slope, and scaled to a step of one slot."""
    spans, steps = np.diff(slots), np.diff(value)
    return (steps - spans * median_filter(steps / spans, 7, mode="mirror")) / np.sqrt(spans)


def surprises(value: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Each step between readings, less the local slope, in units of the local steps' sd."""
    slopes = np.diff(value) / np.diff(slots)
    # Differences of steps ignore a smooth rise, and unlike the excess are never zero by design.
    rough = np.diff(slopes, prepend=slopes[1]) / np.sqrt(2)
    return _excess(value, slots) / _local_sd(rough, value)


def suddenness(value: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """As `surprises`, without their signs, and not misled where the noise changes its size.

    There a running median of the steps' sizes follows the quieter side, and their mean does not.
    """
    size = np.abs(_excess(value, slots))
    total = _NEIGHBOURHOOD * uniform_filter1d(size, _NEIGHBOURHOOD, mode="mirror")
    sd = np.sqrt(np.pi / 2) * (total - size) / (_NEIGHBOURHOOD - 1)
    return size / np.maximum(sd, max(resolution(value) / 2, 1e-12))


def spikes(value: np.ndarray, slots: np.ndarray, threshold: float) -> np.ndarray:
    """Mark single readings that the series leaps to and straight back from."""
    before, after = np.diff(slots)[:-1], np.diff(slots)[1:]
    off_line = value[1:-1] - (after * value[:-2] + before * value[2:]) / (before + after)
    off_line /= np.sqrt(2 * before * after / (before + after))
    step = surprises(value, slots)
    into, out = np.abs(step[:-1]), np.abs(step[1:])
    returns = (step[:-1] * step[1:] < 0) & (np.minimum(into, out) > 0.4 * np.maximum(into, out))
    marked = np.zeros(value.size, dtype=bool)
    marked[1:-1] = returns & (np.abs(off_line) > threshold * _local_sd(off_line, value))
    # A sound reading between two spikes looks like a spike itself.
    marked[1:-1] &= ~(marked[:-2] & marked[2:])
    # The last reading has no way back. The first is left alone: growth can start that fast.
    marked[-1] = abs(step[-1]) > threshold and not marked[-2]
    return marked


def ceiling(value: np.ndarray) -> int:
    """How many readings at the end stay at exactly the highest value, which noise would not."""
    count = int(np.argmin(value[::-1] == value.max()))
    before = value[: value.size - count][-20:]
    stuck = count > _ZERO_RUN and before.size > 3 and noise_sd(before) > 2 * resolution(value)
    return count if stuck else 0


def at_ceiling(value: np.ndarray) -> np.ndarray:
    """As `ceiling`, but marks such readings wherever they lie."""
    top = value == value.max(initial=-np.inf)
    stays = top.size >= 3 and np.convolve(top, np.ones(3), "valid").max() == 3
    noisy = stays and (~top).sum() > 3 and noise_sd(value[~top]) > 2 * resolution(value)
    return top & noisy


def background(time: np.ndarray, value: np.ndarray) -> int:
    """How many readings at the start are background or a run of exact zeros."""
    zero = value == 0
    start = int(np.argmin(zero))
    # Modelled quantities flicker just above zero before a barrier forms.
    risen = median_filter(np.abs(value), 9, mode="mirror") > 0.5 * np.quantile(np.abs(value), 0.9)
    early = zero[: int(np.argmax(risen))]
    if early.size >= _ZERO_RUN:
        runs = np.flatnonzero(np.convolve(early, np.ones(_ZERO_RUN), "valid") == _ZERO_RUN)
        # Readings that are rounded about zero leave it, on either side, and come back.
        if runs.size and value[: runs[-1]].min(initial=0) * value[: runs[-1]].max(initial=0) >= 0:
            start = max(start, int(runs[-1]) + _ZERO_RUN)
    # xCELLigence repeats its background reading seconds later, before cells are added.
    if 0 < start < time.size - 1 and time[start] - time[start - 1] < 0.2 * np.median(np.diff(time)):
        start += 1
    return start
