"""Draws of all of a well's parameters, in the data's own units."""

import numpy as np

from t2cd_bayes.model.conditionals import draw_level_and_noise, draw_spline
from t2cd_bayes.model.equilibrium import Equilibrium
from t2cd_bayes.model.problem import Problem

# A row of sampled parameters holds these, on the standardised scale, and then theta.
SCALARS = ("trend_step", "rho", "noise_step", "noise_level")

type Draws = dict[str, np.ndarray]
"""One entry, or one row, a draw. Chains follow one another."""


def kernel_parameters(sampled: np.ndarray) -> np.ndarray:
    """The columns of sampled parameters that the kernels take."""
    return np.ascontiguousarray(np.delete(sampled, [2, 3], axis=-1))


def in_units(problem: Problem, sampled: np.ndarray) -> Draws:
    spread = problem.scales.spread
    return {
        "trend_step": spread * sampled[:, 0],
        "rho": sampled[:, 1],
        "noise_step": sampled[:, 2],
        "noise_sd": spread * problem.scales.trend_noise * np.exp(sampled[:, 3]),
        "theta": sampled[:, 4:] + 2 * np.log(spread),
    }


def standardised(problem: Problem, draws: Draws) -> np.ndarray:
    """The inverse of `in_units`."""
    spread = problem.scales.spread
    return np.column_stack(
        [
            draws["trend_step"] / spread,
            draws["rho"],
            draws["noise_step"],
            np.log(draws["noise_sd"] / (spread * problem.scales.trend_noise)),
            draws["theta"] - 2 * np.log(spread),
        ]
    )


def assemble(
    problem: Problem,
    sampled: np.ndarray,
    candidate: np.ndarray,
    d: np.ndarray,
    mu: np.ndarray,
    nu: np.ndarray,
    beta: np.ndarray,
) -> Draws:
    scales, candidates = problem.scales, problem.candidates
    draws = {
        "tau": problem.series.time[candidates.slot[candidate]],
        "d": d,
        "mu": scales.restore(mu),
        "nu": scales.spread * nu,
        **in_units(problem, sampled),
        "beta": scales.restore(beta),
    }
    if problem.spec.transition == "sigmoid":
        draws["width"] = candidates.width[candidate]
    return draws


def complete(
    problem: Problem,
    equilibrium: Equilibrium,
    sampled: np.ndarray,
    candidate: np.ndarray,
    d: np.ndarray,
    rng: np.random.Generator,
) -> Draws:
    """Draw mu, nu and beta from their conditionals, and put everything in the data's units."""
    mu, nu = draw_level_and_noise(problem, equilibrium, candidate, d, rng)
    beta = draw_spline(problem, kernel_parameters(sampled), candidate, rng)
    return assemble(problem, sampled, candidate, d, mu, nu, beta)


def candidates_of(problem: Problem, draws: Draws) -> np.ndarray:
    """The candidate that each draw's tau, and width if it has one, stand for."""
    keys = zip(problem.series.time[problem.candidates.slot], problem.candidates.width, strict=True)
    lookup = {key: index for index, key in enumerate(keys)}
    width = draws.get("width", np.zeros(draws["tau"].size))
    return np.array([lookup[key] for key in zip(draws["tau"], width, strict=True)])
