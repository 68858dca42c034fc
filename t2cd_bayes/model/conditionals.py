"""Drawing back what was integrated out: the change point, d, mu, nu and beta.

Everything here is on the standardised scale, with one entry or row a draw.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from t2cd_bayes.kernels import trend
from t2cd_bayes.model.equilibrium import Equilibrium
from t2cd_bayes.model.problem import Problem

_PROBES, _UNLIKELY = 32, 1e-6
_NU_PROPOSALS = 32


def choose(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One index from each row of unnormalised probabilities."""
    cumulative = np.cumsum(probabilities, axis=1)
    return (cumulative < rng.random((len(cumulative), 1)) * cumulative[:, -1:]).sum(axis=1)


@dataclass(frozen=True)
class Conditionals:
    """Each candidate's probability given each draw of the trend's parameters."""

    equilibrium: Equilibrium
    index: np.ndarray
    """The candidates, less any of a sigmoid's that carry no mass."""
    given_draw: np.ndarray

    @cached_property
    def probability(self) -> np.ndarray:
        return self.given_draw.mean(axis=0)

    @cached_property
    def _log_ratio(self) -> np.ndarray:
        """``log(B(candidate, d) / B(candidate))``, over the cells of d."""
        log_b = self.equilibrium.on_cells(self.index)
        return log_b - logsumexp(log_b + self.equilibrium.grid.log_prior, axis=1, keepdims=True)

    @cached_property
    def _log_joint(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.probability)[:, None] + self._log_ratio

    def d_log_likelihood(self) -> np.ndarray:
        """All that a plate's model needs of this well, over the cells of d."""
        return logsumexp(self._log_joint, axis=0)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A candidate and a d for each draw."""
        grid, chosen = self.equilibrium.grid, choose(self.given_draw, rng)
        cell = choose(np.exp(self._log_ratio + grid.log_prior)[chosen], rng)
        return self.index[chosen], grid.within(cell, rng)

    def draw_given_d(
        self, d: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each d a candidate and a draw that suits it; and the candidates' probabilities."""
        given_d = softmax(self._log_joint, axis=0).T[self.equilibrium.grid.cell(d)]
        chosen = choose(given_d, rng)
        rows = np.empty(d.size, dtype=np.int64)
        for candidate in np.unique(chosen):
            weights, here = self.given_draw[:, candidate], chosen == candidate
            rows[here] = rng.choice(weights.size, int(here.sum()), p=weights / weights.sum())
        return self.index[chosen], rows, given_d.mean(axis=0)


def condition(
    problem: Problem, equilibrium: Equilibrium, log_weights: np.ndarray, parameters: np.ndarray
) -> Conditionals:
    def given(draws: np.ndarray, index: np.ndarray) -> np.ndarray:
        inputs = problem.kernel_inputs(problem.candidates.take(index))
        return softmax(trend.log_likelihoods(draws, *inputs) + log_weights[index], axis=1)

    index = np.arange(len(problem.candidates))
    if problem.spec.transition == "sigmoid":
        probes = np.ascontiguousarray(parameters[:: max(1, len(parameters) // _PROBES)])
        index = np.flatnonzero(given(probes, index).mean(axis=0) > _UNLIKELY)
    return Conditionals(equilibrium, index, given(parameters, index))


def draw_level_and_noise(
    problem: Problem,
    equilibrium: Equilibrium,
    candidate: np.ndarray,
    d: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """mu and nu given the candidate and d."""
    weights = equilibrium.grid.weights(d)

    def at_d(table: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", table[candidate], weights)

    proposals = 1 if equilibrium.allowance is None else _NU_PROPOSALS
    gammas = rng.gamma(equilibrium.shape[candidate, None], size=(d.size, proposals))
    log_nu = 0.5 * (at_d(equilibrium.log_rate)[:, None] - np.log(gammas))
    picked = np.zeros(d.size, dtype=np.int64)
    if equilibrium.allowance is not None:
        # The wander prior tilts the inverse gamma only a little, so resampling is enough.
        softness = problem.spec.conjugate["wander"]["softness"]
        tilt = log_ndtr((at_d(equilibrium.allowance)[:, None] - log_nu) / softness)
        picked = choose(softmax(tilt, axis=1), rng)
    nu = np.exp(log_nu[np.arange(d.size), picked])
    sd = nu * np.exp(-0.5 * at_d(equilibrium.mu_log_precision))
    return problem.scales.late_level + rng.normal(at_d(equilibrium.mu_mean), sd), nu


def draw_spline(
    problem: Problem, parameters: np.ndarray, candidate: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    inputs = problem.kernel_inputs(problem.candidates.take(candidate))
    return trend.draw_coefficients(parameters, *inputs, problem.trend.size, rng)
