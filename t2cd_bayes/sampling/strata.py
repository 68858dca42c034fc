"""Splitting the candidates into strata, each of which one NUTS run can explore.

An early and a late change point need different noise parameters, and NUTS rarely crosses
between them. So every stretch of the range is first optimised on its own. Stretches without
mass are skipped, those that a chain would pass between are joined, and each group that remains
is sampled apart and weighted by its evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from t2cd_bayes.kernels import trend
from t2cd_bayes.model.draws import kernel_parameters
from t2cd_bayes.model.noise_walk import rough_log_variance, walk_coordinates
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.sampling.laplace import Laplace, laplace
from t2cd_bayes.sampling.target import Target, make_target

_PROBES = 24


@dataclass(frozen=True)
class Search:
    stretches: int
    skipped: float
    """A stretch this far below the best in log evidence is left out."""
    minor: float
    """One this far below is not worth a run of its own, and joins the nearest stratum."""
    escape: float
    """Others join a stratum that a chain in them moves to with at least this probability."""
    pruned: float
    """A sigmoid's candidates each cost a pass of their own, so this much mass is left out."""


USUAL = Search(stretches=8, skipped=14.0, minor=6.0, escape=0.2, pruned=4e-3)
THOROUGH = Search(stretches=16, skipped=40.0, minor=7.0, escape=0.3, pruned=1e-4)


@dataclass(frozen=True)
class Mode:
    target: Target
    normal: Laplace


@dataclass
class _Stratum:
    leader: Mode
    index: np.ndarray
    mass: np.ndarray
    """Roughly, the posterior over all the candidates, within this stratum."""


def _in_trend(problem: Problem, mass: np.ndarray) -> np.ndarray:
    by_slot = np.bincount(problem.candidates.slot, mass / mass.sum(), problem.reach)
    return np.clip(1 - np.cumsum(by_slot)[: problem.reach], 0, 1)


def _stretch_modes(problem: Problem, log_weights: np.ndarray, stretches: int) -> list[Mode]:
    slot, rough = problem.candidates.slot, rough_log_variance(problem)
    slots = np.unique(slot)
    modes = []
    for stretch in np.array_split(slots, min(stretches, -(-slots.size // 3))):
        inside = (slot >= stretch[0]) & (slot <= stretch[-1])
        walk = walk_coordinates(problem, _in_trend(problem, inside), rough)
        target = make_target(problem, log_weights, np.flatnonzero(inside), walk)
        modes.append(Mode(target, laplace(target.log_density, target.start())))
    return sorted(modes, key=lambda mode: -mode.normal.log_evidence)


def _refined(problem: Problem, log_weights: np.ndarray, stratum: _Stratum, pruned: float) -> Mode:
    """The stratum's mode, in coordinates fitted to its leading stretch's."""
    index, leader = np.sort(stratum.index), stratum.leader
    if problem.spec.transition == "sigmoid":
        order = index[np.argsort(stratum.mass[index])]
        index = np.sort(order[np.cumsum(stratum.mass[order]) > pruned * stratum.mass.sum()])
    parameters = kernel_parameters(leader.target.natural(leader.normal.point[None])[0])
    inputs = problem.kernel_inputs(problem.candidates.take(index))
    slope = trend.log_marginal(parameters, *inputs, log_weights[index])[1][2:]
    log_variance = problem.noise.matrix(problem.elapsed[: problem.reach]) @ parameters[2:]
    walk = walk_coordinates(problem, _in_trend(problem, stratum.mass), log_variance, slope)
    target = make_target(problem, log_weights, index, walk)
    start = target.start()
    for position, name in enumerate(target.compiled.scalars):
        if name != "noise_level_raw":
            start[position] = leader.normal.point[position]
    return Mode(target, laplace(target.log_density, start))


def find_strata(
    problem: Problem, log_weights: np.ndarray, search: Search, rng: np.random.Generator
) -> list[Mode]:
    modes = _stretch_modes(problem, log_weights, search.stretches)
    strata: list[_Stratum] = []
    for mode in modes:
        behind, own = modes[0].normal.log_evidence - mode.normal.log_evidence, mode.target.index
        if behind > search.skipped:
            break
        probes = kernel_parameters(mode.target.natural(mode.normal.draw(_PROBES, rng)))
        reached = np.sort(np.concatenate([own, *(stratum.index for stratum in strata)]))
        joint = np.full((_PROBES, log_weights.size), -np.inf)
        inputs = problem.kernel_inputs(problem.candidates.take(reached))
        joint[:, reached] = trend.log_likelihoods(probes, *inputs) + log_weights[reached]
        mass = np.zeros(log_weights.size)
        mass[own] = np.exp(-behind) * softmax(joint[:, own], axis=1).mean(axis=0)
        staying = logsumexp(joint[:, own], axis=1)
        escapes = [expit(logsumexp(joint[:, s.index], axis=1) - staying).mean() for s in strata]
        if escapes and (max(escapes) >= search.escape or behind > search.minor):
            nearest = strata[int(np.argmax(escapes))]
            nearest.index, nearest.mass = np.concatenate([nearest.index, own]), nearest.mass + mass
        else:
            strata.append(_Stratum(mode, own, mass))
    return [_refined(problem, log_weights, stratum, search.pruned) for stratum in strata]
