"""Simulating a whole well: prior draws and replicated series."""

import numpy as np

from t2cd_bayes.draws import Draws, choose, take
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.equilibrium.equilibrium_regime import SHAPE
from t2cd_bayes.model.equilibrium.quadrature import make_axes
from t2cd_bayes.model.prepared.prepared_well import PreparedWell

_PROPOSALS, _PROPOSALS_GIVEN_TAU = 2_000, 64


def _propose(
    well: PreparedWell, given: Draws, candidate: np.ndarray, rng: np.random.Generator
) -> tuple[Draws, np.ndarray]:
    equilibrium = well.equilibrium
    axes = make_axes(equilibrium, np.arange(len(well.candidates)))
    shape = axes.draw_prior(equilibrium.affordable, candidate.size, rng)
    shape |= {name: x for name, x in given.items() if name in SHAPE}
    linear = {name: x for name, x in given.items() if name not in SHAPE}
    linear, factor = equilibrium.draw_prior(shape, candidate, rng, **linear)
    return equilibrium.without_absent_terms(shape | linear), factor


def propose_equilibria(
    well: PreparedWell, size: int, rng: np.random.Generator
) -> tuple[Draws, np.ndarray]:
    """tau and the equilibrium before the wander prior, and that prior's factor for each draw."""
    candidate = rng.choice(len(well.candidates), size, p=np.exp(well.candidates.log_prior))
    draws, factor = _propose(well, {}, candidate, rng)
    return well.change_point_draws(candidate) | draws, factor


def draw_prior_equilibrium(
    well: PreparedWell, given: Draws, candidate: np.ndarray, rng: np.random.Generator
) -> Draws:
    """The rest of the equilibrium from its prior, for each candidate and draw of the ``given``."""
    each = _PROPOSALS_GIVEN_TAU if "wander" in well.spec.hyperparameters else 1
    rows = np.repeat(np.arange(candidate.size), each)
    draws, factor = _propose(well, take(given, rows), candidate[rows], rng)
    picked = choose(factor.reshape(-1, each) + 1e-300, rng)
    return take(draws, each * np.arange(candidate.size) + picked)


def draw_prior(well: PreparedWell, size: int, rng: np.random.Generator) -> Draws:
    proposals, factor = propose_equilibria(well, max(_PROPOSALS, 20 * size), rng)
    if not factor.sum() > 0:
        raise InputError("The wander prior rules out every equilibrium that the others allow.")
    kept = rng.choice(factor.size, size, p=factor / factor.sum())
    return take(proposals, kept) | well.growth.draw_prior(size, rng)


def replicate(well: PreparedWell, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """A new series over all the slots for each draw.

    A sigmoid's objective describes no way to generate data, so its series step at tau.
    """
    before, series = well.growth.simulate(draws, rng), well.equilibrium.simulate(draws, rng)
    for i, slot in enumerate(np.searchsorted(well.time, draws["tau"])):
        series[i] = np.concatenate([before[i, :slot], series[i, :-slot]])
    return series
