"""Splitting the candidates into strata, each of which one NUTS run can explore.

An early and a late change point need different noise parameters, and NUTS rarely crosses
between them. So every stretch of the range is first optimised on its own. Stretches without
mass are skipped, those that a chain would pass between are joined, and each group that remains
is sampled apart and weighted by its evidence.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit, softmax

from t2cd_bayes.model.kernels.logs import log_sum_exp
from t2cd_bayes.sampling.frames import Frame, find_frame
from t2cd_bayes.sampling.laplace import Laplace, laplace
from t2cd_bayes.sampling.native import Density
from t2cd_bayes.support.draws import Draws

_PROBES = 24
# This much of a stratum at either end does not count for its length.
_TAIL = 0.003
# More mass than this on candidates that the search skipped means that the search was wrong.
MOST_MISSED = 0.02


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
    """The least likely candidates, with this much of the mass in all, are left out."""


USUAL = Search(stretches=8, skipped=14.0, minor=5.0, escape=0.2, pruned=1e-5)
THOROUGH = Search(stretches=16, skipped=40.0, minor=7.0, escape=0.3, pruned=1e-9)


@dataclass(frozen=True)
class Target:
    """The density of the sampled parameters, summed over the candidates at ``index``."""

    index: np.ndarray
    density: Density
    start: np.ndarray


@dataclass(frozen=True)
class Mode:
    target: Target
    normal: Laplace

    @cached_property
    def frame(self) -> Frame:
        return find_frame(self.target.density, self.normal)


class Landscape(Protocol):
    """A model with a change point, as the search sees it."""

    @property
    def slots(self) -> np.ndarray: ...

    def target(self, index: np.ndarray, mass: np.ndarray, near: Mode | None = None) -> Target:
        """``mass`` guesses the posterior over all the candidates, and ``near`` the mode."""

    def log_joint(self, values: Draws, index: np.ndarray) -> np.ndarray:
        """Over (draw, candidate at ``index``), up to a constant for each draw."""


@dataclass(frozen=True)
class Stretch:
    mode: Mode
    probes: Draws
    """A few draws from the normal approximation."""
    log_mass: np.ndarray
    """Roughly, the log evidence of each of its own candidates."""


def find_mode(target: Target, needed: float = -np.inf) -> Mode:
    return Mode(target, laplace(target.density, target.start, needed))


def missed_mass(landscape: Landscape, values: Draws, kept: np.ndarray) -> float:
    """The probability that these draws give to the candidates outside ``kept``."""
    given_draw = softmax(landscape.log_joint(values, np.arange(landscape.slots.size)), axis=1)
    return float(1 - given_draw[:, kept].sum(axis=1).mean())


def explore(landscape: Landscape, search: Search, rng: np.random.Generator) -> list[Stretch]:
    """The stretches that may have mass."""
    stretches = _climb(landscape, search, rng)
    best = max(stretches, key=lambda stretch: stretch.mode.normal.log_evidence)
    kept = np.concatenate([stretch.mode.target.index for stretch in stretches])
    # Climbing from the prior, a stretch can end at a stiff trend with huge noise. Where the best
    # mode suits candidates that were skipped, it is the better start.
    if missed_mass(landscape, best.probes, kept) > MOST_MISSED:
        return _climb(landscape, search, rng, best.mode)
    return stretches


def _climb(
    landscape: Landscape, search: Search, rng: np.random.Generator, near: Mode | None = None
) -> list[Stretch]:
    """Each stretch is climbed from ``near``, or else from the prior."""
    slots = np.unique(landscape.slots)
    targets = []
    for part in np.array_split(slots, min(search.stretches, -(-slots.size // 3))):
        inside = (landscape.slots >= part[0]) & (landscape.slots <= part[-1])
        targets.append(landscape.target(np.flatnonzero(inside), 1.0 * inside, near))
    # The most promising go first, so that hopeless ones can be given up.
    targets.sort(key=lambda target: -np.nan_to_num(target.density(target.start)[0], nan=-1e300))
    best, modes, stretches = -np.inf, [], []
    for target in targets:
        modes.append(find_mode(target, best - search.skipped))
        best = max(best, modes[-1].normal.log_evidence)
    for mode in modes:
        if mode.normal.log_evidence >= best - search.skipped:
            probes = mode.target.density.values(mode.normal.draw(_PROBES, rng))
            joint = landscape.log_joint(probes, mode.target.index)
            share = log_sum_exp(joint - log_sum_exp(joint, 1)[:, None], 0) - np.log(_PROBES)
            stretches.append(Stretch(mode, probes, mode.normal.log_evidence + share))
    return stretches


def rough_posterior(stretches: list[Stretch], size: int) -> np.ndarray:
    log_mass = np.full(size, -np.inf)
    for stretch in stretches:
        log_mass[stretch.mode.target.index] = stretch.log_mass
    return softmax(log_mass)


def likeliest(mass: np.ndarray, pruned: float) -> np.ndarray:
    """The candidates that hold all but ``pruned`` of the mass, in their own order."""
    order = np.argsort(mass, kind="stable")
    return np.sort(order[np.cumsum(mass[order]) > pruned * mass.sum()])


def find_strata(
    landscape: Landscape, stretches: list[Stretch], mass: np.ndarray, search: Search
) -> list[Mode]:
    """Candidates with no ``mass`` are left out."""
    totals = np.array([mass[stretch.mode.target.index].sum() for stretch in stretches])
    leaders: list[Mode] = []
    members: list[np.ndarray] = []
    for rank in np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]:
        stretch = stretches[rank]
        part = stretch.mode.target.index[mass[stretch.mode.target.index] > 0]
        if leaders:
            reached = np.sort(np.concatenate([part, *members]))
            joint = np.empty((_PROBES, mass.size))
            joint[:, reached] = landscape.log_joint(stretch.probes, reached)
            staying = log_sum_exp(joint[:, part], 1)
            escapes = [expit(log_sum_exp(joint[:, index], 1) - staying).mean() for index in members]
            if max(escapes) >= search.escape or totals[rank] < totals.max() * np.exp(-search.minor):
                nearest = int(np.argmax(escapes))
                members[nearest] = np.union1d(members[nearest], part)
                continue
        leaders.append(stretch.mode)
        members.append(part)
    return [
        find_mode(landscape.target(index, mass * np.isin(np.arange(mass.size), index), leader))
        for leader, index in zip(leaders, members, strict=True)
    ]


def split_by_tau(landscape: Landscape, mass: np.ndarray, span: float, mode: Mode) -> list[Mode]:
    """The stratum in parts of about ``span`` slots, or none if that is all of it.

    The readings pin down the noise's spline only before tau. So where tau is uncertain over several
    of its knots, those coefficients are now narrow and now wide, and chains pass slowly between.
    """
    index = mode.target.index
    slots, share = landscape.slots[index], np.cumsum(mass[index]) / mass[index].sum()
    first, last = slots[np.searchsorted(share, [_TAIL, 1 - _TAIL])]
    cuts = np.linspace(first, last, max(1, round((last - first) / span)) + 1)[1:-1]
    part = np.searchsorted(cuts, slots)
    return [
        find_mode(landscape.target(own, mass * np.isin(np.arange(mass.size), own), mode))
        for own in (index[part == each] for each in np.unique(part) if cuts.size)
    ]
