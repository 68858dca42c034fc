"""The growth's likelihood for every candidate change point, with the spline integrated out.

Arguments shared by the functions here:

step, rho, theta
    The sd of the coefficients' random walk, the noise's autocorrelation, and the spline
    coefficients of its log variance.
rows
    One row a slot, with the columns named below. `JUMP` is the variance of a jump in level.
constants
    ``[level sd, slope sd, variance floor]``.
bands
    One row of integers a candidate, sorted by `START`. The readings before `START` are wholly
    growth. The `LENGTH` readings from there count with the powers at ``powers[OFFSET:]``; a step
    has none. Raising a normal density to a power divides its variance by it, up to a known factor.
"""

import math

import numpy as np

from t2cd_bayes.model.kernels import kalman
from t2cd_bayes.model.kernels.compiling import kernel
from t2cd_bayes.model.kernels.kalman import PRECISION, RESIDUAL, TAPE_WIDTH, VARIANCE, State
from t2cd_bayes.model.kernels.quads import dot, load, store

Y, OBSERVED, KNOTS_CROSSED, JUMP, BASIS, NOISE_FIRST, NOISE_BASIS = 0, 1, 2, 3, 4, 8, 9
ROW_WIDTH = 13
START, LENGTH, OFFSET = 0, 1, 2

_LOG_2PI = math.log(2 * math.pi)
# A candidate with less weight than this is left out of a gradient.
_NEGLIGIBLE = 1e-9

_compile = kernel(fastmath={"contract"}, nogil=True)
_inline = kernel(fastmath={"contract"}, forceinline=True, inner=True)


@_inline
def _step(
    state: State,
    step: float,
    rho: float,
    rows: np.ndarray,
    t: int,
    y: float,
    variance: float,
    tape: np.ndarray,
    row: int,
) -> State:
    for _ in range(int(rows[t, KNOTS_CROSSED])):
        state = kalman.cross_knot(state, step * step)
    if rows[t, JUMP] > 0:
        state = kalman.shift_level(state, rows[t, JUMP])
    seen, basis = rows[t, OBSERVED] > 0, load(rows, (t, BASIS))
    return kalman.advance(state, y, seen, basis, rho, variance, tape, row)


@_inline
def _step_back(
    adjoint: State, weight: float, rho: float, rows: np.ndarray, t: int, tape: np.ndarray, row: int
) -> tuple[State, float, float, float]:
    """The adjoint, and the derivatives for the step's variance, rho and the noise's variance."""
    basis, d_step = load(rows, (t, BASIS)), 0.0
    adjoint, d_variance, d_rho = kalman.advance_back(adjoint, weight, basis, rho, tape, row)
    for _ in range(int(rows[t, KNOTS_CROSSED])):
        adjoint, _, change = kalman.cross_knot_back(adjoint)
        d_step += change
    return adjoint, d_step, d_rho, d_variance


