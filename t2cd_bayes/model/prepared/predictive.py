"""Simulating a whole well: prior draws and replicated series."""

import numpy as np

from t2cd_bayes.draws import Draws
from t2cd_bayes.model.equilibrium.equilibrium_regime import SHAPE
from t2cd_bayes.model.equilibrium.quadrature import make_axes
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def draw_prior_equilibrium(
    well: PreparedWell, given: Draws, candidate: np.ndarray, rng: np.random.Generator
) -> Draws:
    """The rest of the equilibrium from its prior, for each candidate and draw of the ``given``."""
    equilibrium = well.equilibrium
    axes = make_axes(equilibrium, np.arange(len(well.candidates)))
    shape = axes.draw_prior(equilibrium.affordable, candidate.size, rng)
    shape |= {name: x for name, x in given.items() if name in SHAPE}
    linear = {name: x for name, x in given.items() if name not in SHAPE}
    linear = equilibrium.draw_prior(shape, candidate, rng, **linear)
    return equilibrium.without_absent_terms(shape | linear)


def draw_prior(well: PreparedWell, size: int, rng: np.random.Generator) -> Draws:
    candidate = rng.choice(len(well.candidates), size, p=np.exp(well.candidates.log_prior))
    equilibrium = draw_prior_equilibrium(well, {}, candidate, rng)
    return well.change_point_draws(candidate) | equilibrium | well.growth.draw_prior(size, rng)


def replicate(well: PreparedWell, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """A new series over all the slots for each draw.

    A sigmoid's objective describes no way to generate data, so its series step at tau.
    """
    before, series = well.growth.simulate(draws, rng), well.equilibrium.simulate(draws, rng)
    for i, slot in enumerate(np.searchsorted(well.time, draws["tau"])):
        series[i] = np.concatenate([before[i, :slot], series[i, :-slot]])
    return series
