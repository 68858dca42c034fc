"""One step of the trend's Kalman filter, and its reverse-mode derivative.

The state is the four active spline coefficients and the noise ``u``. A reading is
``h . coefficients + u`` exactly. A `State` holds the mean (5 numbers) and the upper triangle
of the covariance (15), as a tuple, so that the compiler keeps it in registers. An adjoint has
the same layout, and holds the entries of the symmetric matrix of derivatives.
"""

import numpy as np

from t2cd_bayes.kernels.compiling import kernel

type State = tuple[float, ...]

# Columns of a tape row: what the reverse pass needs of one step.
GAIN, VARIANCE, RESIDUAL, NOISE_ROW, TAPE_WIDTH = 0, 5, 6, 7, 13

ZERO = (0.0,) * 20

_compile = kernel(fastmath={"contract"}, forceinline=True, inner=True)

# fmt: off


@_compile
def cross_knot(s: State, step_variance: float) -> State:
    """Drop the oldest coefficient and append ``2 c3 - c2 + noise``."""
    _, a1, a2, a3, a4, _, _, _, _, _, p11, p12, p13, p14, p22, p23, p24, p33, p34, p44 = s
    return (
        a1, a2, a3, 2 * a3 - a2, a4,
        p11, p12, p13, 2 * p13 - p12, p14,
        p22, p23, 2 * p23 - p22, p24,
        p33, 2 * p33 - p23, p34,
        4 * (p33 - p23) + p22 + step_variance, 2 * p34 - p24,
        p44,
    )


@_compile
def cross_knot_back(s: State) -> State:
    """The derivative for the step variance is ``s[17]``, and for the new coefficient ``s[3]``."""
    a0, a1, a2, a3, a4, p00, p01, p02, p03, p04, p11, p12, p13, p14, p22, p23, p24, p33, p34, p44 = s  # noqa: E501
    return (
        0.0, a0, a1 - a3, a2 + 2 * a3, a4,
        0.0, 0.0, 0.0, 0.0, 0.0,
        p00, p01 - p03, p02 + 2 * p03, p04,
        p11 - 2 * p13 + p33, p12 + 2 * p13 - p23 - 2 * p33, p14 - p34,
        p22 + 4 * (p23 + p33), p24 + 2 * p34,
        p44,
    )


@_compile
def shift_level(s: State, variance: float) -> State:
    """Add one unknown amount to all four coefficients. The adjoint passes through unchanged."""
    a0, a1, a2, a3, a4, p00, p01, p02, p03, p04, p11, p12, p13, p14, p22, p23, p24, p33, p34, p44 = s  # noqa: E501
    return (
        a0, a1, a2, a3, a4,
        p00 + variance, p01 + variance, p02 + variance, p03 + variance, p04,
        p11 + variance, p12 + variance, p13 + variance, p14,
        p22 + variance, p23 + variance, p24,
        p33 + variance, p34,
        p44,
    )


@_compile
def advance(
    s: State, y: float, observed: bool, h: State, rho: float, variance: float,
    tape: np.ndarray, row: int,
) -> State:
    """Move the noise on by one slot, then condition on its reading if there is one."""
    a0, a1, a2, a3, a4, p00, p01, p02, p03, p04, p11, p12, p13, p14, p22, p23, p24, p33, p34, p44 = s  # noqa: E501
    h0, h1, h2, h3 = h
    for offset, entry in enumerate((p04, p14, p24, p34, p44, a4)):
        tape[row, NOISE_ROW + offset] = entry
    a4, p04, p14, p24, p34 = rho * a4, rho * p04, rho * p14, rho * p24, rho * p34
    p44 = rho * rho * p44 + variance
    k0 = p00 * h0 + p01 * h1 + (p02 * h2 + p03 * h3 + p04)
    k1 = p01 * h0 + p11 * h1 + (p12 * h2 + p13 * h3 + p14)
    k2 = p02 * h0 + p12 * h1 + (p22 * h2 + p23 * h3 + p24)
    k3 = p03 * h0 + p13 * h1 + (p23 * h2 + p33 * h3 + p34)
    k4 = p04 * h0 + p14 * h1 + (p24 * h2 + p34 * h3 + p44)
    # The total cannot be below the fresh noise's variance, except by rounding.
    total = max(k0 * h0 + k1 * h1 + (k2 * h2 + k3 * h3 + k4), variance)
    v = y - (a0 * h0 + a1 * h1 + a2 * h2 + a3 * h3 + a4)
    precision = 1 / total if observed else 0.0
    g0, g1, g2, g3, g4 = k0 * precision, k1 * precision, k2 * precision, k3 * precision, k4 * precision  # noqa: E501
    for offset, entry in enumerate((g0, g1, g2, g3, g4, total, v)):
        tape[row, GAIN + offset] = entry
    return (
        a0 + g0 * v, a1 + g1 * v, a2 + g2 * v, a3 + g3 * v, a4 + g4 * v,
        p00 - g0 * k0, p01 - g0 * k1, p02 - g0 * k2, p03 - g0 * k3, p04 - g0 * k4,
        p11 - g1 * k1, p12 - g1 * k2, p13 - g1 * k3, p14 - g1 * k4,
        p22 - g2 * k2, p23 - g2 * k3, p24 - g2 * k4,
        p33 - g3 * k3, p34 - g3 * k4,
        p44 - g4 * k4,
    )


