"""Sums of squares of the filtered equilibrium, for every start and every filter.

``series`` holds three rows over the slots: the readings, a constant and the time. Both functions
return the Gram matrix of those rows after filtering, as its lower triangle row by row, and a log
determinant, each over (start, filter). A row of ``filters`` holds one filter's weights, and the
same row of ``scales`` multiplies the series first.

A missing reading is integrated out exactly: it is one more regressor, whose column is the filter's
weights from that slot on. The Gram matrix is what remains after projecting on those columns, and
the determinant is that of their own Gram matrix. Taken from the last missing slot backwards, the
columns' Cholesky factors are nested, so one factor serves every start.
"""

import math

import numpy as np
from numba import uint64

from t2cd_bayes.kernels.compiling import kernel

_compile = kernel(fastmath={"contract", "reassoc"}, nogil=True)
_inner = kernel(fastmath={"contract", "reassoc"}, inner=True)
_ROWS, _ENTRIES = 3, 6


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


@_inner
def _project(vector: np.ndarray, other: np.ndarray, size: int, out: np.ndarray) -> None:
    """For each lane, take the dot product of the first ``size`` entries from ``out``."""
    if out.size < 4:
        for i in range(uint64(out.size)):
            total = 0.0
            for j in range(uint64(size)):
                total += vector[j, i] * other[j, i]
            out[i] -= total
        return
    for j in range(uint64(size)):
        for i in range(uint64(out.size)):
            out[i] -= vector[j, i] * other[j, i]


@_compile
def step_sums(
    series: np.ndarray,
    observed: np.ndarray,
    starts: np.ndarray,
    filters: np.ndarray,
    scales: np.ndarray,
    ar: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The sums for a filter cut off at each of the increasing ``starts``.

    With Q the filter's matrix times its transpose, moving the start back one slot borders Q
    with one row, and that row follows from the previous one in O(T). Each filter is also
    multiplied by ``1 - ar B`` for every entry, or lane, of its row of ``ar``, along a last axis.
    That only combines neighbouring rows of Q, so the lanes share the sweep.
    """
    size, width, count = series.shape[1], ar.shape[1], 0
    for t in range(starts[0], size):
        count += not observed[t]
    gram = np.empty((_ENTRIES, starts.size, filters.shape[0], width))
    log_det = np.empty((starts.size, filters.shape[0], width))
    missing, factor = np.empty(count, np.int64), np.empty((count, count, width))
    projected, overlap = np.empty((_ROWS, count, width)), np.empty((count, width))
    sums, cross, scalars = (
        np.empty((_ENTRIES, width)),
        np.empty((_ROWS, width)),
        np.empty((3, width)),
    )
    diagonal, determinant, left = scalars[0], scalars[1], scalars[2]
    rows, by_lag, backwards = np.empty((_ROWS, size + 1)), np.empty(size + 1), np.empty(size + 1)
    dots, lanes, one = np.empty((2, 2 * _ROWS)), uint64(width), uint64(1)
    for node in range(filters.shape[0]):
        for t in range(size + 1):
            by_lag[t], backwards[t] = 0.0, filters[node, size - 1 - t] if t < size else 0.0
            for a in range(_ROWS):
                rows[a, t] = series[a, t] * scales[node, t] if t < size and observed[t] else 0.0
        for i in range(lanes):
            determinant[i] = 0.0
            for entry in range(_ENTRIES):
                sums[entry, i], dots[0, entry] = 0.0, 0.0
        m, c = 0, starts.size - 1
        for t in range(size - 1, starts[0] - 1, -1):
            newest, earlier = backwards[t], by_lag[0]
            by_lag[0] += newest * newest
            x0 = x1 = x2 = z0 = z1 = z2 = 0.0
            # Unsigned indices need no check for wrapping round, so this loop is vectorised.
            for lag in range(one, uint64(size - t)):
                u = uint64(t) + lag
                q = by_lag[lag] + newest * backwards[u]
                by_lag[lag] = q
                x0, x1, x2 = x0 + q * rows[0, u], x1 + q * rows[1, u], x2 + q * rows[2, u]
                u -= one
                z0, z1, z2 = z0 + q * rows[0, u], z1 + q * rows[1, u], z2 + q * rows[2, u]
            for entry, dot in enumerate((x0, x1, x2, z0, z1, z2)):
                dots[1, entry], dots[0, entry] = dots[0, entry], dot
            same, beside = by_lag[0], by_lag[1]
            for a in range(_ROWS):
                # Row t of the lanes' Q, times the later readings.
                constant = dots[0, a]
                linear = dots[0, _ROWS + a] - beside * rows[a, t] + dots[1, a]
                linear += earlier * rows[a, t + 1]
                square = dots[1, _ROWS + a]
                for i in range(lanes):
                    cross[a, i] = constant + ar[node, i] * (ar[node, i] * square - linear)
            for i in range(lanes):
                diagonal[i] = same + ar[node, i] * (ar[node, i] * earlier - 2 * beside)
            for j in range(m):
                gap = missing[j]
                constant = by_lag[gap - t]
                linear = by_lag[gap - t + 1] + by_lag[gap - t - 1] - newest * backwards[gap - 1]
                square = constant - newest * backwards[gap]
                for i in range(lanes):
                    left[i] = constant + ar[node, i] * (ar[node, i] * square - linear)
                _project(factor[j], overlap, j, left)
                for i in range(lanes):
                    overlap[j, i] = left[i] * factor[j, j, i]
            if observed[t]:
                for a in range(_ROWS):
                    first = rows[a, t]
                    for j in range(uint64(m)):
                        for i in range(lanes):
                            projected[a, j, i] += first * overlap[j, i]
                    for b in range(a + 1):
                        second, entry = rows[b, t], a * (a + 1) // 2 + b
                        for i in range(lanes):
                            sums[entry, i] += first * (cross[b, i] + diagonal[i] * second)
                            sums[entry, i] += cross[a, i] * second
            else:
                # The factor holds the inverses of its pivots.
                _project(overlap, overlap, m, diagonal)
                for i in range(lanes):
                    for j in range(m):
                        factor[m, j, i] = overlap[j, i]
                    factor[m, m, i] = 1 / math.sqrt(diagonal[i])
                    determinant[i] += math.log(diagonal[i])
                for a in range(_ROWS):
                    _project(overlap, projected[a], m, cross[a])
                    for i in range(lanes):
                        projected[a, m, i] = cross[a, i] * factor[m, m, i]
                missing[m] = t
                m += 1
            if t == starts[c]:
                for a in range(_ROWS):
                    for b in range(a + 1):
                        entry = a * (a + 1) // 2 + b
                        for i in range(lanes):
                            gram[entry, c, node, i] = sums[entry, i]
                        if m:
                            _project(projected[a], projected[b], m, gram[entry, c, node])
                for i in range(lanes):
                    log_det[c, node, i] = determinant[i]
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
    gram = np.empty((_ENTRIES, bands.shape[0], filters.shape[0]))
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
                    gram[a * (a + 1) // 2 + b, c, index] = sums[a, b]
    return gram, log_det
