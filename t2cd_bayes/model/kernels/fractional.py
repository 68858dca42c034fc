"""The weights of fractional differencing, alone or with white noise added to its input."""

from typing import Any

import numpy as np
import scipy


def fractional_weights(d: Any, size: int, xp: Any = np) -> Any:
    """The first ``size`` coefficients of ``(1 - B)^d``, along a new last axis.

    Those for ``-d`` undo them. ``xp`` is ``numpy`` or ``pytensor.tensor``. The first two factors
    stay out of the running product, whose gradient fails where a factor is zero: at d = 0 and 1.
    """
    d, lags = xp.expand_dims(d, -1), np.arange(3.0, max(size, 4))
    second = -d * (1 - d) / 2
    later = second * xp.cumprod((lags - 1 - d) / lags, axis=-1)
    return xp.concatenate([xp.ones_like(second), -d, second, later], axis=-1)[..., :size]


def noisy_weights(
    d: np.ndarray, ratio: np.ndarray, size: int, inverse: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The filters that whiten long memory plus white noise, and their innovations' log variances.

    The spectrum is ``|1 - B|^(-2d) + ratio^2``, and Kolmogorov's formula factorises it. Each filter
    starts with 1. The ``inverse`` ones lead from the innovations back to the series.
    """
    length = scipy.fft.next_fast_len(2 * size) * 2
    gain = 2 * np.sin(np.pi * np.arange(length // 2 + 1) / length)
    # Any frequency below the lowest would do, and zero has no logarithm.
    gain[0] = gain[1] / (2 * np.pi)
    # The pole at frequency zero has a filter of its own. What it leaves is bounded.
    pole, d, ratio = np.maximum(d, 0), d[:, None], ratio[:, None]
    log_gain = 2 * np.log(gain)
    rest = np.exp((pole[:, None] - d) * log_gain) + ratio**2 * np.exp(pole[:, None] * log_gain)
    cepstrum = scipy.fft.irfft(np.log(rest))[:, : length // 2]
    log_variance = cepstrum[:, 0].copy()
    cepstrum[:, 0] = 0
    sign = -1 if inverse else 1
    response = np.exp(-sign * scipy.fft.rfft(cepstrum, length))
    of_rest = scipy.fft.irfft(response)[:, :size]
    weights = scipy.signal.fftconvolve(of_rest, fractional_weights(sign * pole, size), axes=1)
    return weights[:, :size], log_variance