@_compile
def advance_back(
    s: State, weight: float, observed: bool, h: State, rho: float, tape: np.ndarray, row: int
) -> tuple[State, float, float]:
    """Undo `advance`, whose log density counts ``weight`` times.

    Returns the adjoint, and the derivatives for the variance and for rho.
    """
    a0, a1, a2, a3, a4, p00, p01, p02, p03, p04, p11, p12, p13, p14, p22, p23, p24, p33, p34, p44 = s  # noqa: E501
    if observed:
        h0, h1, h2, h3 = h
        g0, g1, g2, g3, g4 = tape[row, 0], tape[row, 1], tape[row, 2], tape[row, 3], tape[row, 4]
        precision = 1 / tape[row, VARIANCE]
        pull = tape[row, RESIDUAL] * precision
        m0 = p00 * g0 + p01 * g1 + (p02 * g2 + p03 * g3 + p04 * g4)
        m1 = p01 * g0 + p11 * g1 + (p12 * g2 + p13 * g3 + p14 * g4)
        m2 = p02 * g0 + p12 * g1 + (p22 * g2 + p23 * g3 + p24 * g4)
        m3 = p03 * g0 + p13 * g1 + (p23 * g2 + p33 * g3 + p34 * g4)
        m4 = p04 * g0 + p14 * g1 + (p24 * g2 + p34 * g3 + p44 * g4)
        along = a0 * g0 + a1 * g1 + (a2 * g2 + a3 * g3 + a4 * g4)
        d_residual = along - weight * pull
        d_total = (
            m0 * g0 + m1 * g1 + (m2 * g2 + m3 * g3 + m4 * g4)
            - (along * pull + 0.5 * weight * (precision - pull * pull))
        )
        k0 = 0.5 * (a0 * pull + d_total * h0) - m0
        k1 = 0.5 * (a1 * pull + d_total * h1) - m1
        k2 = 0.5 * (a2 * pull + d_total * h2) - m2
        k3 = 0.5 * (a3 * pull + d_total * h3) - m3
        k4 = 0.5 * (a4 * pull + d_total) - m4
        a0, a1, a2 = a0 - d_residual * h0, a1 - d_residual * h1, a2 - d_residual * h2
        a3, a4 = a3 - d_residual * h3, a4 - d_residual
        p00, p11, p22 = p00 + 2 * k0 * h0, p11 + 2 * k1 * h1, p22 + 2 * k2 * h2
        p33, p44 = p33 + 2 * k3 * h3, p44 + 2 * k4
        p01, p02, p03 = p01 + k0 * h1 + k1 * h0, p02 + k0 * h2 + k2 * h0, p03 + k0 * h3 + k3 * h0
        p12, p13, p23 = p12 + k1 * h2 + k2 * h1, p13 + k1 * h3 + k3 * h1, p23 + k2 * h3 + k3 * h2
        p04, p14 = p04 + k0 + k4 * h0, p14 + k1 + k4 * h1
        p24, p34 = p24 + k2 + k4 * h2, p34 + k3 + k4 * h3
    n = NOISE_ROW
    d_rho = a4 * tape[row, n + 5] + 2 * (
        p04 * tape[row, n] + p14 * tape[row, n + 1] + p24 * tape[row, n + 2]
        + p34 * tape[row, n + 3] + rho * p44 * tape[row, n + 4]
    )
    return (
        a0, a1, a2, a3, rho * a4,
        p00, p01, p02, p03, rho * p04,
        p11, p12, p13, rho * p14,
        p22, p23, rho * p24,
        p33, rho * p34,
        rho * rho * p44,
    ), p44, d_rho


@_compile
def start(level_sd: float, slope_sd: float) -> State:
    """The first two coefficients, two knots short of the first reading; the noise at rest."""
    level = level_sd**2
    return (
        0.0, 0.0, 0.0, 0.0, 0.0,
        0.0, 0.0, 0.0, 0.0, 0.0,
        0.0, 0.0, 0.0, 0.0,
        level, level, 0.0,
        level + slope_sd**2, 0.0,
        0.0,
    )


@_compile
def add(s: State, t: State) -> State:
    return (
        s[0] + t[0], s[1] + t[1], s[2] + t[2], s[3] + t[3], s[4] + t[4],
        s[5] + t[5], s[6] + t[6], s[7] + t[7], s[8] + t[8], s[9] + t[9],
        s[10] + t[10], s[11] + t[11], s[12] + t[12], s[13] + t[13], s[14] + t[14],
        s[15] + t[15], s[16] + t[16], s[17] + t[17], s[18] + t[18], s[19] + t[19],
    )
