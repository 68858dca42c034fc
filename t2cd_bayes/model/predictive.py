"""Simulating from the model: prior draws, replicated series and forecasts."""

import numpy as np
from scipy.signal import fftconvolve, lfilter
from scipy.special import ndtr

from t2cd_bayes.errors import InputError
from t2cd_bayes.kernels.equilibrium import filter_weights
from t2cd_bayes.model.draws import SCALARS, Draws, assemble, candidates_of
from t2cd_bayes.model.equilibrium import conjugate_prior, d_grid, log_wander_allowance
from t2cd_bayes.model.noise_walk import walk_matrix
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.model.residuals import innovations

_PROPOSALS = 20_000


def equilibrium_prior(
    problem: Problem, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Candidate, d and nu before the wander prior, and that prior's factor for each."""
    grid, log_prior = d_grid(problem.spec.priors["d"]), problem.candidates.log_prior
    candidate = rng.choice(log_prior.size, count, p=np.exp(log_prior))
    cell = rng.choice(grid.centres.size, count, p=np.exp(grid.log_prior))
    shape, rate, _ = conjugate_prior(problem)
    nu, factor = np.sqrt(rate / rng.gamma(shape, size=count)), np.ones(count)
    if wander := problem.spec.conjugate.get("wander"):
        allowance = log_wander_allowance(problem, grid.centres)[candidate, cell]
        factor = ndtr((allowance - np.log(nu)) / wander["softness"])
    return candidate, grid.within(cell, rng), nu, factor


def draw_prior(problem: Problem, count: int, rng: np.random.Generator) -> Draws:
    candidate, d, nu, factor = equilibrium_prior(problem, max(_PROPOSALS, 20 * count), rng)
    if not factor.sum() > 0:
        raise InputError("The wander prior rules out every equilibrium that the others allow.")
    kept = rng.choice(factor.size, count, p=factor / factor.sum())
    candidate, d, nu = candidate[kept], d[kept], nu[kept]
    mu = rng.normal(problem.scales.late_level, nu / np.sqrt(conjugate_prior(problem)[2]))

    scalars = np.array([problem.spec.priors[name].quantile(rng.random(count)) for name in SCALARS])
    step, _, noise_step, level = scalars[:, :, None]
    walk = rng.standard_normal((count, problem.noise.size - 1)) @ walk_matrix(problem.noise.size).T
    theta = 2 * (np.log(problem.scales.trend_noise) + level) + noise_step * walk
    shocks = rng.standard_normal((count, problem.trend.size))
    shocks[:, :2] *= problem.constants[:2]
    shocks[:, 2:] *= step
    shocks[:, 1:] = shocks[:, 1:].cumsum(axis=1)
    sampled = np.column_stack([*scalars, theta])
    return assemble(problem, sampled, candidate, d, mu, nu, shocks.cumsum(axis=1))


def trend_curves(problem: Problem, draws: Draws) -> np.ndarray:
    """Each draw's trend, over the slots that can belong to it."""
    return draws["beta"] @ problem.trend.matrix(problem.elapsed[: problem.reach]).T


def replicate(problem: Problem, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """A new series over all the slots for each draw.

    A sigmoid's objective describes no way to generate data, so its series step at tau.
    """
    size, design = problem.y.size, problem.noise.matrix(problem.elapsed[: problem.reach])
    floor = problem.constants[2] * problem.scales.spread**2
    sd = np.sqrt(np.exp(draws["theta"] @ design.T) + floor)
    series, trends = rng.standard_normal((draws["d"].size, size)), trend_curves(problem, draws)
    for i, slot in enumerate(np.searchsorted(problem.series.time, draws["tau"])):
        before, after = series[i, :slot], series[i, slot:]
        before[:] = trends[i, :slot] + lfilter([1], [1, -draws["rho"][i]], sd[i, :slot] * before)
        memory = fftconvolve(after, filter_weights(-draws["d"][i], after.size))[: after.size]
        after[:] = draws["mu"][i] + draws["nu"][i] * memory
    return series


def forecast(problem: Problem, draws: Draws, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Each draw's continuation of the well's own readings, for ``steps`` more slots."""
    paths = np.empty((draws["d"].size, steps))
    for i, candidate in enumerate(candidates_of(problem, draws)):
        d, mu, nu = (float(draws[name][i]) for name in ("d", "mu", "nu"))
        parts = innovations(problem, candidate, d, mu)
        past = parts.lag_weight * parts.filled(nu, rng)
        carried = fftconvolve(past, filter_weights(d, past.size + steps))[past.size :][:steps]
        shocks = nu * rng.standard_normal(steps) - carried
        paths[i] = mu + fftconvolve(shocks, filter_weights(-d, steps))[:steps]
    return paths