@_compile
def forward(
    step: float,
    rho: float,
    theta: np.ndarray,
    rows: np.ndarray,
    constants: np.ndarray,
    bands: np.ndarray,
    powers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each candidate's log likelihood, and the noise's variances and the tape for `backward`.

    It is one pass of the filter, which each gradual transition branches from.
    """
    if theta.size < rows[-1, NOISE_FIRST] + 4:
        raise ValueError("log_variance has fewer entries than the well has noise_times.")
    count, last = bands.shape[0], bands[-1, START]
    reach, branched = 0, 0
    for c in range(count):
        reach = max(reach, bands[c, START] + bands[c, LENGTH])
        branched += bands[c, LENGTH]
    variance, log_variance = np.empty(reach), np.empty(reach)
    for t in range(reach):
        variance[t] = dot(load(rows, (t, NOISE_BASIS)), load(theta, (int(rows[t, NOISE_FIRST]),)))
    # In a loop of their own, the exponentials take a third less time.
    for t in range(reach):
        variance[t] = math.exp(variance[t]) + constants[2]
        if branched:
            log_variance[t] = math.log(variance[t])
    tape, log_a = np.empty((last + branched, TAPE_WIDTH)), np.empty(count)
    state = kalman.start(constants[0], constants[1])
    # A logarithm costs as much as a step, so variances are multiplied until one is needed.
    running, product, c, row = 0.0, 1.0, 0, last
    for t in range(last + 1):
        if bands[c, START] == t or not 1e-100 < product < 1e100:
            running, product = running - 0.5 * math.log(product), 1.0
        while c < count and bands[c, START] == t:
            branch, total, branch_product = state, running, 1.0
            for k in range(bands[c, LENGTH]):
                seen = rows[t + k, OBSERVED] > 0
                power = powers[bands[c, OFFSET] + k] if seen else 1.0
                y, tempered = rows[t + k, Y], variance[t + k] / power
                branch = _step(branch, step, rho, rows, t + k, y, tempered, tape, row)
                if seen:
                    total -= 0.5 * (
                        tape[row, RESIDUAL] * tape[row, RESIDUAL] * tape[row, PRECISION]
                        + power * _LOG_2PI
                        - (1 - power) * log_variance[t + k]
                    )
                    branch_product *= tape[row, VARIANCE] * power
                if k == bands[c, LENGTH] - 1 or not 1e-100 < branch_product < 1e100:
                    total, branch_product = total - 0.5 * math.log(branch_product), 1.0
                row += 1
            log_a[c] = total
            c += 1
        if t < last:
            state = _step(state, step, rho, rows, t, rows[t, Y], variance[t], tape, t)
            if rows[t, OBSERVED] > 0:
                error = tape[t, RESIDUAL]
                running -= 0.5 * (_LOG_2PI + error * error * tape[t, PRECISION])
                product *= tape[t, VARIANCE]
    return log_a, variance, tape


@_compile
def forward_each(
    step: np.ndarray,
    rho: np.ndarray,
    theta: np.ndarray,
    rows: np.ndarray,
    constants: np.ndarray,
    bands: np.ndarray,
    powers: np.ndarray,
) -> np.ndarray:
    """The log likelihoods of `forward`, over (draw, candidate)."""
    found = np.empty((step.size, bands.shape[0]))
    for i in range(step.size):
        log_a = forward(step[i], rho[i], theta[i], rows, constants, bands, powers)[0]
        for c in range(log_a.size):
            found[i, c] = log_a[c]
    return found


@_compile
def backward(
    weights: np.ndarray,
    variance: np.ndarray,
    tape: np.ndarray,
    step: float,
    rho: float,
    theta: np.ndarray,
    rows: np.ndarray,
    constants: np.ndarray,
    bands: np.ndarray,
    powers: np.ndarray,
) -> tuple[float, float, np.ndarray]:
    """The gradient of ``weights @ log likelihoods`` in step, rho and theta."""
    d_variance, d_theta = np.zeros(variance.size), np.zeros(theta.size)
    d_step, d_rho, last = 0.0, 0.0, bands[-1, START]
    zero = kalman.start(0.0, 0.0)
    adjoint, weight, begun, c, row = zero, 0.0, False, weights.size - 1, tape.shape[0]
    for t in range(last, -1, -1):
        if begun:
            adjoint, by_step, by_rho, change = _step_back(adjoint, weight, rho, rows, t, tape, t)
            d_step, d_rho = d_step + by_step, d_rho + by_rho
            d_variance[t] += change
        while c >= 0 and bands[c, START] == t:
            tempered, length = weights[c], bands[c, LENGTH]
            row -= length
            if not abs(tempered) < _NEGLIGIBLE:
                branch = zero
                for k in range(length - 1, -1, -1):
                    power = powers[bands[c, OFFSET] + k] if rows[t + k, OBSERVED] > 0 else 1.0
                    branch, by_step, by_rho, change = _step_back(
                        branch, tempered, rho, rows, t + k, tape, row + k
                    )
                    d_step, d_rho = d_step + by_step, d_rho + by_rho
                    d_variance[t + k] += (
                        change / power + 0.5 * tempered * (1 - power) / variance[t + k]
                    )
                if length:
                    adjoint = kalman.add(adjoint, branch)
                weight, begun = weight + tempered, True
            c -= 1
    for t in range(variance.size):
        at, change = (int(rows[t, NOISE_FIRST]),), d_variance[t] * (variance[t] - constants[2])
        store(d_theta, at, load(d_theta, at) + change * load(rows, (t, NOISE_BASIS)))
    return 2 * step * d_step, d_rho, d_theta


@_compile
def smooth(
    step: np.ndarray,
    rho: np.ndarray,
    variance: np.ndarray,
    y: np.ndarray,
    stops: np.ndarray,
    rows: np.ndarray,
    constants: np.ndarray,
    shocks: np.ndarray,
    jumps: np.ndarray,
) -> None:
    """For each draw, add the conditional means of the trend's shocks and jumps, given its ``y``.

    The shocks are the first level and slope, then the random walk's steps. The conditional mean
    of each is its variance times the log likelihood's slope in it.
    """
    tape = np.empty((rows.shape[0], TAPE_WIDTH))
    for i in range(step.size):
        state, newest, event = kalman.start(constants[0], constants[1]), 1, 0
        for t in range(stops[i]):
            newest += int(rows[t, KNOTS_CROSSED])
            event += rows[t, JUMP] > 0
            state = _step(state, step[i], rho[i], rows, t, y[i, t], variance[i, t], tape, t)
        adjoint = kalman.start(0.0, 0.0)
        for t in range(stops[i] - 1, -1, -1):
            adjoint = kalman.advance_back(adjoint, 1.0, load(rows, (t, BASIS)), rho[i], tape, t)[0]
            if rows[t, JUMP] > 0:
                event -= 1
                pull = adjoint[0]
                jumps[i, event] += rows[t, JUMP] * (pull[0] + pull[1] + pull[2] + pull[3])
            for _ in range(int(rows[t, KNOTS_CROSSED])):
                adjoint, slope, _ = kalman.cross_knot_back(adjoint)
                shocks[i, newest] += step[i] * step[i] * slope
                newest -= 1
        pull = adjoint[0]
        shocks[i, 0] += constants[0] * constants[0] * (pull[2] + pull[3])
        shocks[i, 1] += constants[1] * constants[1] * pull[3]
