"""Integrating regressors with normal priors out of Gram matrices."""

import math

import numpy as np
from numba import uint64

from t2cd_bayes.model.kernels.compiling import kernel

# The readings, the constant and the time stay. Their lower triangle has this many entries.
KEPT, _ENTRIES = 3, 6
TIME = 2


@kernel(fastmath={"contract", "reassoc"}, nogil=True)
def subtract_time(gram: np.ndarray, multiples: np.ndarray) -> None:
    """Take ``multiples``, over (start, further row), of the time from each row beyond `KEPT`.

    ``gram`` holds lower triangles over (start, row, row, filter), and is changed.
    """
    nodes = uint64(gram.shape[3])
    for start in range(gram.shape[0]):
        own = gram[start]
        for a in range(KEPT, own.shape[0]):
            first = multiples[start, a - KEPT]
            for b in range(KEPT, a):
                for i in range(nodes):
                    own[a, b, i] -= first * own[b, TIME, i]
            for i in range(nodes):
                own[a, a, i] += first * (first * own[TIME, TIME, i] - 2 * own[a, TIME, i])
            for b in range(KEPT):
                for i in range(nodes):
                    own[a, b, i] -= first * own[TIME, b, i]
            for b in range(a + 1, own.shape[0]):
                for i in range(nodes):
                    own[b, a, i] -= first * own[b, TIME, i]


@kernel(fastmath={"contract", "reassoc"}, nogil=True)
def integrate_out(gram: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """What the `KEPT` rows' Gram matrix becomes, if the others' coefficients have each variance.

    ``gram`` holds lower triangles over (start, row, row, filter). The result is over (entry,
    start, variance, filter): the triangle row by row, and then the log determinant.
    """
    starts, count, _, size = gram.shape
    out = np.empty((_ENTRIES + 1, starts, variances.size, size))
    work, nodes = np.empty((count, count, size)), uint64(size)
    inverse, share, product = np.empty(size), np.empty(size), np.empty(size)
    for start in range(starts):
        # The last rows are zero if their regressors end before the start.
        used = count
        while used > KEPT and gram[start, used - 1, used - 1, 0] == 0:
            used -= 1
        for v in range(variances.size):
            variance, rows = variances[v], used if variances[v] > 0 else KEPT
            for a in range(rows):
                for b in range(a + 1):
                    for i in range(nodes):
                        work[a, b, i] = gram[start, a, b, i]
            for i in range(nodes):
                product[i], out[_ENTRIES, start, v, i] = 1.0, 0.0
            for j in range(rows - 1, KEPT - 1, -1):
                for i in range(nodes):
                    pivot = 1 + variance * max(work[j, j, i], 0.0)
                    inverse[i] = variance / pivot
                    product[i] *= pivot
                for a in range(j):
                    for i in range(nodes):
                        share[i] = work[j, a, i] * inverse[i]
                    for b in range(a + 1):
                        for i in range(nodes):
                            work[a, b, i] -= share[i] * work[j, b, i]
                # A logarithm is slow, so one serves as many pivots as cannot overflow.
                if (j - KEPT) % 12 == 0:
                    for i in range(nodes):
                        out[_ENTRIES, start, v, i] += math.log(product[i])
                        product[i] = 1.0
            for a in range(KEPT):
                for b in range(a + 1):
                    for i in range(nodes):
                        out[a * (a + 1) // 2 + b, start, v, i] = work[a, b, i]
    return out
