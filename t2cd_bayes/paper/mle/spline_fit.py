"""The trend regime: splines for the mean and the log variance, by feasible GLS."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from t2cd_bayes.paper.mle.smoothing import normal_equations, smooth

FEWEST_KNOTS = 4
# On (0, 1). Two nodes are exact for the product of two second derivatives, which is quadratic.
GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3.0)
# The series is standardised, so this only matters where the spline fits exactly.
SMALLEST_VARIANCE = 1e-20


@dataclass(frozen=True)
class BandedBasis:
    """Cubic B-splines at the readings, in the banded forms of `smoothing`."""

    knots: np.ndarray
    rows: np.ndarray
    first: np.ndarray
    penalty: np.ndarray

    def fit(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return smooth(self.rows, self.first, self.penalty, y, weight / weight.mean())[0]

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        return (self.rows * coefficients[self.first[:, None] + np.arange(4)]).sum(axis=1)


@dataclass(frozen=True)
class SplineFit:
    """The fitted mean and noise variance at each time."""

    mean: np.ndarray
    variance: np.ndarray

    def log_density(self, y: np.ndarray) -> np.ndarray:
        return -0.5 * (np.log(2 * np.pi * self.variance) + (y - self.mean) ** 2 / self.variance)


def _design(knots: np.ndarray, x: np.ndarray, derivative: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The four B-splines that are not zero at each ``x``, and the index of the first."""
    # Splines four apart never overlap, so the four sums of every fourth one hold them all.
    sums = BSpline(knots, np.eye(4)[np.arange(knots.size - 4) % 4], 3)(x, derivative)
    first = np.searchsorted(knots[4:-4], x, side="right")
    return np.take_along_axis(sums, (first[:, None] + np.arange(4)) % 4, axis=1), first


def roughness(knots: np.ndarray) -> np.ndarray:
    """The band of the matrix of integrals of products of the splines' second derivatives."""
    width = np.diff(knots[3:-3])
    nodes = (knots[3:-4, None] + width[:, None] * GAUSS_NODES).ravel()
    bends, first = _design(knots, nodes, 2)
    return normal_equations(bends, first, nodes, np.repeat(width / 2, 2), knots.size - 4)[0]


def spline_basis(time: np.ndarray, knot_spacing: float) -> BandedBasis:
    """Knots at evenly spaced readings, about ``knot_spacing`` hours apart."""
    wanted = np.ceil((time[-1] - time[0]) / knot_spacing - 1e-9) + 1
    count = int(min(max(wanted, FEWEST_KNOTS), time.size))
    inner = time[np.arange(count) * (time.size - 1) // (count - 1)]
    knots = np.concatenate([[time[0]] * 3, inner, [time[-1]] * 3])
    return BandedBasis(knots, *_design(knots, time), roughness(knots))


def fit_trend(time: np.ndarray, y: np.ndarray, knot_spacing: float) -> SplineFit:
    """An unweighted spline, a spline through its log squared residuals, then a weighted one.

    A missing reading (NaN) takes no part in the fit, but gets a mean and a variance.
    """
    seen = np.isfinite(y)
    basis, observed = spline_basis(time[seen], knot_spacing), y[seen]
    equal = np.ones(observed.size)
    residual = observed - basis.values(basis.fit(observed, equal))
    theta = basis.fit(np.log(residual**2 + SMALLEST_VARIANCE), equal)
    variance = np.exp(basis.values(theta))
    beta = basis.fit(observed, 1.0 / variance)
    if seen.all():
        return SplineFit(basis.values(beta), variance)
    inside = np.clip(time, basis.knots[0], basis.knots[-1])
    mean, log_variance = BSpline(basis.knots, np.column_stack([beta, theta]), 3)(inside).T
    return SplineFit(mean, np.exp(log_variance))
