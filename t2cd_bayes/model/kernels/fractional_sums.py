"""Sums of squares of the filtered equilibrium, for every start and every filter.

``series`` holds rows over the slots: the readings, and then their regressors. Both functions return
the lower triangle of those rows' Gram matrix after filtering, over (start, row, row, filter), and a
log determinant over (start, filter). A row of ``filters`` holds one filter's weights, and the same
row of ``scales`` multiplies the series first.

A missing reading is integrated out exactly: it is one more regressor, whose column is the filter's
weights from that slot on. The Gram matrix is what remains after projecting on those columns, and
the determinant is that of their own Gram matrix. Taken from the last missing slot backwards, the
columns' Cholesky factors are nested, so one factor serves every start.
"""

import math

import numpy as np
from numba import uint64

from t2cd_bayes.model.kernels.compiling import kernel

_compile = kernel(fastmath={"contract", "reassoc"}, nogil=True)
_inner = kernel(fastmath={"contract", "reassoc"}, inner=True)


@kernel(nogil=True)
def short_memory(weights: np.ndarray, above: np.ndarray, below: np.ndarray) -> None:
    """Multiply each row of a filter's weights by its ``(1 + above B) / (1 + below B)``."""
    for row in range(weights.shape[0]):
        given, made = 0.0, 0.0
        for lag in range(weights.shape[1]):
            given, made = (
                weights[row, lag],
                weights[row, lag] + above[row] * given - below[row] * made,
            )
            # Numbers near underflow would slow every later sum a hundredfold.
            weights[row, lag] = made if abs(made) > 1e-100 else 0.0


@_inner
def _dot(a: np.ndarray, b: np.ndarray, size: int) -> float:
    total = 0.0
    for i in range(uint64(size)):
        total += a[i] * b[i]
    return total


@_inner
def _add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@_inner
def _solve_lower(factor: np.ndarray, vector: np.ndarray, size: int) -> None:
    for j in range(uint64(size)):
        total = vector[j]
        for i in range(j):
            total -= factor[j, i] * vector[i]
        vector[j] = total / factor[j, j]


