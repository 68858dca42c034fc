"""The sd of the white noise that an instrument adds to every reading of a file.

In one well it can hardly be told from a lower d. But it is the same in all of a file's wells, and
so flattens the fast end of the spectrum most in those that fluctuate least. Each well's last
readings are given the spectrum ``nu^2 |1 - B|^(-2d) + sd^2``, with a nu and a d of their own.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from t2cd_bayes.preparation import artefacts, disturbances, spectrum
from t2cd_bayes.preparation.jolts import Readings
from t2cd_bayes.preparation.shape import Shape, last_third, no_signal

_D = np.linspace(-0.5, 1.9, 25)
_BANDS, _SDS, _SCORING_STEPS = 16, 40, 10
# The wells' d are normal, with one of these sds. A smaller one would take a real difference
# between groups for the instrument's noise.
_SPREADS = (0.13, 0.2, 0.33, 0.5, 0.8, 1.2)
# In nats. With less evidence, there is no noise but that of rounding.
_DECISIVE = 4.0
# Some readers are noisier in the plate's middle rows. Each row then has its own sd, if all have
# this many wells and that gains this many nats a well.
_LEAST_IN_A_ROW, _ROW_GAIN = 6, 0.75
# More wells or readings than these add little.
_MOST_WELLS, _MOST_READINGS = 96, 2000
# Readings are evenly spaced if no step is this many times another.
_UNEVEN = 1.5
# Readings that are this many times as rough as the last ones are not yet at rest.
_LOUDER = 1.2


def _settled(time: np.ndarray, value: np.ndarray, since: float) -> np.ndarray | None:
    """The last readings after the hour ``since`` that are evenly spaced and likely at rest."""
    if value.size < disturbances.LEAST_READINGS or no_signal(value):
        return None
    shape, steps = Shape(time, value), np.diff(time)
    start = last_third(value.size)
    if shape.rests and shape.rise_over_walk > 1 and shape.plateau < start:
        # Growth's own white noise may last beyond the top.
        sizes = np.abs(np.diff(value, 2))
        excess = sizes[shape.plateau : start] - _LOUDER * sizes[start:].mean()
        start = shape.plateau + int(np.argmax(np.r_[0, np.cumsum(excess)]))
    usual = np.median(steps[-disturbances.LEAST_READINGS :])
    # The very last step is often cut short.
    uneven = np.flatnonzero((steps[:-1] > _UNEVEN * usual) | (steps[:-1] < usual / _UNEVEN))
    start = max(start, int(uneven.max(initial=-1)) + 1, int(np.searchsorted(time, since)))
    value = value[start:-1][-_MOST_READINGS:]
    if value.size < disturbances.LEAST_READINGS or no_signal(value):
        return None
    spiked = artefacts.spikes(value / np.ptp(value), np.arange(value.size), 6.0)
    value = spectrum.filled(np.where(spiked, np.nan, value))
    periods = disturbances.cycle_periods(value)
    return value - disturbances.cycle_heights(value, periods) if periods else value


def _bands(value: np.ndarray) -> np.ndarray:
    """Each band's number of frequencies, mean power and typical gain of ``1 - B``."""
    edges = np.linspace(np.sqrt(spectrum.SLOWEST), np.sqrt(value.size), _BANDS + 1) ** 2
    edges = np.maximum(edges.round().astype(int), spectrum.SLOWEST + np.arange(_BANDS + 1))
    log_gain = np.log(np.maximum(spectrum.difference_gain(value.size), 1e-300))
    power = spectrum.band_means(spectrum.periodogram(value), edges)
    return np.array([np.diff(edges), power, np.exp(spectrum.band_means(log_gain, edges))])


def _profile(bands: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Whittle's log likelihood over (sd, d), at the best nu, which Fisher scoring finds."""
    counts, power, gain = bands
    memory, white = gain ** -_D[:, None], sds[:, None, None] ** 2
    cells = memory * np.average(power / memory, axis=1, weights=counts, keepdims=True) + 0 * white
    for _ in range(_SCORING_STEPS):
        share = cells / (cells + white)
        score = (share * (power / (cells + white) - 1)) @ counts / (share**2 @ counts)
        cells *= np.exp(np.clip(score, -1, 1))[..., None]
    return -0.5 * (np.log(cells + white) + power / (cells + white)) @ counts


def _likeliest(bands: np.ndarray, rounding: float) -> tuple[float, float]:
    """The sd that wells with these ``bands`` share, and its log evidence."""
    fastest = np.sqrt(bands[:, 1, -3:].mean(axis=1))
    sds = np.linspace(rounding, max(1.1 * np.quantile(fastest, 0.25), rounding), _SDS)
    profiles = np.array([_profile(of_well, sds) for of_well in bands])
    peaks = profiles.max(axis=2, keepdims=True)
    scores = (_D[:, None, None] - _D[:, None]) / _SPREADS
    normals = softmax(-0.5 * scores.reshape(_D.size, -1) ** 2, axis=0)
    by_well = np.log(np.exp(profiles - peaks) @ normals + 1e-300) + peaks
    evidence = by_well.sum(axis=0).max(axis=1)
    best = evidence.argmax() if evidence.max() > evidence[0] + _DECISIVE else 0
    return float(sds[best]), float(evidence[best])


def estimate_sds(wells: Sequence[Readings], rows: np.ndarray, since: float) -> np.ndarray:
    """For wells in these ``rows`` of their plate, from the readings after the hour ``since``."""
    steps = [artefacts.resolution(value) for _, value in wells if value.size and np.ptp(value)]
    rounding = min(steps, default=0.0) / np.sqrt(12)
    sds, stride = np.full(len(wells), rounding), -(-len(wells) // _MOST_WELLS)
    tails = [_settled(time, value, since) for time, value in wells[::stride]]
    bands = np.array([_bands(value) for value in tails if value is not None])
    if not len(bands):
        return sds
    sds[:], evidence = _likeliest(bands, rounding)
    their_rows = rows[::stride][[value is not None for value in tails]]
    names, counts = np.unique(their_rows, return_counts=True)
    if sds[0] > rounding and counts.min() >= _LEAST_IN_A_ROW:
        own, each = np.transpose([_likeliest(bands[their_rows == x], rounding) for x in names])
        if each.sum() > evidence + _ROW_GAIN * len(bands):
            for name, sd in zip(names[own > rounding], own[own > rounding], strict=True):
                sds[rows == name] = sd
    return sds
