"""The filter ``(1 - B)^d (1 - ar B) / (1 + ma B)`` along each row of a matrix, and its gradient."""

import numpy as np
from numba import uint64

from t2cd_bayes.model.kernels.compiling import kernel

_compile = kernel(fastmath={"contract", "reassoc"}, nogil=True)


@kernel(inner=True)
def _fill_weights(weights: np.ndarray, d: float, ar: float, ma: float) -> None:
    weights[0], fractional = 1.0, 1.0
    for lag in range(1, weights.size):
        before, fractional = fractional, fractional * (lag - 1 - d) / lag
        weights[lag] = fractional - ar * before - ma * weights[lag - 1]


@kernel(inner=True)
def _by_parameters(products: np.ndarray, ar: float, ma: float) -> tuple[float, float, float]:
    """The gradient in d, ar and ma, from the cotangent's products with the lagged result.

    The filter's derivatives are the filter times ``log(1 - B)``, ``-B / (1 - ar B)`` and
    ``-B / (1 + ma B)``.
    """
    by_d = by_ar = by_ma = 0.0
    for lag in range(products.size - 1, 0, -1):
        by_d -= products[lag] / lag
        by_ar, by_ma = ar * by_ar - products[lag], -ma * by_ma - products[lag]
    return by_d, by_ar, by_ma


@_compile
def filter_rows(deviation: np.ndarray, d: float, ar: float, ma: float) -> tuple[np.ndarray]:
    rows, size = deviation.shape
    weights, filtered = np.empty(size), np.zeros((rows, size))
    _fill_weights(weights, d, ar, ma)
    for row in range(rows):
        for t in range(size):
            value = deviation[row, t]
            if value != 0:
                for lag in range(uint64(size - t)):
                    filtered[row, uint64(t) + lag] += value * weights[lag]
    return (filtered,)


@_compile
def filter_rows_back(
    cotangent: np.ndarray, filtered: np.ndarray, d: float, ar: float, ma: float
) -> tuple[np.ndarray, float, float, float]:
    """The gradient of ``sum(cotangent * filtered)`` in the deviations, d, ar and ma."""
    rows, size = filtered.shape
    weights, products, by_deviation = np.empty(size), np.zeros(size), np.empty((rows, size))
    _fill_weights(weights, d, ar, ma)
    for row in range(rows):
        for t in range(size):
            total, value = 0.0, filtered[row, t]
            for lag in range(uint64(size - t)):
                later = cotangent[row, uint64(t) + lag]
                total += later * weights[lag]
                products[lag] += later * value
            by_deviation[row, t] = total
    by_d, by_ar, by_ma = _by_parameters(products, ar, ma)
    return by_deviation, by_d, by_ar, by_ma


@_compile
def filter_tails(
    series: np.ndarray, d: float, ar: float, ma: float, starts: np.ndarray
) -> tuple[np.ndarray]:
    """As `filter_rows`, for rows that are ``series`` from each of the rising ``starts`` on.

    A row is the next one plus the response to the readings between their starts.
    """
    size, row = series.size, starts.size - 1
    weights, total, filtered = np.empty(size), np.zeros(size), np.empty((starts.size, size))
    _fill_weights(weights, d, ar, ma)
    for t in range(size - 1, starts[0] - 1, -1):
        value = series[t]
        for lag in range(uint64(size - t)):
            total[uint64(t) + lag] += value * weights[lag]
        while row >= 0 and starts[row] == t:
            for u in range(size):
                filtered[row, u] = total[u]
            row -= 1
    return (filtered,)


@_compile
def filter_tails_back(
    cotangent: np.ndarray, series: np.ndarray, d: float, ar: float, ma: float, starts: np.ndarray
) -> tuple[np.ndarray, float, float, float]:
    """The gradient of ``sum(cotangent * filtered)`` in the series, d, ar and ma."""
    size, row = series.size, 0
    weights, total, by_weight = np.empty(size), np.zeros(size), np.zeros(size)
    by_series, products = np.zeros(size), np.zeros(size)
    _fill_weights(weights, d, ar, ma)
    for t in range(starts[0], size):
        while row < starts.size and starts[row] == t:
            for u in range(size):
                total[u] += cotangent[row, u]
            row += 1
        slope, value = 0.0, series[t]
        for lag in range(uint64(size - t)):
            slope += total[uint64(t) + lag] * weights[lag]
            by_weight[lag] += total[uint64(t) + lag] * value
        by_series[t] = slope
    for t in range(size - starts[0]):
        product = 0.0
        for lag in range(uint64(size - starts[0] - t)):
            product += by_weight[uint64(t) + lag] * weights[lag]
        products[t] = product
    by_d, by_ar, by_ma = _by_parameters(products, ar, ma)
    return by_series, by_d, by_ar, by_ma
