"""Predicting each reading of an equilibrium from those before it, across gaps."""

import numpy as np
from numba import uint64

from t2cd_bayes.model.kernels.compiling import kernel


@kernel(fastmath={"contract", "reassoc"}, nogil=True)
def predict_each(
    deviation: np.ndarray,
    missing: np.ndarray,
    backwards: np.ndarray,
    lag_weight: np.ndarray,
    variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each prediction's error and variance; then the missing deviations' mean and covariance.

    ``deviation`` is from the mean, and zero at the increasing slots ``missing``. ``backwards`` is
    the filter's weights, last lag first. ``variance`` is that of the innovations. It is a Kalman
    filter whose state is the missing deviations so far.
    """
    size, count = deviation.size, missing.size
    error, total, felt = np.empty(size), np.empty(size), np.empty(size)
    mean, covariance = np.empty(count), np.empty((count, count))
    reach, gain, m = np.empty(count), np.empty(count), 0
    for t in range(size):
        known, offset = 0.0, uint64(size - 1 - t)
        for u in range(uint64(t)):
            known += backwards[offset + u] * felt[u]
        felt[t], unknown = lag_weight[t] * deviation[t], variance[t]
        for j in range(m):
            reach[j] = backwards[size - 1 - t + missing[j]] * lag_weight[missing[j]]
            known += reach[j] * mean[j]
        for j in range(uint64(m)):
            entry = 0.0
            for k in range(uint64(m)):
                entry += covariance[j, k] * reach[k]
            gain[j], unknown = entry, unknown + entry * reach[j]
        error[t], total[t] = deviation[t] + known, unknown
        if m < count and missing[m] == t:
            for j in range(m):
                covariance[m, j] = covariance[j, m] = -gain[j]
            mean[m], covariance[m, m] = -known, unknown
            m += 1
            continue
        for j in range(uint64(m)):
            share = gain[j] / unknown
            mean[j] -= share * error[t]
            for k in range(uint64(m)):
                covariance[j, k] -= share * gain[k]
    return error, total, mean, covariance
