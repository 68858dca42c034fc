"""The equilibrium regime: the likelihood of FI(d) from a given reading on.

The paper searches two ranges of d. In the low one ``(1 - B)^d (y - mu)`` is white noise. In the
high one ``(1 - B)^(d - 1) (diff(y) - drift)`` is, the first difference reaching back to the last
trend reading. Either way the residuals are linear in one coefficient, which is profiled out
with the variance, and in any missing readings, which are integrated out.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import minimize_scalar

from t2cd_bayes.model.kernels.compiling import kernel
from t2cd_bayes.model.kernels.fractional import fractional_weights
from t2cd_bayes.paper.mle.spline_fit import SMALLEST_VARIANCE


@dataclass(frozen=True)
class Branch:
    """One of the two ranges of d."""

    name: str
    low: float
    high: float
    differenced: bool


BRANCHES = (Branch("level", -0.5, 0.5, False), Branch("difference", 0.5, 1.5, True))


@dataclass(frozen=True)
class MemoryFit:
    """A fit at one d, on the scale of the standardised series."""

    d: float
    loglik: float
    mu: float
    drift: float
    nu: float


class HasD(Protocol):
    @property
    def d(self) -> float: ...


def further_from_half[T: HasD](fits: Iterable[T]) -> T:
    """The paper's rule between the two ranges: the d that is further from their seam."""
    return max(fits, key=lambda fit: abs(fit.d - 0.5))


def shifted(weights: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """One row for each position: the filter's response to a unit reading there."""
    lag = np.arange(weights.size) - positions[:, None]
    return np.where(lag >= 0, weights[lag], 0.0)


def last_before(y: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The last reading that is not missing before each start."""
    seen = np.flatnonzero(np.isfinite(y))
    return y[seen[np.searchsorted(seen, starts) - 1]]


@kernel(fastmath=True)
def _sums_of_squares(
    y: np.ndarray,
    weights: np.ndarray,
    regressor: np.ndarray,
    starts: np.ndarray,
    anchors: np.ndarray,
    gaps: np.ndarray,
    gap_counts: np.ndarray,
) -> np.ndarray:
    """e'e, e'r and r'r for each start, less their projections on the gaps that follow it.

    Moving the start back one reading adds one shifted copy of the filter to the residuals, so a
    start costs O(T) and not O(T^2). SciPy's `fftconvolve` on every start is several times slower
    on a long run, and holds all their residuals at once.
    """
    size = y.size
    filtered, constant = np.zeros(size), np.cumsum(weights)
    sums = np.zeros((3, starts.size))
    included = size
    for i in range(starts.size - 1, -1, -1):
        start = starts[i]
        while included > start:
            included -= 1
            tail = filtered[included:]
            for lag in range(tail.size):
                tail[lag] += weights[lag] * y[included]
        e = filtered[start:] - anchors[i] * constant[: size - start]
        r = regressor[: size - start]
        ee, er, rr = e @ e, e @ r, r @ r
        for k in range(gap_counts[i]):
            along_e, along_r = gaps[k][start:] @ e, gaps[k][start:] @ r
            ee, er, rr = ee - along_e**2, er - along_e * along_r, rr - along_r**2
        sums[0, i], sums[1, i], sums[2, i] = ee, er, rr
    return sums


def _likelihoods(
    y: np.ndarray, starts: np.ndarray, d: float, branch: Branch
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, the mean or drift, and the variance, for ascending ``starts``."""
    # Levels are measured from the last trend reading in both ranges: the low range's mean
    # absorbs it, and the sums then lose no digits to a level far from zero.
    anchors = last_before(y, starts)
    y, starts = y[starts[0] :], starts - starts[0]
    weights = fractional_weights(d, y.size)
    regressor = np.cumsum(fractional_weights(d - branch.differenced, y.size))

    # With the last gap first, the gaps after any start are the leading columns of one QR.
    missing = np.flatnonzero(np.isnan(y))
    gap_counts = missing.size - np.searchsorted(missing, starts)
    gaps, log_volume = np.empty((0, y.size)), np.zeros(1)
    if missing.size:
        q, r = np.linalg.qr(shifted(weights, missing[::-1]).T)
        gaps = np.ascontiguousarray(q.T)
        log_volume = np.concatenate([log_volume, np.cumsum(np.log(np.abs(np.diag(r))))])

    filled = np.where(np.isnan(y), 0.0, y)
    ee, er, rr = _sums_of_squares(filled, weights, regressor, starts, anchors, gaps, gap_counts)
    count = y.size - starts - gap_counts
    variance = np.maximum((ee - er**2 / rr) / count, SMALLEST_VARIANCE)
    loglik = -0.5 * count * (np.log(2 * np.pi * variance) + 1.0) - log_volume[gap_counts]
    return loglik, er / rr, variance


def equilibrium_at(y: np.ndarray, start: int, d: float, branch: Branch) -> MemoryFit:
    starts = np.array([start])
    loglik, coefficient, variance = (float(x[0]) for x in _likelihoods(y, starts, d, branch))
    anchor = float(last_before(y, starts)[0])
    mu, drift = (anchor, coefficient) if branch.differenced else (anchor + coefficient, 0.0)
    return MemoryFit(d, loglik, mu, drift, variance**0.5)


def best_d(loglik: Callable[[float], float], branch: Branch) -> float:
    """Maximise over a range, from a coarse grid in case there are two maxima."""
    grid = np.linspace(branch.low, branch.high, 11)
    top = int(np.argmax([loglik(d) for d in grid]))
    bracket = grid[max(top - 1, 0)], grid[min(top + 1, grid.size - 1)]
    return float(minimize_scalar(lambda d: -loglik(d), bounds=bracket, method="bounded").x)


def fit_equilibrium(y: np.ndarray, start: int, branch: Branch) -> MemoryFit:
    d = best_d(lambda d: equilibrium_at(y, start, d, branch).loglik, branch)
    return equilibrium_at(y, start, d, branch)


def profile(y: np.ndarray, starts: np.ndarray, branch: Branch) -> tuple[np.ndarray, np.ndarray]:
    """Each start's greatest log-likelihood and its d, to the nearest 0.001.

    The log-likelihood is analytic in d, so a few Chebyshev nodes serve every start.
    """
    nodes, fine = chebyshev.chebpts2(21), np.linspace(-1.0, 1.0, 1001)
    middle, half = (branch.low + branch.high) / 2, (branch.high - branch.low) / 2
    table = np.array([_likelihoods(y, starts, middle + half * x, branch)[0] for x in nodes])
    degree = nodes.size - 1
    curves = chebyshev.chebvander(fine, degree) @ chebyshev.chebfit(nodes, table, degree)
    return curves.max(axis=0), middle + half * fine[curves.argmax(axis=0)]
