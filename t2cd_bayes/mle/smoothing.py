"""Compiled loops of a penalised cubic spline: banded solves and the search for its penalty.

A symmetric banded matrix is stored as ``band[i, k] = matrix[i, i + k]``. A design matrix is
stored as each row's four B-splines that are not zero, and the column of the first.
"""

import numpy as np
from numba import njit

GOLDEN = 0.5 * (3.0 - 5.0**0.5)
SEARCH_LIMIT = 1.5
TOLERANCE = 1e-4
FAILED = 1e100


@njit(cache=True, error_model="numpy")
def _solve(band: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The solution, the inverse's own band (Takahashi's recursion), and whether they exist."""
    size = right.size
    # Three rows of padding let every row be treated alike.
    factor, solution = np.zeros((size + 3, 4)), np.zeros(size + 3)
    inverse = np.zeros((size + 3, 4))
    factor[:size] = band
    solution[:size] = right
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


@njit(cache=True, error_model="numpy")
def _normal_equations(
    rows: np.ndarray, first: np.ndarray, y: np.ndarray, weight: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    gram, right = np.zeros((size, 4)), np.zeros(size)
    for t in range(y.size):
        for a in range(4):
            right[first[t] + a] += weight[t] * rows[t, a] * y[t]
            for b in range(a, 4):
                gram[first[t] + a, b - a] += weight[t] * rows[t, a] * rows[t, b]
    return gram, right


@njit(cache=True, error_model="numpy")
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


@njit(cache=True)
def _strength(position: float, unit: float) -> float:
    return unit * 256.0 ** (3.0 * position - 1.0)


@njit(cache=True, error_model="numpy")
def _search(unit: float, system: tuple) -> float:
    """Brent's method, compiled because one series needs some 700 searches.

    The score often has several minima. Searching as R's ``smooth.spline`` does, on its scale
    and between its limits, finds the one that the paper's estimates rest on.
    """
    low, high = -SEARCH_LIMIT, SEARCH_LIMIT
    best = second = third = low + GOLDEN * (high - low)
    at_best = at_second = at_third = _leave_one_out(_strength(best, unit), system)[0]
    step = earlier_step = 0.0
    while True:
        middle = 0.5 * (low + high)
        least = TOLERANCE / 3.0 + 2e-8 * abs(best)
        if abs(best - middle) <= 2.0 * least - 0.5 * (high - low):
            return _strength(best, unit)

        parabolic = False
        if abs(earlier_step) > least and max(at_best, at_second, at_third) < FAILED:
            r = (best - second) * (at_best - at_third)
            q = (best - third) * (at_best - at_second)
            vertex = ((best - second) * r - (best - third) * q) / (2.0 * (q - r))
            parabolic = abs(vertex) < 0.5 * abs(earlier_step) and low < best + vertex < high
            if parabolic:
                earlier_step, step = step, vertex
                if min(best + step - low, high - best - step) < 2.0 * least:
                    step = np.copysign(least, middle - best)
        if not parabolic:
            earlier_step = (low if best >= middle else high) - best
            step = GOLDEN * earlier_step

        trial = best + np.copysign(max(abs(step), least), step)
        at_trial = _leave_one_out(_strength(trial, unit), system)[0]
        # A failure means too weak a penalty, so a tie between failures moves up.
        if at_trial <= at_best and (at_trial < FAILED or trial > best):
            low, high = (best, high) if trial >= best else (low, best)
            best, second, third = trial, best, second
            at_best, at_second, at_third = at_trial, at_best, at_second
            continue
        low, high = (trial, high) if trial < best else (low, trial)
        if at_trial <= at_second or second == best:
            second, third, at_second, at_third = trial, second, at_trial, at_second
        elif at_trial <= at_third or third in (best, second):
            third, at_third = trial, at_trial


@njit(cache=True, error_model="numpy")
def smooth(
    rows: np.ndarray, first: np.ndarray, penalty: np.ndarray, y: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, float]:
    """The spline's coefficients, and the penalty's strength chosen by leave-one-out."""
    gram, right = _normal_equations(rows, first, y, weight, penalty.shape[0])
    unit = gram[2:-3, 0].sum() / penalty[2:-3, 0].sum()
    system = (rows, first, y, weight, gram, right, penalty)
    strength = _search(unit, system)
    return _leave_one_out(strength, system)[1], strength
