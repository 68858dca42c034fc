"""The spectrum of some readings, with no model.

It is taken with cosines. Those leave both white noise and a random walk exactly uncorrelated, so a
wandering series leaks nothing into the fast frequencies, and needs no taper.
"""

import numpy as np
from scipy.fft import dct

# This many of the slowest cosines hold the level's bend.
SLOWEST = 6


def filled(value: np.ndarray) -> np.ndarray:
    """With straight lines across the gaps."""
    seen = np.flatnonzero(np.isfinite(value))
    return np.interp(np.arange(value.size), seen, value[seen])


def periodogram(value: np.ndarray, degree: int = 3) -> np.ndarray:
    """Along the last axis, less a polynomial. Entry k has the period ``2 size / k`` readings."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, value.shape[-1]), degree + 1))[0]
    return dct(value - value @ basis @ basis.T, norm="ortho") ** 2


def difference_gain(size: int) -> np.ndarray:
    """``|1 - B|^2`` at each entry of a periodogram. Long memory has this to the power -d."""
    return 4 * np.sin(np.pi * np.arange(size) / (2 * size)) ** 2


def band_means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Of the last axis, between ``edges``."""
    return np.add.reduceat(values[..., : edges[-1]], edges[:-1], axis=-1) / np.diff(edges)


def rough_d(value: np.ndarray) -> float:
    """From the slope of the log periodogram, which a few high peaks hardly move."""
    power, gain = periodogram(value)[SLOWEST:], difference_gain(value.size)[SLOWEST:]
    slope = np.polyfit(np.log(gain), np.log(power + 1e-6 * power.mean() + 1e-300), 1)[0]
    return round(float(np.clip(-slope, 0, 1.5)), 3)
