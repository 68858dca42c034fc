"""Simulating a whole well: prior draws and replicated series."""

import numpy as np

from t2cd_bayes.model.equilibrium import paths
from t2cd_bayes.model.equilibrium.quadrature import make_axes
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.support.draws import Draws


def draw_prior_equilibrium(
    well: PreparedWell, given: Draws, candidate: np.ndarray, rng: np.random.Generator
) -> Draws:
    """The rest of the equilibrium from its prior, for each candidate and draw of the ``given``."""
    equilibrium = well.equilibrium
    axes = make_axes(equilibrium, np.arange(len(well.candidates)))
    shape = axes.draw_prior(candidate.size, rng)
    return equilibrium.as_reported(shape | equilibrium.draw_prior(candidate.size, rng, **given))


def draw_prior(well: PreparedWell, size: int, rng: np.random.Generator) -> Draws:
    candidate = rng.choice(len(well.candidates), size, p=np.exp(well.candidates.log_prior))
    draws = well.change_point_draws(candidate) | draw_prior_equilibrium(well, {}, candidate, rng)
    return draws | well.growth.draw_prior(size, rng) if well.grows else draws


def replicate(well: PreparedWell, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """A new series over all the slots for each draw.

    A sigmoid's objective describes no way to generate data, so its series step at tau.
    """
    candidate = well.candidates_of(draws)
    before = well.growth.simulate(draws, rng) if well.grows else np.zeros((candidate.size, 0))
    series = paths.simulate(well.equilibrium, draws, candidate, rng)
    for row, slot in enumerate(well.candidates.slot[candidate]):
        series[row, :slot] = before[row, :slot]
    return series
