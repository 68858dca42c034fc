"""What happens to a well and is neither growth nor memory: a step, a few noisy hours, or a cycle.

Noisy hours are left out. A step or a cycle has a known form, so it is fitted and taken out.
"""

import numpy as np
import scipy
from scipy.ndimage import find_objects, label, median_filter, uniform_filter1d

from t2cd_bayes.model.kernels.fractional import fractional_weights
from t2cd_bayes.preparation.artefacts import MAD_TO_SD, resolution, suddenness, surprises
from t2cd_bayes.preparation.spectrum import SLOWEST, filled, rough_d

# With fewer readings than this, none of them can be told from chance.
LEAST_READINGS = 40
# A step is this many local sds. The sd on one side of it is that of this many readings, and
# those next to a lone one move by less than this share of it.
_SUDDEN, _SIDE, _BESIDE_A_STEP = 6.0, 15, 1 / 3
# A surge is such a step, over about this many readings.
_SURGE_READINGS = 5
# In noisy hours, the typical step is this many times that of the hours before and around them. They
# take at most this share of the plateau, and follow at least this many calm readings.
_NOISY, _MOST_NOISY, _LEAST_CALM = 2.2, 0.25, 11
# The evidence for them is this many nats beyond the log of the number of readings. No reading gives
# more than that many, so that one large step is no burst.
_NOISY_NATS, _MOST_NATS = 10.0, 3.0
# Noise has leapt if that gains this many nats on a steady change, and it stays this many times up.
# The calm before it takes at least this share of the readings.
_LEAP_NATS, _STAYS, _LEAST_USUAL = 4.0, 1.7, 0.2
# A brief burst takes this share of the readings. Those beside it are alike if this many on each
# side differ in their noise by less than this factor.
_BRIEF, _BESIDE, _ALIKE = 0.07, 30, 1.8
# A cycle stands this far above the spectrum around it, beyond the log of the number of readings.
# By chance that happens in about one series in a thousand.
_CYCLE_POWER = 9.0
# A slower cycle cannot be told from the level's bend, and is left to it.
_FEWEST_CYCLES = 3.7
# Each third of the readings holds at least this share of it.
_LEAST_IN_A_THIRD = 0.15
# The fundamental, and the overtones of a cycle that is no sine.
_MOST_SINES = 5


def sudden_steps(value: np.ndarray) -> np.ndarray:
    """The slots that the readings leap to."""
    seen = np.flatnonzero(np.isfinite(value))
    score = np.minimum(np.abs(surprises(value[seen], seen)), suddenness(value[seen], seen))
    return seen[1:][score > _SUDDEN]


