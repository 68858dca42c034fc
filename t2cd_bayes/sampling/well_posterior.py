"""One well's posterior: survey, sample, draw back, check, and try harder if need be."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from t2cd_bayes.model.equilibrium.quadrature import EquilibriumTable, fine_table, rough_table
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.results import convergence
from t2cd_bayes.results.convergence import Diagnostics
from t2cd_bayes.sampling import strata
from t2cd_bayes.sampling.efforts import Effort, efforts
from t2cd_bayes.sampling.mixture import Mixture, sample_strata
from t2cd_bayes.sampling.strata import MOST_MISSED, THOROUGH, USUAL, Search, Segment
from t2cd_bayes.sampling.target import WellTargets
from t2cd_bayes.support.draws import Draws, choose, thinned
from t2cd_bayes.support.timing import timed

_PROBES = 32
# A slow stratum is split into parts that span this many of the noise's knots.
_KNOTS_A_PART = 1.5
# A sigmoid's candidates each cost a pass of their own, so more of them are left out.
_SIGMOID_PRUNING = 400


@dataclass(frozen=True)
class Survey:
    """What the rough table and normal approximations say, before any sampling."""

    well: PreparedWell
    search: Search
    rough: EquilibriumTable
    segments: list[Segment]
    mass: np.ndarray

    @property
    def log_evidence(self) -> float:
        return float(logsumexp([segment.mode.normal.log_evidence for segment in self.segments]))


def survey(well: PreparedWell, rng: np.random.Generator, search: Search = USUAL) -> Survey:
    with timed("tables"):
        rough = rough_table(well.equilibrium, np.arange(len(well.candidates)))
        targets = WellTargets(well, rough.log_marginal)
    with timed("search"):
        segments = strata.explore(targets, search, rng)
    return Survey(well, search, rough, segments, strata.rough_posterior(segments, rough.index.size))


@dataclass(frozen=True)
class Posterior:
    well: PreparedWell
    draws: Draws
    mixture: Mixture
    table: EquilibriumTable
    probability: np.ndarray
    """Of the table's rows."""
    diagnostics: Diagnostics
    missed: float
    """The probability of the candidates that were left out."""
    attempts: int = 1

    @property
    def converged(self) -> bool:
        return self.diagnostics.converged and self.missed <= MOST_MISSED


def _refine(found: Survey) -> tuple[EquilibriumTable, WellTargets, np.ndarray]:
    """The fine table where tau has mass, and the targets and the mass that follow from it."""
    well, pruned = found.well, found.search.pruned
    pruned *= _SIGMOID_PRUNING if well.spec.transition == "sigmoid" else 1
    index = strata.likeliest(found.mass, pruned)
    table = fine_table(well.equilibrium, index, found.mass[index], found.rough)
    change = table.log_marginal - found.rough.log_marginal[index]
    mass = np.zeros(found.mass.size)
    mass[index] = softmax(np.log(found.mass[index]) + change)
    # Elsewhere the rough table stands, moved to meet the fine one.
    order = np.argsort(well.candidates.slot[index], kind="stable")
    everywhere = np.interp(well.candidates.slot, well.candidates.slot[index][order], change[order])
    everywhere[index] = change
    return table, WellTargets(well, found.rough.log_marginal + everywhere), mass


def _attempt(
    found: Survey, rng: np.random.Generator, evidence: bool, tries: list[Effort]
) -> Posterior:
    well, spec = found.well, found.well.spec
    with timed("tables"):
        table, targets, mass = _refine(found)
    with timed("search"):
        modes = strata.find_strata(targets, found.segments, mass, found.search)
    with timed("sampling"):
        span = _KNOTS_A_PART * well.growth.noise.spacing / well.series.interval
        by_tau = partial(strata.split_by_tau, targets, mass, span)
        mixture = sample_strata(modes, tries, rng, evidence, by_tau)
    with timed("drawing back"):
        sampled = mixture.values
        given_draw = softmax(targets.log_joint(sampled, table.index), axis=1)
        rows = choose(given_draw, rng)
        equilibrium = table.draw(rows, rng)
        draws = well.change_point_draws(table.index[rows]) | equilibrium
        draws |= well.growth.in_units(sampled) | well.growth.draw_trend(
            sampled, table.index[rows], rng
        )
        missed = strata.missed_mass(targets, thinned(sampled, _PROBES), table.index)
        drawn = convergence.diagnose({name: draws[name] for name in ("tau", "d")}, spec.chains)
    return Posterior(
        well,
        draws,
        mixture,
        table,
        given_draw.mean(axis=0),
        convergence.worst(mixture.diagnostics, drawn),
        missed,
    )


def sample_well(
    found: Survey,
    rng: np.random.Generator,
    evidence: bool = False,
    persist: bool = True,
    cores: int = 1,
) -> Posterior:
    """With ``persist``, runs are lengthened and the search is refined until the checks pass.

    Without it there is one short run, whatever they say.
    """
    tries = efforts(found.well.spec, cores=cores)
    posterior = _attempt(found, rng, evidence, tries if persist else [replace(tries[0], thin=1)])
    # Where the chains themselves failed, the longest run has been tried already.
    missed = posterior.missed > MOST_MISSED
    if posterior.converged or not (persist and (missed or posterior.mixture.diagnostics.converged)):
        return posterior
    # If tau or d mixes more slowly than what is sampled, short runs would pass and fail again.
    slower = posterior.mixture.diagnostics.converged and not posterior.diagnostics.converged
    found = survey(found.well, rng, THOROUGH)
    for longer in (tries[-2:], tries[-1:]) if slower else (tries,):
        posterior = _attempt(found, rng, evidence, longer)
        if posterior.converged:
            break
    return replace(posterior, attempts=2)
