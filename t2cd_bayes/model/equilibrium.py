"""The equilibrium's likelihood ``B(candidate, d)``, with mu and nu integrated out.

It depends on no sampled parameter, so it is tabulated once a well: exactly at a few values of
d, and by a cubic spline between them.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import digamma, gammaln, log_ndtr, logsumexp, polygamma

from t2cd_bayes.kernels.equilibrium import filter_weights, sigmoid_sums, step_sums
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.priors import Prior
from t2cd_bayes.specs import D_LIMITS

_NODES, _CELLS = 37, 400


@dataclass(frozen=True)
class DGrid:
    """The range of d in equal cells. A fixed d is one cell of no width."""

    nodes: np.ndarray
    """Where tables are exact."""
    centres: np.ndarray
    step: float
    log_prior: np.ndarray
    spline: CubicSpline | None

    def weights(self, d: np.ndarray) -> np.ndarray:
        """The matrix that takes values at the nodes to values at ``d``."""
        return np.ones((d.size, 1)) if self.spline is None else self.spline(d)

    def cell(self, d: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.centres[:-1] + self.step / 2, d)

    def within(self, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.centres[cell] + self.step * rng.uniform(-0.5, 0.5, cell.shape)


@cache
def d_grid(prior: Prior) -> DGrid:
    low, high = prior.support(*D_LIMITS)
    if prior.fixed:
        return DGrid(np.array([low]), np.array([low]), 0.0, np.zeros(1), None)
    nodes, step = np.linspace(low, high, _NODES), (high - low) / _CELLS
    centres = low + step * (np.arange(_CELLS) + 0.5)
    log_prior = prior.distribution().logpdf(centres)
    return DGrid(
        nodes, centres, step, log_prior - logsumexp(log_prior), CubicSpline(nodes, np.eye(_NODES))
    )


def conjugate_prior(problem: Problem) -> tuple[float, float, float]:
    """Shape and rate of nu^2, and mu's precision in units of ``1 / nu^2``."""
    nu, noise = problem.spec.conjugate["nu"], problem.scales.late_noise
    precision = (noise / problem.spec.conjugate["mu"]["sigma"]) ** 2
    return nu["shape"], nu["shape"] * (nu["scale"] * noise) ** 2, precision


def log_wander_allowance(problem: Problem, d: np.ndarray) -> np.ndarray:
    """For each candidate and d, the log nu at which the equilibrium wanders to its limit."""
    size = problem.y.size
    reached = np.array([np.cumsum(filter_weights(-value, size) ** 2) for value in d]).T
    limit = problem.spec.conjugate["wander"]["limit"] * problem.scales.range
    return np.log(limit) - 0.5 * np.log(reached[size - 1 - problem.candidates.slot])


def _log_nu_moments(shape: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 0.5 * (np.log(rate) - digamma(shape)), 0.25 * polygamma(1, shape)


@dataclass(frozen=True)
class Equilibrium:
    """Tables over (candidate, node of d), for readings less the late level."""

    grid: DGrid
    log_b: np.ndarray
    """Includes the wander prior, but not the priors of the candidate and of d."""
    shape: np.ndarray
    log_rate: np.ndarray
    mu_mean: np.ndarray
    mu_log_precision: np.ndarray
    allowance: np.ndarray | None
    gram: np.ndarray
    """Of the filtered readings, constant and time, where the whole run is one unit of time."""

    def on_cells(self, index: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.log_b[index] @ self.grid.weights(self.grid.centres).T

    def integrated(self) -> np.ndarray:
        """``log B`` for each candidate, with d integrated over its prior."""
        return logsumexp(self.on_cells() + self.grid.log_prior, axis=1)


def tabulate(problem: Problem) -> Equilibrium:
    grid, candidates = d_grid(problem.spec.priors["d"]), problem.candidates
    observed, size = problem.series.observed, problem.y.size
    series = np.array(
        [
            np.nan_to_num(problem.y - problem.scales.late_level),
            np.ones(size),
            np.linspace(-1, 0, size),
        ]
    )
    if problem.spec.transition == "step":
        gram, log_det = step_sums(series, observed, candidates.slot, grid.nodes)
    else:
        gram, log_det = sigmoid_sums(
            series, observed, candidates.bands, 1 - candidates.powers, grid.nodes
        )
    prior_shape, prior_rate, prior_precision = conjugate_prior(problem)
    count = candidates.sums_after(observed)[:, None]
    precision = gram[..., 1, 1] + prior_precision
    mean = gram[..., 0, 1] / precision
    shape = prior_shape + count / 2
    rate = prior_rate + np.maximum(gram[..., 0, 0] - mean * gram[..., 0, 1], 0) / 2
    log_b = (
        0.5 * (np.log(prior_precision / precision) - log_det - count * np.log(2 * np.pi))
        + (prior_shape * np.log(prior_rate) - gammaln(prior_shape))
        - (shape * np.log(rate) - gammaln(shape))
    )
    allowance = None
    if wander := problem.spec.conjugate.get("wander"):
        # The factor is averaged over nu, whose log is close to normal given the readings.
        allowance = log_wander_allowance(problem, grid.nodes)
        log_nu, variance = _log_nu_moments(shape, rate)
        log_b += log_ndtr((allowance - log_nu) / np.sqrt(wander["softness"] ** 2 + variance))
    return Equilibrium(
        grid, log_b, shape[:, 0], np.log(rate), mean, np.log(precision), allowance, gram
    )
