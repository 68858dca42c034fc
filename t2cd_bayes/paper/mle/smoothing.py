"""A penalised cubic spline whose penalty is chosen by leave-one-out cross-validation.

A symmetric banded matrix is stored as ``band[i, k] = matrix[i, i + k]``. A design matrix is
stored as each row's four B-splines that are not zero, and the column of the first.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from t2cd_bayes.model.kernels.compiling import kernel

SEARCH_LIMITS = (-1.5, 1.5)
TOLERANCE = 1e-4
FAILED = 1e100


@kernel()
def _solve(band: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The solution, the inverse's own band (Takahashi's recursion), and whether they exist.

    The leverages need that band, and SciPy gives it only as part of the whole inverse. With
    `solveh_banded` or `eigh` here, T2CD-step takes several times as long.
    """
    size = right.size
    # Three rows of padding let every row be treated alike.
    factor, solution = np.zeros((size + 3, 4)), np.zeros(size + 3)
    inverse = np.zeros((size + 3, 4))
    # Assigning whole slices would take numba seconds longer to compile.
    for i in range(size):
        solution[i] = right[i]
        for k in range(4):
            factor[i, k] = band[i, k]
    for i in range(size):
        if not factor[i, 0] > 0.0:
            return solution, inverse, False
        for k in range(1, 4):
            ratio = factor[i, k] / factor[i, 0]
            for m in range(k, 4):
                factor[i + k, m - k] -= ratio * factor[i, m]
            solution[i + k] -= ratio * solution[i]
            factor[i, k] = ratio
    for i in range(size - 1, -1, -1):
        solution[i] /= factor[i, 0]
        inverse[i, 0] = 1.0 / factor[i, 0]
        for k in range(1, 4):
            solution[i] -= factor[i, k] * solution[i + k]
            for m in range(1, 4):
                inverse[i, k] -= factor[i, m] * inverse[i + min(k, m), abs(k - m)]
            inverse[i, 0] -= factor[i, k] * inverse[i, k]
    return solution, inverse, True


@kernel()
def normal_equations(
    rows: np.ndarray, first: np.ndarray, y: np.ndarray, weight: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The band of X'WX, and X'Wy."""
    gram, right = np.zeros((size, 4)), np.zeros(size)
    for t in range(y.size):
        for a in range(4):
            right[first[t] + a] += weight[t] * rows[t, a] * y[t]
            for b in range(a, 4):
                gram[first[t] + a, b - a] += weight[t] * rows[t, a] * rows[t, b]
    return gram, right


@kernel()
def _leave_one_out(strength: float, system: tuple) -> tuple[float, np.ndarray]:
    """The weighted mean squared error of predicting each point from the others."""
    rows, first, y, weight, gram, right, penalty = system
    coefficients, inverse, solved = _solve(gram + strength * penalty, right)
    if not solved:
        return FAILED, coefficients[: right.size]
    total = 0.0
    for t in range(y.size):
        fitted = leverage = 0.0
        for a in range(4):
            column = first[t] + a
            fitted += rows[t, a] * coefficients[column]
            cross = rows[t, a] * inverse[column, 0]
            for b in range(a + 1, 4):
                cross += 2.0 * rows[t, b] * inverse[column, b - a]
            leverage += rows[t, a] * cross
        total += weight[t] * ((y[t] - fitted) / (1.0 - weight[t] * leverage)) ** 2
    return (total / y.size if np.isfinite(total) else FAILED), coefficients[: right.size]


def smooth(
    rows: np.ndarray, first: np.ndarray, penalty: np.ndarray, y: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, float]:
    """The spline's coefficients, and the penalty's strength.

    The score often has several minima. Searching as R's ``smooth.spline`` does, by Brent's method
    on its scale and between its limits, finds the one that the paper's estimates rest on. SciPy's
    `make_smoothing_spline` is another estimator: a knot at every reading, and generalised
    cross-validation.
    """
    gram, right = normal_equations(rows, first, y, weight, penalty.shape[0])
    unit = gram[2:-3, 0].sum() / penalty[2:-3, 0].sum()
    system = (rows, first, y, weight, gram, right, penalty)

    def strength(position: float) -> float:
        return unit * 256.0 ** (3.0 * position - 1.0)

    best = minimize_scalar(
        lambda position: _leave_one_out(strength(position), system)[0],
        bounds=SEARCH_LIMITS,
        method="bounded",
        options={"xatol": TOLERANCE},
    ).x
    return _leave_one_out(strength(best), system)[1], strength(best)
