"""Splitting the candidates into strata, each of which one NUTS run can explore.

An early and a late change point need different noise parameters, and NUTS rarely crosses
between them. So every segment of the range is first optimised on its own. Segments without
mass are skipped, those that a chain would pass between are joined, and each group that remains
is sampled apart and weighted by its evidence.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit, softmax

from t2cd_bayes.model.kernels.logs import log_sum_exp
from t2cd_bayes.sampling.laplace import Laplace, laplace
from t2cd_bayes.sampling.native import Density
from t2cd_bayes.sampling.preconditioning import Preconditioner, find_preconditioner
from t2cd_bayes.support.draws import Draws

_PROBES = 24
# This much of a stratum at either end does not count for its length.
_TAIL = 0.003
# More mass than this on candidates that the search skipped means that the search was wrong.
MOST_MISSED = 0.02


@dataclass(frozen=True)
class Search:
    segments: int
    skipped: float
    """A segment this far below the best in log evidence is left out."""
    minor: float
    """One this far below is not worth a run of its own, and joins the nearest stratum."""
    escape: float
    """Others join a stratum that a chain in them moves to with at least this probability."""
    pruned: float
    """The least likely candidates, with this much of the mass in all, are left out."""


USUAL = Search(segments=8, skipped=14.0, minor=5.0, escape=0.2, pruned=1e-5)
THOROUGH = Search(segments=16, skipped=40.0, minor=7.0, escape=0.3, pruned=1e-9)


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
    def preconditioner(self) -> Preconditioner:
        return find_preconditioner(self.target.density, self.normal)


class Targets(Protocol):
    """A model with a change point, as the search sees it: a `Target` for any of its candidates."""

    @property
    def slots(self) -> np.ndarray: ...

    def target(self, index: np.ndarray, mass: np.ndarray, near: Mode | None = None) -> Target:
        """``mass`` guesses the posterior over all the candidates, and ``near`` the mode."""

    def log_joint(self, values: Draws, index: np.ndarray) -> np.ndarray:
        """Over (draw, candidate at ``index``), up to a constant for each draw."""


@dataclass(frozen=True)
class Segment:
    mode: Mode
    probes: Draws
    """A few draws from the normal approximation."""
    log_mass: np.ndarray
    """Roughly, the log evidence of each of its own candidates."""


def find_mode(target: Target, needed: float = -np.inf) -> Mode:
    return Mode(target, laplace(target.density, target.start, needed))


def missed_mass(targets: Targets, values: Draws, kept: np.ndarray) -> float:
    """The probability that these draws give to the candidates outside ``kept``."""
    given_draw = softmax(targets.log_joint(values, np.arange(targets.slots.size)), axis=1)
    return float(1 - given_draw[:, kept].sum(axis=1).mean())


def explore(targets: Targets, search: Search, rng: np.random.Generator) -> list[Segment]:
    """The segments that may have mass."""
    segments = _climb(targets, search, rng)
    best = max(segments, key=lambda segment: segment.mode.normal.log_evidence)
    kept = np.concatenate([segment.mode.target.index for segment in segments])
    # Climbing from the prior, a segment can end at a stiff trend with huge noise. Where the best
    # mode suits candidates that were skipped, it is the better start.
    if missed_mass(targets, best.probes, kept) > MOST_MISSED:
        return _climb(targets, search, rng, best.mode)
    return segments


def _climb(
    targets: Targets, search: Search, rng: np.random.Generator, near: Mode | None = None
) -> list[Segment]:
    """Each segment is climbed from ``near``, or else from the prior."""
    slots = np.unique(targets.slots)
    parts = []
    for part in np.array_split(slots, min(search.segments, -(-slots.size // 3))):
        inside = (targets.slots >= part[0]) & (targets.slots <= part[-1])
        parts.append(targets.target(np.flatnonzero(inside), 1.0 * inside, near))
    # The most promising go first, so that hopeless ones can be given up.
    parts.sort(key=lambda target: -np.nan_to_num(target.density(target.start)[0], nan=-1e300))
    best, modes, segments = -np.inf, [], []
    for target in parts:
        modes.append(find_mode(target, best - search.skipped))
        best = max(best, modes[-1].normal.log_evidence)
    for mode in modes:
        if mode.normal.log_evidence >= best - search.skipped:
            probes = mode.target.density.values(mode.normal.draw(_PROBES, rng))
            joint = targets.log_joint(probes, mode.target.index)
            share = log_sum_exp(joint - log_sum_exp(joint, 1)[:, None], 0) - np.log(_PROBES)
            segments.append(Segment(mode, probes, mode.normal.log_evidence + share))
    return segments


def rough_posterior(segments: list[Segment], size: int) -> np.ndarray:
    log_mass = np.full(size, -np.inf)
    for segment in segments:
        log_mass[segment.mode.target.index] = segment.log_mass
    return softmax(log_mass)


def likeliest(mass: np.ndarray, pruned: float) -> np.ndarray:
    """The candidates that hold all but ``pruned`` of the mass, in their own order."""
    order = np.argsort(mass, kind="stable")
    return np.sort(order[np.cumsum(mass[order]) > pruned * mass.sum()])


def find_strata(
    targets: Targets, segments: list[Segment], mass: np.ndarray, search: Search
) -> list[Mode]:
    """Candidates with no ``mass`` are left out."""
    totals = np.array([mass[segment.mode.target.index].sum() for segment in segments])
    leaders: list[Mode] = []
    members: list[np.ndarray] = []
    for rank in np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]:
        segment = segments[rank]
        part = segment.mode.target.index[mass[segment.mode.target.index] > 0]
        if leaders:
            reached = np.sort(np.concatenate([part, *members]))
            joint = np.empty((_PROBES, mass.size))
            joint[:, reached] = targets.log_joint(segment.probes, reached)
            staying = log_sum_exp(joint[:, part], 1)
            escapes = [expit(log_sum_exp(joint[:, index], 1) - staying).mean() for index in members]
            if max(escapes) >= search.escape or totals[rank] < totals.max() * np.exp(-search.minor):
                nearest = int(np.argmax(escapes))
                members[nearest] = np.union1d(members[nearest], part)
                continue
        leaders.append(segment.mode)
        members.append(part)
    return [
        find_mode(targets.target(index, mass * np.isin(np.arange(mass.size), index), leader))
        for leader, index in zip(leaders, members, strict=True)
    ]


def split_by_tau(targets: Targets, mass: np.ndarray, span: float, mode: Mode) -> list[Mode]:
    """The stratum in parts of about ``span`` slots, or none if that is all of it.

    The readings pin down the noise's spline only before tau. So where tau is uncertain over several
    of its knots, those coefficients are now narrow and now wide, and chains pass slowly between.
    """
    index = mode.target.index
    slots, share = targets.slots[index], np.cumsum(mass[index]) / mass[index].sum()
    first, last = slots[np.searchsorted(share, [_TAIL, 1 - _TAIL])]
    cuts = np.linspace(first, last, max(1, round((last - first) / span)) + 1)[1:-1]
    part = np.searchsorted(cuts, slots)
    return [
        find_mode(targets.target(own, mass * np.isin(np.arange(mass.size), own), mode))
        for own in (index[part == each] for each in np.unique(part) if cuts.size)
    ]
