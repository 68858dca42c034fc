"""Simulating a whole well: prior draws and replicated series."""

import numpy as np

from t2cd_bayes.draws import Draws, take
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.equilibrium.quadrature import make_axes
from t2cd_bayes.model.equilibrium.terms import log_presence
from t2cd_bayes.model.prepared.prepared_well import PreparedWell

_PROPOSALS = 2_000


def propose_equilibria(
    well: PreparedWell, size: int, rng: np.random.Generator
) -> tuple[Draws, np.ndarray]:
    """tau and the equilibrium before the wander prior, and that prior's factor for each draw."""

    def cells(log_prior: np.ndarray) -> np.ndarray:
        return rng.choice(log_prior.size, size, p=np.exp(log_prior))

    axes = make_axes(well.equilibrium, np.arange(len(well.candidates)))
    candidate, slope = cells(well.candidates.log_prior), axes.noise_slope
    ar, ma = np.divmod(cells(axes.log_prior), axes.ma.centres.size)
    sloped = cells(
        slope.log_prior + log_presence(well.equilibrium.affordable, "noise_slope", slope.present)
    )
    shape = {
        "d": axes.d.within(cells(axes.d.log_prior), rng),
        "ar": axes.ar.within(ar, rng),
        "ma": axes.ma.within(ma, rng),
        "noise_slope": slope.within(sloped, rng),
    }
    linear, factor = well.equilibrium.draw_prior(shape, candidate, rng)
    draws = well.change_point_draws(candidate) | shape | linear
    return well.equilibrium.without_absent_terms(draws), factor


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
