"""The trend's likelihood for every candidate change point, with the spline integrated out.

Arguments shared by the functions here:

parameters
    ``[step sd, rho, *theta]``: the coefficients' random-walk step, the noise's
    autocorrelation, and the spline coefficients of its log variance.
rows
    One row a slot, with the columns named below.
constants
    ``[level sd, slope sd, variance floor]``.
candidates
    One row of integers each, sorted by `START`. The readings before `START` are wholly trend.
    The `LENGTH` readings from there count with the powers at ``powers[OFFSET:]``; a step has
    none. Raising a normal density to a power divides its variance by it, up to a known factor.
"""

import math

import numpy as np
from numba import njit

from t2cd_bayes.kernels import kalman
from t2cd_bayes.kernels.kalman import RESIDUAL, TAPE_WIDTH, VARIANCE, State

Y, OBSERVED, KNOTS_CROSSED, BASIS, NOISE_FIRST, NOISE_BASIS, ROW_WIDTH = 0, 1, 2, 3, 7, 8, 12
START, LENGTH, OFFSET = 0, 1, 2

_LOG_2PI = math.log(2 * math.pi)
# Candidates this far below the best one, in log density, add under 1e-8 and are passed over.
_NEGLIGIBLE = -19.0

_compile = njit(cache=True, fastmath={"contract"}, error_model="numpy", nogil=True)
_inline = njit(cache=True, fastmath={"contract"}, error_model="numpy", forceinline=True)


@_inline
def _basis(rows: np.ndarray, t: int) -> State:
    return rows[t, BASIS], rows[t, BASIS + 1], rows[t, BASIS + 2], rows[t, BASIS + 3]


@_compile
def variances(parameters: np.ndarray, rows: np.ndarray, floor: float, size: int) -> np.ndarray:
    out = np.empty(size)
    for t in range(size):
        first = 2 + int(rows[t, NOISE_FIRST])
        total = 0.0
        for k in range(4):
            total += rows[t, NOISE_BASIS + k] * parameters[first + k]
        out[t] = math.exp(total) + floor
    return out


@_inline
def _step(
    state: State,
    parameters: np.ndarray,
    rows: np.ndarray,
    t: int,
    variance: float,
    tape: np.ndarray,
    row: int,
) -> State:
    for _ in range(int(rows[t, KNOTS_CROSSED])):
        state = kalman.cross_knot(state, parameters[0] ** 2)
    return kalman.advance(
        state,
        rows[t, Y],
        rows[t, OBSERVED] > 0,
        _basis(rows, t),
        parameters[1],
        variance,
        tape,
        row,
    )


@_inline
def _step_back(
    adlog_a: State,
    weight: float,
    rho: float,
    rows: np.ndarray,
    t: int,
    tape: np.ndarray,
    row: int,
    gradient: np.ndarray,
) -> tuple[State, float]:
    adlog_a, d_variance, d_rho = kalman.advance_back(
        adlog_a, weight, rows[t, OBSERVED] > 0, _basis(rows, t), rho, tape, row
    )
    gradient[1] += d_rho
    for _ in range(int(rows[t, KNOTS_CROSSED])):
        gradient[0] += adlog_a[17]
        adlog_a = kalman.cross_knot_back(adlog_a)
    return adlog_a, d_variance


