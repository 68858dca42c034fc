"""The trend regime: splines for the mean and the log variance, by feasible GLS."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from t2cd_bayes.mle.smoothing import smooth

FEWEST_KNOTS = 4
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


def roughness(knots: np.ndarray) -> np.ndarray:
    """The band of the matrix of integrals of products of the splines' second derivatives."""
    size = knots.size - 4
    slope = 3.0 / (knots[4:-1] - knots[1:-4])
    bend = 2.0 / (knots[4:-2] - knots[2:-4])
    # The second derivative is linear between knots, where it depends on three coefficients.
    at_knot = bend[:, None] * np.column_stack([slope[:-1], -slope[:-1] - slope[1:], slope[1:]])
    left, right = np.zeros((2, size - 3, 4))
    left[:, :3], right[:, 1:] = at_knot[:-1], at_knot[1:]
    width = np.diff(knots[3:-3])[:, None]
    with_left, with_right = width * (2 * left + right) / 6, width * (left + 2 * right) / 6
    band = np.zeros((size, 4))
    for a in range(4):
        products = left[:, a, None] * with_left[:, a:] + right[:, a, None] * with_right[:, a:]
        band[a : a + size - 3, : 4 - a] += products
    return band


def spline_basis(time: np.ndarray, knot_spacing: float) -> BandedBasis:
    """Knots at evenly spaced readings, about ``knot_spacing`` hours apart."""
    wanted = np.ceil((time[-1] - time[0]) / knot_spacing - 1e-9) + 1
    count = int(min(max(wanted, FEWEST_KNOTS), time.size))
    inner = time[np.arange(count) * (time.size - 1) // (count - 1)]
    knots = np.concatenate([[time[0]] * 3, inner, [time[-1]] * 3])
    design = BSpline.design_matrix(time, knots, 3)
    first = design.indices[::4].astype(np.int64)
    return BandedBasis(knots, design.data.reshape(-1, 4), first, roughness(knots))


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
