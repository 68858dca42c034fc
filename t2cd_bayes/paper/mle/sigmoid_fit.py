"""The objective of T2CD-sigmoid, in which a weight w(t) shares each reading between regimes.

    sum (1 - w) log N(y | trend)  +  sum w log N(e | 0, nu^2),    e = (1 - B)^d (w (y - mu))

In the high range of d, ``diff(y) - drift`` and ``d - 1`` take the places of ``y - mu`` and ``d``.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import expit

from t2cd_bayes.model.kernels.fractional import fractional_weights
from t2cd_bayes.paper.mle.long_memory import Branch, MemoryFit
from t2cd_bayes.paper.mle.spline_fit import SMALLEST_VARIANCE, SplineFit

# For candidates from 10 to 50 h these are the paper's starts: 15, 30 and 45 h, slope 1 an hour.
START_LOCATIONS = (0.125, 0.5, 0.875)
START_SLOPE = 40.0
VARIANCE_ITERATIONS = 4


@dataclass(frozen=True)
class SigmoidWeight:
    """A sigmoid. Time runs from 0 at the first candidate to 1 at the last."""

    location: float
    slope: float

    def weight(self, position: np.ndarray) -> np.ndarray:
        """The weight of the equilibrium, held constant outside the candidates."""
        return expit(self.slope * (np.clip(position, 0.0, 1.0) - self.location))


@dataclass(frozen=True)
class SigmoidObjective:
    """One series, its trend, and one range of d."""

    position: np.ndarray
    y: np.ndarray
    trend: SplineFit
    branch: Branch

    @cached_property
    def _missing(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.y))

    @cached_property
    def _origin(self) -> np.ndarray:
        """A missing reading is a variable of integration, measured from the trend."""
        return np.where(np.isnan(self.y), self.trend.mean, self.y)

    @cached_property
    def _trend_density(self) -> np.ndarray:
        return self.trend.log_density(self._origin)

    @cached_property
    def _inputs(self) -> np.ndarray:
        """What the filter is applied to: the series, a constant, and each missing reading."""
        units = np.arange(self.y.size) == self._missing[:, None]
        inputs = np.vstack([self._origin, np.ones(self.y.size), units])
        if self.branch.differenced:
            inputs = np.diff(inputs, prepend=inputs[:, :1])
            inputs[1] = 1.0
        return inputs

    def at(self, transition: SigmoidWeight, d: float) -> MemoryFit:
        """The objective, with the mean or drift and the variance at their best."""
        weight, size = transition.weight(self.position), self.y.size
        padded = fft.next_fast_len(2 * size, real=True)
        response = fft.rfft(fractional_weights(d - self.branch.differenced, size), padded)
        filtered = fft.irfft(fft.rfft(weight * self._inputs, padded) * response, padded)[:, :size]
        gram = (filtered * weight) @ filtered.T
        gap_precision = ((1.0 - weight) / self.trend.variance)[self._missing]
        loglik, coefficient, variance = _profile(gram, float(weight.sum()), gap_precision)
        loglik += float((1.0 - weight) @ self._trend_density)
        if not self.branch.differenced:
            return MemoryFit(d, loglik, coefficient, 0.0, variance**0.5)
        before = np.isfinite(self.y) & (self.position < transition.location)
        return MemoryFit(d, loglik, float(self.y[before][-1]), coefficient, variance**0.5)

    def maximise(self, penalty: float) -> tuple[MemoryFit, SigmoidWeight]:
        """The best of three local maxima of the objective plus ``penalty * (w(b) - w(a))``."""
        ends = np.array([0.0, 1.0])

        def unpack(x: np.ndarray) -> tuple[SigmoidWeight, float]:
            return SigmoidWeight(float(x[0]) / START_SLOPE, START_SLOPE * math.exp(x[1])), float(
                x[2]
            )

        def loss(x: np.ndarray) -> float:
            transition, d = unpack(x)
            first, last = transition.weight(ends)
            return -(self.at(transition, d).loglik + penalty * (last - first - 1.0)) / self.y.size

        # Past ten a reading, a steeper sigmoid is the same step.
        steepest = np.log(10.0 * self.y.size / START_SLOPE / np.ptp(self.position))
        bounds = [
            (0.0, START_SLOPE),
            (-3.0, max(steepest, 1.0)),
            (self.branch.low, self.branch.high),
        ]
        d = (self.branch.low + self.branch.high) / 2
        fits = [
            minimize(
                loss,
                [START_SLOPE * location, 0.0, d],
                method="L-BFGS-B",
                bounds=bounds,
                options={"ftol": 1e-7},
            )
            for location in START_LOCATIONS
        ]
        transition, d = unpack(min(fits, key=lambda fit: fit.fun).x)
        return self.at(transition, d), transition


def _profile(
    gram: np.ndarray, count: float, gap_precision: np.ndarray
) -> tuple[float, float, float]:
    """The equilibrium's part of the objective, its coefficient and its variance.

    ``gram`` holds the weighted products of the filtered inputs. Missing readings enter both
    regimes' terms quadratically, so their integral is Gaussian.
    """
    reduced, from_gaps = gram[:2, :2], 0.0
    coefficient = reduced[0, 1] / reduced[1, 1]
    squares = reduced[0, 0] - coefficient * reduced[0, 1]
    variance = max(squares / count, SMALLEST_VARIANCE)
    if gap_precision.size:
        cross, among = gram[2:, :2], gram[2:, 2:]
        # With gaps the best variance has no closed form, but its fixed point is reached fast.
        for remaining in reversed(range(VARIANCE_ITERATIONS)):
            factor = cho_factor(among + np.diag(variance * gap_precision))
            shifts = cho_solve(factor, cross)
            reduced = gram[:2, :2] - cross.T @ shifts
            coefficient = reduced[0, 1] / reduced[1, 1]
            squares = reduced[0, 0] - coefficient * reduced[0, 1]
            if remaining:
                from_trend = variance * gap_precision @ (shifts @ [1.0, -coefficient]) ** 2
                free = max(count - np.trace(cho_solve(factor, among)), 1.0)
                variance = max((squares - from_trend) / free, SMALLEST_VARIANCE)
        from_gaps = np.log(np.sqrt(2 * np.pi * variance) / np.diag(factor[0])).sum()
    loglik = from_gaps - 0.5 * (count * np.log(2 * np.pi * variance) + max(squares, 0.0) / variance)
    return float(loglik), float(coefficient), float(variance)