@_compile
def _forward(
    parameters: np.ndarray,
    rows: np.ndarray,
    constants: np.ndarray,
    candidates: np.ndarray,
    powers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One pass of the filter, which each gradual transition branches from."""
    count, last = candidates.shape[0], candidates[-1, START]
    reach, branched = 0, 0
    for c in range(count):
        reach = max(reach, candidates[c, START] + candidates[c, LENGTH])
        branched += candidates[c, LENGTH]
    variance = variances(parameters, rows, constants[2], reach)
    log_variance = np.log(variance[: reach if branched else 0])
    tape = np.empty((last + branched, TAPE_WIDTH))
    log_a = np.empty(count)
    state = kalman.start(constants[0], constants[1])
    # A logarithm costs as much as a step, so variances are multiplied until one is needed.
    running, product, c, row = 0.0, 1.0, 0, last
    for t in range(last + 1):
        if candidates[c, START] == t or not 1e-100 < product < 1e100:
            running, product = running - 0.5 * math.log(product), 1.0
        while c < count and candidates[c, START] == t:
            branch, total, own_product = state, running, 1.0
            for k in range(candidates[c, LENGTH]):
                seen = rows[t + k, OBSERVED] > 0
                power = powers[candidates[c, OFFSET] + k] if seen else 1.0
                branch = _step(branch, parameters, rows, t + k, variance[t + k] / power, tape, row)
                if seen:
                    total -= 0.5 * (
                        tape[row, RESIDUAL] ** 2 / tape[row, VARIANCE]
                        + power * _LOG_2PI
                        - (1 - power) * log_variance[t + k]
                    )
                    own_product *= tape[row, VARIANCE] * power
                if k == candidates[c, LENGTH] - 1 or not 1e-100 < own_product < 1e100:
                    total, own_product = total - 0.5 * math.log(own_product), 1.0
                row += 1
            log_a[c] = total
            c += 1
        if t < last:
            state = _step(state, parameters, rows, t, variance[t], tape, t)
            if rows[t, OBSERVED] > 0:
                running -= 0.5 * (_LOG_2PI + tape[t, RESIDUAL] ** 2 / tape[t, VARIANCE])
                product *= tape[t, VARIANCE]
    return log_a, variance, tape


@_compile
def log_likelihoods(
    draws: np.ndarray,
    rows: np.ndarray,
    constants: np.ndarray,
    candidates: np.ndarray,
    powers: np.ndarray,
) -> np.ndarray:
    """``log A(candidate)`` for each row of parameters in ``draws``."""
    out = np.empty((draws.shape[0], candidates.shape[0]))
    for i in range(draws.shape[0]):
        log_a = _forward(draws[i], rows, constants, candidates, powers)[0]
        for c in range(log_a.size):
            out[i, c] = log_a[c]
    return out


@_compile
def log_marginal(
    parameters: np.ndarray,
    rows: np.ndarray,
    constants: np.ndarray,
    candidates: np.ndarray,
    powers: np.ndarray,
    log_weights: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """``log sum(A(candidate) * weight)``, and its gradients in parameters and log weights."""
    share, variance, tape = _forward(parameters, rows, constants, candidates, powers)
    best, mass = -np.inf, 0.0
    for c in range(share.size):
        share[c] += log_weights[c]
        best = max(best, share[c])
    for c in range(share.size):
        share[c] = 0.0 if share[c] - best < _NEGLIGIBLE else math.exp(share[c] - best)
        mass += share[c]
    gradient, d_variance = np.zeros(parameters.size), np.zeros(variance.size)
    rho, last = parameters[1], candidates[-1, START]
    adlog_a, weight, c, row = kalman.ZERO, 0.0, share.size - 1, tape.shape[0]
    for t in range(last, -1, -1):
        if t < last and weight > 0:
            adlog_a, change = _step_back(adlog_a, weight, rho, rows, t, tape, t, gradient)
            d_variance[t] += change
        while c >= 0 and candidates[c, START] == t:
            share[c] /= mass
            own, length = share[c], candidates[c, LENGTH]
            row -= length
            if length and own > 0:
                branch = kalman.ZERO
                for k in range(length - 1, -1, -1):
                    seen = rows[t + k, OBSERVED] > 0
                    power = powers[candidates[c, OFFSET] + k] if seen else 1.0
                    branch, change = _step_back(
                        branch, own, rho, rows, t + k, tape, row + k, gradient
                    )
                    d_variance[t + k] += change / power + 0.5 * own * (1 - power) / variance[t + k]
                adlog_a = kalman.add(adlog_a, branch)
            weight += own
            c -= 1
    gradient[0] *= 2 * parameters[0]
    for t in range(variance.size):
        first = 2 + int(rows[t, NOISE_FIRST])
        change = d_variance[t] * (variance[t] - constants[2])
        for k in range(4):
            gradient[first + k] += change * rows[t, NOISE_BASIS + k]
    return best + math.log(mass), gradient, share


@_compile
def draw_coefficients(
    draws: np.ndarray,
    rows: np.ndarray,
    constants: np.ndarray,
    candidates: np.ndarray,
    powers: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """``size`` spline coefficients given ``draws[i]`` and ``candidates[i]``, for each i.

    A simulation smoother: simulate coefficients and readings from the prior, then add the
    conditional mean of the coefficients given the real readings less the simulated ones.
    """
    out = np.empty((draws.shape[0], size))
    work, tape = rows.copy(), np.empty((rows.shape[0], TAPE_WIDTH))
    shocks = np.empty(size)
    for i in range(draws.shape[0]):
        parameters, beta = draws[i], out[i]
        step, rho = parameters[0], parameters[1]
        start = candidates[i, START]
        stop = start + candidates[i, LENGTH]
        variance = variances(parameters, rows, constants[2], stop)
        for t in range(start, stop):
            if rows[t, OBSERVED] > 0:
                variance[t] /= powers[candidates[i, OFFSET] + t - start]
        for k in range(size):
            shocks[k] = (constants[k] if k < 2 else step) * rng.standard_normal()
        _accumulate(shocks, beta)
        state, newest, noise = kalman.start(constants[0], constants[1]), 1, 0.0
        for t in range(stop):
            newest += int(rows[t, KNOTS_CROSSED])
            noise = rho * noise + math.sqrt(variance[t]) * rng.standard_normal()
            work[t, Y] = rows[t, Y] - noise
            for k in range(4):
                work[t, Y] -= rows[t, BASIS + k] * beta[newest - 3 + k]
            state = _step(state, parameters, work, t, variance[t], tape, t)
        # A shock's conditional mean is its variance times the log likelihood's slope in it.
        adlog_a = kalman.ZERO
        for t in range(stop - 1, -1, -1):
            adlog_a = kalman.advance_back(
                adlog_a, 1.0, rows[t, OBSERVED] > 0, _basis(rows, t), rho, tape, t
            )[0]
            for _ in range(int(rows[t, KNOTS_CROSSED])):
                shocks[newest] += step**2 * adlog_a[3]
                newest -= 1
                adlog_a = kalman.cross_knot_back(adlog_a)
        shocks[0] += constants[0] ** 2 * (adlog_a[2] + adlog_a[3])
        shocks[1] += constants[1] ** 2 * adlog_a[3]
        _accumulate(shocks, beta)
    return out


@_compile
def _accumulate(shocks: np.ndarray, beta: np.ndarray) -> None:
    """A second-order random walk from its level, its slope and its steps."""
    beta[0], slope = shocks[0], 0.0
    for k in range(1, shocks.size):
        slope += shocks[k]
        beta[k] = beta[k - 1] + slope


@_compile
def one_step(
    parameters: np.ndarray, rows: np.ndarray, constants: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's one-step prediction error, and that error's variance."""
    whole = np.zeros((1, 3), dtype=np.int64)
    whole[0, START] = rows.shape[0]
    tape = _forward(parameters, rows, constants, whole, np.empty(0))[2]
    return tape[:, RESIDUAL].copy(), tape[:, VARIANCE].copy()
