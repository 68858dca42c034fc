"""The task that a worker runs for one well, and its result."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from t2cd_bayes.model.draws import Draws
from t2cd_bayes.model.drift import equilibrium_probability
from t2cd_bayes.model.problem import Problem, build_problem
from t2cd_bayes.preparation import Series
from t2cd_bayes.specs import Specification
from t2cd_bayes.timing import recording, timed
from t2cd_bayes.verdicts import judge, not_converged


@dataclass(frozen=True)
class WellTask:
    name: str
    series: Series
    spec: Specification
    seed: int


@dataclass(frozen=True)
class WellFit:
    draws: Draws
    stats: dict[str, np.ndarray]
    curves: dict[str, np.ndarray]
    """``tau_probability`` over the slots, and ``d_log_likelihood`` over the cells of d."""
    facts: dict[str, Any]
    """Numbers and text: the verdict, and how the sampling went."""


def stream(seed: int, *names: str) -> np.random.Generator:
    """Random numbers that depend on nothing but the seed and what they are for."""
    digest = hashlib.sha256("\0".join(names).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])


def by_slot(problem: Problem, index: np.ndarray, probability: np.ndarray) -> np.ndarray:
    return np.bincount(problem.candidates.slot[index], probability, problem.y.size)


def compact(draws: Draws) -> Draws:
    """Spline coefficients fill most of a saved fit, and need only single precision."""
    return {name: x.astype(np.float32) if x.ndim > 1 else x for name, x in draws.items()}


def fit_well(task: WellTask) -> WellFit:
    with recording() as seconds:
        with timed("start-up"):
            # Only processes that sample wait for PyMC.
            from t2cd_bayes.sampling.well import sample_well

        with timed("checks"):
            problem = build_problem(task.series, task.spec)
            posterior = sample_well(problem, stream(task.seed, task.name))
            conditionals = posterior.conditionals
            p_equilibrium = equilibrium_probability(problem, conditionals)
            flags = judge(problem, posterior.draws, p_equilibrium)
            curves = {
                "tau_probability": by_slot(problem, conditionals.index, conditionals.probability),
                "d_log_likelihood": conditionals.d_log_likelihood(),
            }
    if not posterior.converged:
        diverging = float(posterior.stats["diverging"].mean())
        flags.insert(0, not_converged(posterior.r_hat, posterior.ess, diverging))
    times = task.series.time[problem.candidates.slot]
    facts = {
        "flags": ";".join(flag.name for flag in flags),
        "advice": " ".join(flag.note for flag in flags),
        "r_hat": posterior.r_hat,
        "ess": posterior.ess,
        "p_equilibrium": p_equilibrium,
        "first_candidate": float(times.min()),
        "last_candidate": float(times.max()),
        "trend_knot_spacing": problem.trend.spacing,
        "noise_knot_spacing": problem.noise.spacing,
        "strata": posterior.strata,
        "attempts": posterior.attempts,
        "seconds": dict(seconds),
    }
    return WellFit(compact(posterior.draws), posterior.stats, curves, facts)