@_compile
def step_sums(
    series: np.ndarray,
    observed: np.ndarray,
    starts: np.ndarray,
    filters: np.ndarray,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The sums for a filter cut off at each of the increasing ``starts``.

    With Q the filter's matrix times its transpose, moving the start back one slot borders Q
    with one row, and that row follows from the previous one in O(T).
    """
    count, size = series.shape
    gaps, ends = 0, np.zeros(count, np.int64)
    for t in range(starts[0], size):
        gaps += not observed[t]
        for a in range(count):
            if series[a, t] != 0:
                ends[a] = t + 1
    gram = np.zeros((starts.size, count, count, filters.shape[0]))
    log_det = np.empty((starts.size, filters.shape[0]))
    missing, factor, overlap = np.empty(gaps, np.int64), np.empty((gaps, gaps)), np.empty(gaps)
    rows, backwards = np.empty((count, size)), np.empty(size)
    cross, column = np.empty(count), np.empty(count)
    for node in range(filters.shape[0]):
        sums, projected, border = np.zeros((count, count)), np.zeros((count, gaps)), np.zeros(size)
        for t in range(size):
            backwards[t] = filters[node, size - 1 - t]
        for a in range(count):
            for t in range(uint64(ends[a])):
                rows[a, t] = series[a, t] * scales[node, t] if observed[t] else 0.0
        m, c, determinant, begun = 0, starts.size - 1, 0.0, 0
        for t in range(size - 1, starts[0] - 1, -1):
            # The rows beyond these are zero from t on, as a bend's hinges are after their knots.
            for a in range(begun, count):
                if ends[a] > t:
                    begun = a + 1
            # By lag, the row of Q that belongs to slot t.
            _add_multiple(border[: size - t], backwards[t], backwards[t:])
            for a in range(uint64(begun)):
                cross[a] = _dot(border[1:], rows[a, t + 1 :], max(ends[a] - t - 1, 0))
                column[a] = rows[a, t] if ends[a] > t else 0.0
            for j in range(m):
                overlap[j] = border[missing[j] - t]
            _solve_lower(factor, overlap, m)
            if observed[t]:
                for a in range(begun):
                    _add_multiple(projected[a, :m], column[a], overlap)
                    own, whole = column[a], cross[a] + border[0] * column[a]
                    for b in range(uint64(a + 1)):
                        sums[a, b] += own * cross[b] + whole * column[b]
            else:
                for j in range(m):
                    factor[m, j] = overlap[j]
                factor[m, m] = math.sqrt(border[0] - _dot(overlap, overlap, m))
                determinant += 2 * math.log(factor[m, m])
                for a in range(begun):
                    projected[a, m] = (cross[a] - _dot(overlap, projected[a], m)) / factor[m, m]
                missing[m] = t
                m += 1
            if t == starts[c]:
                for a in range(begun):
                    for b in range(uint64(a + 1)):
                        gram[c, a, b, node] = sums[a, b] - _dot(projected[a], projected[b], m)
                log_det[c, node] = determinant
                c -= 1
    return gram, log_det


def sigmoid_sums(
    series: np.ndarray,
    observed: np.ndarray,
    bands: np.ndarray,
    weights: np.ndarray,
    filters: np.ndarray,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The sums for gradual transitions, with the weight w on each lag and on each squared term.

    A row of ``bands`` is (start, length, offset): w is 0 before the start, then
    ``weights[offset : offset + length]``, then 1. A missing reading has no trend term to share
    with, so its own term has full weight.
    """
    # numba would take seconds to compile these lines.
    first = bands[:, 0].min()
    missing = np.flatnonzero(~observed[first:])[::-1] + first
    order = np.argsort(-(bands[:, 0] + bands[:, 1]))
    given = series * observed
    return _sweep_bands(given, observed, missing, bands, order, weights, filters, scales)


@_compile
def _sweep_bands(
    given: np.ndarray,
    observed: np.ndarray,
    missing: np.ndarray,
    bands: np.ndarray,
    order: np.ndarray,
    weights: np.ndarray,
    filters: np.ndarray,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The ``missing`` slots, and the bands in their ``order``, run from the end backwards."""
    k, size = given.shape
    gram = np.zeros((bands.shape[0], k, k, filters.shape[0]))
    log_det = np.empty((bands.shape[0], filters.shape[0]))
    factor = np.zeros((missing.size, missing.size))
    vectors, projected = (
        np.zeros((k + missing.size, size)),
        np.zeros((k + missing.size, missing.size)),
    )
    sums = np.zeros((k + missing.size, k + missing.size))
    for index in range(filters.shape[0]):
        pi, series = filters[index], given * scales[index]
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
                        factor[m, j] = _dot(column[missing[j] - reached :], pi, size - missing[j])
                    _solve_lower(factor, factor[m], m)
                    factor[m, m] = math.sqrt(
                        _dot(column, column, column.size) - _dot(factor[m], factor[m], m)
                    )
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
                    projected[a, j] = _dot(vectors[a, missing[j] :], pi, size - missing[j])
                _solve_lower(factor, projected[a], m)
                for b in range(a + 1):
                    sums[a, b] = _dot(vectors[a, start:], vectors[b, start:], size - start)
                    sums[a, b] -= _dot(projected[a], projected[b], m)
            log_det[c, index] = determinant
            for j in range(count - 1, k - 1, -1):
                log_det[c, index] += math.log(sums[j, j])
                for a in range(j):
                    _add_multiple(sums[a, : a + 1], -sums[j, a] / sums[j, j], sums[j])
            for a in range(k):
                for b in range(a + 1):
                    gram[c, a, b, index] = sums[a, b]
    return gram, log_det
