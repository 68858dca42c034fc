"""Fitted values and standardised residuals of both regimes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.signal import fftconvolve

from t2cd_bayes.kernels import trend
from t2cd_bayes.kernels.equilibrium import filter_weights
from t2cd_bayes.model.draws import Draws, candidates_of, kernel_parameters, standardised
from t2cd_bayes.model.problem import Problem


@dataclass(frozen=True)
class Innovations:
    """An equilibrium's innovations as a linear function of its missing deviations from mu."""

    start: int
    lag_weight: np.ndarray
    deviation: np.ndarray
    """From the start on, with 0 where a reading is missing."""
    missing: np.ndarray
    known: np.ndarray
    """The innovations, if every missing deviation were 0."""
    q: np.ndarray
    r: np.ndarray
    """The QR factors of the missing readings' columns."""

    def filled(self, nu: float, rng: np.random.Generator) -> np.ndarray:
        """The deviations, with the missing ones drawn given the rest."""
        deviation = self.deviation.copy()
        noise = nu * rng.standard_normal(self.missing.size)
        deviation[self.missing] = solve_triangular(self.r, noise - self.q.T @ self.known)
        return deviation


def innovations(problem: Problem, candidate: int, d: float, mu: float) -> Innovations:
    """``mu`` is in the data's units, and so is the result."""
    start = int(problem.candidates.bands[candidate, trend.START])
    weight = problem.candidates.weight(candidate, problem.y.size)[start:]
    observed = problem.series.observed[start:]
    deviation = np.where(observed, problem.series.value[start:] - mu, 0.0)
    pi, missing = filter_weights(d, weight.size), np.flatnonzero(~observed)
    known = fftconvolve(weight * deviation, pi)[: weight.size] + (1 - weight) * deviation
    columns = np.zeros((weight.size, missing.size))
    for column, slot in enumerate(missing):
        columns[slot:, column] = weight[slot] * pi[: weight.size - slot]
        columns[slot, column] = 1.0
    own = np.sqrt(np.where(observed, weight, 1.0))
    q, r = np.linalg.qr(own[:, None] * columns)
    return Innovations(start, weight, deviation, missing, own * known, q, r)


@dataclass(frozen=True)
class Residuals:
    """Over the slots, at the median tau and the typical parameters of the draws near it."""

    tau_slot: int
    fitted: np.ndarray
    """The prediction of each reading from those before it, in the data's units."""
    standardised: np.ndarray
    """Standard normal if the model holds; NaN for missing readings."""

    @property
    def regimes(self) -> dict[str, np.ndarray]:
        return {
            "trend": self.standardised[: self.tau_slot],
            "equilibrium": self.standardised[self.tau_slot :],
        }


def find_residuals(problem: Problem, draws: Draws) -> Residuals:
    tau = np.quantile(draws["tau"], 0.5, method="inverted_cdf")
    distance = np.abs(draws["tau"] - tau)
    near = distance <= np.quantile(distance, 0.1)
    candidate = int(np.bincount(candidates_of(problem, draws)[distance == 0]).argmax())
    slot = int(problem.candidates.slot[candidate])
    d, nu = (float(np.median(draws[name][near])) for name in ("d", "nu"))
    parameters = np.median(kernel_parameters(standardised(problem, draws)[near]), axis=0)
    error, variance = trend.one_step(parameters, problem.rows[:slot], problem.constants)

    mu = float(np.median(draws["mu"][distance == 0]))
    parts = innovations(problem, candidate, d, mu)
    # Beside a gap the missing readings absorb part of an innovation, and of its variance.
    remainder = parts.known - parts.q @ (parts.q.T @ parts.known)
    sd = nu * np.sqrt(np.maximum(1 - (parts.q**2).sum(axis=1), 1e-9))
    after = slice(slot - parts.start, None)
    errors = np.concatenate([problem.scales.spread * error, remainder[after]])
    scores = np.concatenate([error / np.sqrt(variance), (remainder / sd)[after]])
    return Residuals(
        slot, problem.series.value - errors, np.where(problem.series.observed, scores, np.nan)
    )


def autocorrelation(scores: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to ``lags`` slots. A pair with a missing reading is left out."""
    centred = np.nan_to_num(scores - np.nanmean(scores))
    products = [centred[:-lag] @ centred[lag:] for lag in range(1, lags + 1)]
    return np.array(products) / max(centred @ centred, 1e-300)
