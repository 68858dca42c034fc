"""Sums of squares of the fractionally differenced equilibrium, for every start and every d.

``series`` holds k rows over the slots: the readings, then regressors such as a constant. Both
functions return the k x k Gram matrix of those rows after filtering by ``(1 - B)^d``, and a log
determinant. A missing reading is integrated out exactly: it is one more regressor, whose column
is the filter's weights from that slot on. The Gram matrix is what remains after projecting on
those columns, and the determinant is that of their own Gram matrix. Taken from the last missing
slot backwards, the columns' Cholesky factors are nested, so one factor serves every start.
"""

import math

import numpy as np
from numba import njit

_compile = njit(cache=True, fastmath={"contract", "reassoc"}, error_model="numpy", nogil=True)


@_compile
def filter_weights(d: float, size: int) -> np.ndarray:
    """The first ``size`` coefficients of ``(1 - B)^d``. Those for ``-d`` undo them."""
    pi = np.ones(size)
    for k in range(1, size):
        pi[k] = pi[k - 1] * (k - 1 - d) / k
    return pi


@_compile
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@_compile
def _add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@_compile
def _solve_lower(factor: np.ndarray, vector: np.ndarray, size: int) -> None:
    for j in range(size):
        vector[j] = (vector[j] - _dot(factor[j, :j], vector[:j])) / factor[j, j]


@_compile
def step_sums(
    series: np.ndarray, observed: np.ndarray, starts: np.ndarray, d_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sums for a filter cut off at each of the increasing ``starts``.

    With Q the filter's matrix times its transpose, moving the start back one slot borders Q
    with one row, and that row follows from the previous one in O(T).
    """
    k, size = series.shape
    series = series * observed
    missing = np.flatnonzero(~observed[starts[0] :])[::-1] + starts[0]
    gram = np.empty((starts.size, d_values.size, k, k))
    log_det = np.empty((starts.size, d_values.size))
    factor = np.zeros((missing.size, missing.size))
    projected, overlap, cross = np.zeros((k, missing.size)), np.zeros(missing.size), np.zeros(k)
    for index, d in enumerate(d_values):
        pi = filter_weights(d, size)
        reversed_pi = pi[::-1].copy()
        by_lag, sums = np.zeros(size), np.zeros((k, k))
        m, determinant, c = 0, 0.0, starts.size - 1
        for t in range(size - 1, starts[0] - 1, -1):
            _add_multiple(by_lag[: size - t], reversed_pi[t], reversed_pi[t:])
            for a in range(k):
                cross[a] = _dot(by_lag[1 : size - t], series[a, t + 1 :])
            for j in range(m):
                overlap[j] = by_lag[missing[j] - t]
            _solve_lower(factor, overlap, m)
            if observed[t]:
                for a in range(k):
                    _add_multiple(projected[a, :m], series[a, t], overlap)
                    for b in range(k):
                        sums[a, b] += series[a, t] * (cross[b] + by_lag[0] * series[b, t])
                        sums[a, b] += cross[a] * series[b, t]
            else:
                pivot = math.sqrt(by_lag[0] - _dot(overlap[:m], overlap))
                for j in range(m):
                    factor[m, j] = overlap[j]
                factor[m, m] = pivot
                for a in range(k):
                    projected[a, m] = (cross[a] - _dot(overlap[:m], projected[a])) / pivot
                determinant += 2 * math.log(pivot)
                m += 1
            if t == starts[c]:
                for a in range(k):
                    for b in range(k):
                        gram[c, index, a, b] = sums[a, b] - _dot(projected[a, :m], projected[b])
                log_det[c, index] = determinant
                c -= 1
    return gram, log_det


@_compile
def sigmoid_sums(
    series: np.ndarray,
    observed: np.ndarray,
    bands: np.ndarray,
    weights: np.ndarray,
    d_values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The sums for gradual transitions, with the weight w on each lag and on each squared term.

    A row of ``bands`` is (start, length, offset): w is 0 before the start, then
    ``weights[offset : offset + length]``, then 1. A missing reading has no trend term to share
    with, so its own term has full weight.
    """
    k, size = series.shape
    series = series * observed
    first = bands[:, 0].min()
    missing = np.flatnonzero(~observed[first:])[::-1] + first
    order = np.argsort(-(bands[:, 0] + bands[:, 1]))
    gram = np.empty((bands.shape[0], d_values.size, k, k))
    log_det = np.empty((bands.shape[0], d_values.size))
    factor = np.zeros((missing.size, missing.size))
    vectors, projected = (
        np.zeros((k + missing.size, size)),
        np.zeros((k + missing.size, missing.size)),
    )
    sums = np.zeros((k + missing.size, k + missing.size))
    for index, d in enumerate(d_values):
        pi = filter_weights(d, size)
        tail = np.zeros((k, size))
        reached, m, determinant = size, 0, 0.0
        for c in order:
            start, stop, offset = bands[c, 0], bands[c, 0] + bands[c, 1], bands[c, 2]
            while reached > stop:
                reached -= 1
                for a in range(k):
                    _add_multiple(tail[a, reached:], series[a, reached], pi)
                if not observed[reached]:
                    column = pi[: size - reached]
                    for j in range(m):
                        factor[m, j] = _dot(column[missing[j] - reached :], pi)
                    _solve_lower(factor, factor[m], m)
                    factor[m, m] = math.sqrt(_dot(column, column) - _dot(factor[m, :m], factor[m]))
                    determinant += 2 * math.log(factor[m, m])
                    m += 1
            count = k
            for a in range(k):
                vectors[a, start:] = 0.0
                _add_multiple(vectors[a, start:], 1.0, tail[a, start:])
            for t in range(start, stop):
                w = weights[offset + t - start]
                if observed[t]:
                    for a in range(k):
                        vectors[a, t] += series[a, t]
                        _add_multiple(vectors[a, t + 1 :], w * series[a, t], pi[1:])
                    for a in range(count):
                        vectors[a, t] *= math.sqrt(w)
                else:
                    vectors[count, start:] = 0.0
                    vectors[count, t] = 1.0
                    _add_multiple(vectors[count, t + 1 :], w, pi[1:])
                    count += 1
            for a in range(count):
                for j in range(m):
                    projected[a, j] = _dot(vectors[a, missing[j] :], pi)
                _solve_lower(factor, projected[a], m)
                for b in range(a + 1):
                    sums[a, b] = _dot(vectors[a, start:], vectors[b, start:])
                    sums[a, b] -= _dot(projected[a, :m], projected[b])
            log_det[c, index] = determinant
            for j in range(count - 1, k - 1, -1):
                log_det[c, index] += math.log(sums[j, j])
                for a in range(j):
                    _add_multiple(sums[a, : a + 1], -sums[j, a] / sums[j, j], sums[j])
            for a in range(k):
                for b in range(a + 1):
                    gram[c, index, a, b] = gram[c, index, b, a] = sums[a, b]
    return gram, log_det