def _stands_alone(steps: np.ndarray, at: int) -> bool:
    """Whether a step is far larger than the noise on either side, and no part of a quick rise."""
    sides = [x for x in (steps[:at][-_SIDE:], steps[at + 1 :][:_SIDE]) if x.size > 1]
    sd = max(MAD_TO_SD * np.median(np.abs(np.diff(x))) / np.sqrt(2) for x in sides)
    near = steps[max(at - _SIDE // 3, 0) : at + _SIDE // 3 + 1]
    excess = steps[at] - np.median(near)
    beside = np.delete(steps[at - 1 : at + 2], 1) - np.median(near)
    return bool(abs(excess) > _SUDDEN * sd and (beside / excess).max() < _BESIDE_A_STEP)


def lone_steps(value: np.ndarray) -> np.ndarray:
    """The `sudden_steps` that are neither the growth nor the end of its noise."""
    seen, slots = np.flatnonzero(np.isfinite(value)), sudden_steps(value)
    steps = np.diff(value[seen]) / np.diff(seen)
    # A step across a gap may be an event's, which the growth has a jump for.
    slots = slots[np.isfinite(value[slots - 1]) & (slots > seen[1])]
    return slots[[_stands_alone(steps, at) for at in np.searchsorted(seen, slots) - 1]]


def surges(value: np.ndarray) -> np.ndarray:
    """Marks the slots of steps that are spread over several readings."""
    seen, marked = np.flatnonzero(np.isfinite(value)), np.zeros(value.size, bool)
    steps = np.diff(value[seen], prepend=value[seen[0]]) / np.diff(seen, prepend=-1)
    moves = uniform_filter1d(steps, _SURGE_READINGS, mode="mirror")
    size = np.abs(moves - median_filter(moves, max(seen.size // 6, 31) | 1, mode="mirror"))
    sd = MAD_TO_SD * median_filter(size, max(seen.size // 2, 61) | 1, mode="mirror")
    score = size / (sd + resolution(value[seen]) / _SURGE_READINGS + 1e-300)
    for (run,) in find_objects(label(score > _SUDDEN / 3)[0]):
        marked[seen[run]] = score[run].max() > _SUDDEN
    return marked


def _best_run(gains: np.ndarray) -> slice:
    """The consecutive entries with the greatest sum."""
    sums = np.r_[0, np.cumsum(gains)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return slice(int(np.argmin(sums[: stop + 1])), stop)


def _sizes(readings: np.ndarray) -> np.ndarray:
    return np.abs(np.pad(np.diff(readings, 2), 1, "edge")) + resolution(readings) + 1e-300


def _noisy_gains(ratio: np.ndarray) -> np.ndarray:
    """The log likelihood ratio of noisy to usual readings, from their `_sizes` over the median."""
    scores = np.minimum(ratio / MAD_TO_SD, 100)
    return np.minimum(scores**2 * (1 - _NOISY**-2) / 2 - np.log(_NOISY), _MOST_NATS)


def calm_from(value: np.ndarray) -> int:
    """The first slot after the growth's own noise, which may last well beyond the curve's top."""
    seen = np.flatnonzero(np.isfinite(value))
    size = _sizes(value[seen])
    sums = np.r_[0, np.cumsum(_noisy_gains(size / np.median(size))[:-1])]
    has_ended = np.maximum.accumulate(sums) - sums > _NOISY_NATS / 2
    return int(seen[np.argmax(sums[: np.argmax(has_ended) + 1])])


def noisy_hours(value: np.ndarray) -> np.ndarray:
    """Marks the slots of bursts. Noise that only fades, as growth's may, is none."""
    seen, marked = np.flatnonzero(np.isfinite(value)), np.zeros(value.size, bool)
    size = _sizes(value[seen])
    usual = median_filter(size, 2 * int(_MOST_NOISY * seen.size) + 1, mode="mirror")
    gains = _noisy_gains(size / usual)
    while gains[run := _best_run(gains)].sum() > _NOISY_NATS + np.log(seen.size):
        gains[run] = -_NOISY_NATS
        before = size[max(run.start - 4 * _LEAST_CALM, 0) : run.start]
        if before.size >= _LEAST_CALM:
            calm = max(np.median(before), np.median(usual[run]))
            marked[seen[run]] = np.median(size[run]) > _NOISY * calm
    return marked


def brief_bursts(value: np.ndarray) -> np.ndarray:
    """Those of the `noisy_hours` that soon give way to the noise that was before them.

    Growth's own noise may swell too, but it lasts, or leaves another noise behind.
    """
    seen, marked = np.flatnonzero(np.isfinite(value)), noisy_hours(value)
    size = _sizes(value[seen])
    for (run,) in find_objects(label(marked[seen])[0]):
        # The sizes next to a burst share its readings.
        before, after = size[: run.start - 2][-_BESIDE:], size[run.stop + 2 :][:_BESIDE]
        is_brief = run.stop - run.start <= _BRIEF * seen.size and after.size >= _LEAST_CALM
        # A quick rise bends sharply too, but noise bends to and fro.
        bends = np.diff(value[seen[run]], 2)
        is_noise = is_brief and bends[1:] @ bends[:-1] < 0
        marked[seen[run]] = is_noise and abs(np.log(after.mean() / before.mean())) < np.log(_ALIKE)
    return marked


def lasting_noise(value: np.ndarray) -> np.ndarray:
    """Marks the slots from a leap in the noise to the end. Noise that grows steadily makes none."""
    seen, marked = np.flatnonzero(np.isfinite(value)), np.zeros(value.size, bool)
    size, count = _sizes(value[seen]), seen.size
    # The log likelihoods of exponential sizes, whose mean leaps once, or has a slope in its log.
    splits = np.arange(_LEAST_CALM, count - _LEAST_CALM)
    before = np.cumsum(size)[splits - 1] / splits
    after = np.cumsum(size[::-1])[::-1][splits] / (count - splits)
    leaping = -splits * np.log(before) - (count - splits) * np.log(after)
    slopes = np.outer(np.linspace(-4, 4, 33), np.linspace(-0.5, 0.5, count))
    steady = -count * np.log((size * np.exp(-slopes)).mean(axis=1).min())
    split = splits[leaping.argmax()]
    quietest = min(np.median(part) for part in np.array_split(size[split:], 3))
    stays = quietest > _STAYS * np.median(size[:split])
    # If the calm is that brief, the noise is what is usual.
    was_usual = split >= max(LEAST_READINGS, _LEAST_USUAL * count)
    if leaping.max() > steady + _LEAP_NATS and stays and was_usual:
        marked[seen[split] :] = np.isfinite(value[seen[split] :])
    return marked


def _whitened(rows: np.ndarray, d: float) -> np.ndarray:
    size = rows.shape[1]
    weights = fractional_weights(np.array([d]), size)
    return scipy.signal.fftconvolve(rows, weights, axes=1)[:, :size]


def _fitted(value: np.ndarray, forms: np.ndarray, d: float) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the ``forms`` that fits best under the memory d, and the whitened residuals."""
    seen = np.isfinite(value)
    level = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, value.size), SLOWEST).T
    rows = np.array([filled(np.where(seen, row, np.nan)) for row in (value, *forms, *level)])
    y, *columns = _whitened(rows, d)
    design = np.transpose(columns)
    sizes = np.linalg.lstsq(design[seen], y[seen], rcond=1e-6)[0]
    return sizes[: len(forms)] @ forms, np.where(seen, y - design @ sizes, 0.0)


def step_heights(value: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """What the steps at ``slots`` add to each slot. Each may last, or fade as any shock would.

    Gaps are closed up, since a line across one would hide the step that it holds.
    """
    seen, heights = np.flatnonzero(np.isfinite(value)), np.zeros(value.size)
    value, starts = value[seen], np.searchsorted(seen, slots)
    lags = np.arange(value.size) - starts[:, None]
    leaps = value[starts] - value[starts - 1]
    d = rough_d(value - leaps @ (lags >= 0))
    fading = fractional_weights(np.array(-min(d, 1.0)), value.size)[np.maximum(lags, 0)]
    heights[seen] = _fitted(value, np.vstack([lags >= 0, (lags >= 0) * fading]), d)[0]
    return heights


def sines(size: int, periods: list[float]) -> np.ndarray:
    """Two rows for each period, which is in slots."""
    angles = 2 * np.pi * np.arange(size) / np.array(periods)[:, None]
    return np.vstack([np.sin(angles), np.cos(angles)])


def _strongest_period(residuals: np.ndarray) -> float | None:
    size, finer = residuals.size, 32
    # Where the noise changes its size, the loud hours alone would count.
    sd = MAD_TO_SD * median_filter(np.abs(residuals), size // 4 | 1, mode="mirror")
    scores = np.clip(residuals / np.maximum(sd, 1e-3 * residuals.std() + 1e-300), -4, 4)
    power = np.abs(np.fft.rfft(scores, finer * size)) ** 2
    around = median_filter(power[::finer], max(41, size // 8 | 1), mode="mirror") / np.log(2)
    around = np.maximum(around, np.median(power) / np.log(2)).repeat(finer)[: power.size]
    peaks = scipy.signal.find_peaks(power)[0]
    peaks = peaks[peaks >= _FEWEST_CYCLES * finer]
    excess = power[peaks] / (around[peaks] + 1e-300)
    if excess.max(initial=0) < _CYCLE_POWER + np.log(size):
        return None
    period = finer * size / int(peaks[excess.argmax()])
    # What is left of a sharp bend has as much power, but not throughout.
    waves = scores * np.exp(2j * np.pi * np.arange(size) / period)
    shares = [(part.sum() / waves.sum()).real for part in np.array_split(waves, 3)]
    return period if min(shares) > _LEAST_IN_A_THIRD else None


def cycle_heights(value: np.ndarray, periods: list[float]) -> np.ndarray:
    """What cycles with these ``periods`` add to each slot."""
    forms = sines(value.size, periods)
    d = rough_d(filled(value) - _fitted(value, forms, 1.0)[0])
    return _fitted(value, forms, d)[0]


def cycle_periods(value: np.ndarray) -> list[float]:
    """In slots, the strongest first."""
    periods: list[float] = []
    without = value
    while len(periods) < _MOST_SINES:
        d = rough_d(filled(without))
        period = _strongest_period(_fitted(without, np.zeros((0, value.size)), d)[1])
        if period is None:
            break

        def misfit(trial: float, d: float = d) -> float:
            return float((_fitted(value, sines(value.size, [*periods, trial]), d)[1] ** 2).sum())

        near = period * (1 + period / value.size * np.array([-0.2, 0.2]))
        periods.append(round(scipy.optimize.minimize_scalar(misfit, bounds=near).x, 5))
        without = value - cycle_heights(value, periods)
    return periods
