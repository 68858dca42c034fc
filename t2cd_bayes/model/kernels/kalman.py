"""One step of the trend's Kalman filter, and its reverse-mode derivative.

The state is the four active spline coefficients and the noise ``u``. A reading is
``h . coefficients + u`` exactly. A `State` is a tuple, so that the compiler keeps it in registers:

a, u
    The means of the coefficients and of the noise.
p0, p1, p2, p3
    The rows of the coefficients' covariance.
c, q
    Their covariance with the noise, and its variance.

An adjoint has the same fields, and holds the entries of the symmetric matrix of derivatives.
"""

import numpy as np

from t2cd_bayes.model.kernels.compiling import kernel
from t2cd_bayes.model.kernels.quads import Quad, dot, load, store

type State = tuple[Quad, float, Quad, Quad, Quad, Quad, Quad, float]

# Columns of a tape row: what the reverse pass needs of one step. The last three precede the step.
_GAIN, _NOISE_GAIN, VARIANCE, RESIDUAL, PRECISION, _C, _Q, _U = 0, 4, 5, 6, 7, 8, 12, 13
TAPE_WIDTH = 14

_compile = kernel(fastmath={"contract"}, forceinline=True, inner=True)


@_compile
def start(level_sd: float, slope_sd: float) -> State:
    """The first two coefficients, two knots short of the first reading; the noise at rest."""
    level, zero = level_sd * level_sd, Quad(0.0, 0.0, 0.0, 0.0)
    p2, p3 = Quad(0.0, 0.0, level, level), Quad(0.0, 0.0, level, level + slope_sd * slope_sd)
    return zero, 0.0, zero, zero, p2, p3, zero, 0.0


@_compile
def _extend(x: Quad) -> Quad:
    return Quad(x[1], x[2], x[3], 2 * x[3] - x[2])


@_compile
def _extend_back(x: Quad) -> Quad:
    return Quad(0.0, x[0], x[1] - x[3], x[2] + 2 * x[3])


@_compile
def cross_knot(s: State, step_variance: float) -> State:
    """Drop the oldest coefficient, and append the line through the last two, plus noise."""
    a, u, _, p1, p2, p3, c, q = s
    newest = _extend(2.0 * p3 - p2) + Quad(0.0, 0.0, 0.0, step_variance)
    return _extend(a), u, _extend(p1), _extend(p2), _extend(p3), newest, _extend(c), q


@_compile
def cross_knot_back(s: State) -> tuple[State, float, float]:
    """The adjoint, and the derivatives for the new coefficient and for the step's variance."""
    a, u, p0, p1, p2, p3, c, q = s
    r1, r2, r3 = _extend_back(p0), _extend_back(p1 - p3), _extend_back(p2 + 2.0 * p3)
    zero = Quad(0.0, 0.0, 0.0, 0.0)
    return (_extend_back(a), u, zero, r1, r2, r3, _extend_back(c), q), a[3], p3[3]


@_compile
def shift_level(s: State, variance: float) -> State:
    """Add one unknown amount to all four coefficients. The adjoint passes through unchanged."""
    a, u, p0, p1, p2, p3, c, q = s
    return a, u, p0 + variance, p1 + variance, p2 + variance, p3 + variance, c, q


@_compile
def advance(
    s: State,
    y: float,
    observed: bool,
    h: Quad,
    rho: float,
    variance: float,
    tape: np.ndarray,
    row: int,
) -> State:
    """Move the noise on by one slot, then condition on its reading if there is one."""
    a, u, p0, p1, p2, p3, c, q = s
    store(tape, (row, _C), c)
    tape[row, _Q], tape[row, _U] = q, u
    u, c, q = rho * u, rho * c, rho * rho * q + variance
    k, k_u = (p0 * h[0] + p1 * h[1]) + (p2 * h[2] + (p3 * h[3] + c)), dot(c, h) + q
    # The total cannot be below the fresh noise's variance, except by rounding.
    total, error = max(dot(k, h) + k_u, variance), y - u - dot(a, h)
    precision = 1 / total if observed else 0.0
    gain, gain_u = k * precision, k_u * precision
    store(tape, (row, _GAIN), gain)
    store(tape, (row, _NOISE_GAIN), Quad(gain_u, total, error, precision))
    # The products k k' come first, which keeps the covariance exactly symmetric.
    return (
        a + gain * error,
        u + gain_u * error,
        p0 - k[0] * k * precision,
        p1 - k[1] * k * precision,
        p2 - k[2] * k * precision,
        p3 - k[3] * k * precision,
        c - k_u * k * precision,
        q - k_u * k_u * precision,
    )


@_compile
def advance_back(
    s: State, weight: float, h: Quad, rho: float, tape: np.ndarray, row: int
) -> tuple[State, float, float]:
    """Undo `advance`, whose log density counts ``weight`` times.

    Returns the adjoint, and the derivatives for the variance and for rho. A missing reading has no
    gain and no precision, so it changes nothing.
    """
    a, u, p0, p1, p2, p3, c, q = s
    g, g_u, precision = load(tape, (row, _GAIN)), tape[row, _NOISE_GAIN], tape[row, PRECISION]
    pull, along = tape[row, RESIDUAL] * precision, dot(a, g) + u * g_u
    m, m_u = (p0 * g[0] + p1 * g[1]) + (p2 * g[2] + (p3 * g[3] + c * g_u)), dot(c, g) + q * g_u
    d_error = along - weight * pull
    d_total = dot(m, g) + (m_u * g_u - along * pull - 0.5 * weight * (precision - pull * pull))
    k, k_u = 0.5 * h * d_total + (0.5 * pull * a - m), 0.5 * (u * pull + d_total) - m_u
    a, u, c, q = a - d_error * h, u - d_error, c + k + k_u * h, q + 2 * k_u
    p0, p1 = p0 + h[0] * k + k[0] * h, p1 + h[1] * k + k[1] * h
    p2, p3 = p2 + h[2] * k + k[2] * h, p3 + h[3] * k + k[3] * h
    d_rho = u * tape[row, _U] + 2 * (dot(c, load(tape, (row, _C))) + rho * q * tape[row, _Q])
    return (a, rho * u, p0, p1, p2, p3, rho * c, rho * rho * q), q, d_rho


@_compile
def add(s: State, t: State) -> State:
    a, u, p0, p1, p2, p3, c, q = s
    return a + t[0], u + t[1], p0 + t[2], p1 + t[3], p2 + t[4], p3 + t[5], c + t[6], q + t[7]
