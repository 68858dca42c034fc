"""Sampling each stratum until its chains can be trusted, and mixing the strata by evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import logsumexp, softmax

from t2cd_bayes.results import convergence
from t2cd_bayes.results.convergence import Diagnostics
from t2cd_bayes.sampling.efforts import Effort, attempts, until_converged
from t2cd_bayes.sampling.evidence import log_evidence
from t2cd_bayes.sampling.halves import halves
from t2cd_bayes.sampling.nuts import STATS, Chains, run_nuts
from t2cd_bayes.sampling.strata import Mode
from t2cd_bayes.support.draws import Draws, choose, take

# A stratum with less of the posterior than this cannot spoil it, and is not judged.
SLIGHT = 0.01
# A run with fewer effective draws a step than this may be stuck between two modes.
_SLOW = 0.08

type Splitting = Callable[[Mode], list[Mode]]
"""From a stratum to those of its early and late candidates; none if it cannot be split."""


@dataclass(frozen=True)
class StratumRun:
    """One stratum's chains as they ran, and the draws that are kept of them."""

    whole: Chains
    whole_values: Draws
    diagnostics: Diagnostics
    effort: Effort

    @cached_property
    def chains(self) -> Chains:
        return self.whole.thinned(self.effort.thin)

    @cached_property
    def values(self) -> Draws:
        return take(self.whole_values, slice(None, None, self.effort.thin))


@dataclass(frozen=True)
class Mixture:
    values: Draws
    stats: dict[str, np.ndarray]
    runs: list[StratumRun]
    weights: np.ndarray
    log_evidence: np.ndarray | None
    """One estimate a chain."""

    @property
    def diagnostics(self) -> Diagnostics:
        judged = zip(self.runs, self.weights, strict=True)
        return convergence.worst(*(run.diagnostics for run, weight in judged if weight >= SLIGHT))


def _run(mode: Mode, rng: np.random.Generator, effort: Effort) -> StratumRun:
    chains = run_nuts(mode.target.density, mode.preconditioner, effort, rng)
    values = mode.target.density.values(chains.points.reshape(-1, chains.points.shape[-1]))
    judged = {name: x for name, x in values.items() if not name.startswith("_")}
    diagnostics = convergence.diagnose(judged, effort.chains, chains.stats["diverging"])
    return StratumRun(chains, values, diagnostics, effort)


def _run_or_split(
    mode: Mode, efforts: list[Effort], rng: np.random.Generator, by_tau: Splitting | None
) -> list[tuple[Mode, StratumRun]]:
    """Ever longer runs, but a slow one gives way to one for each part of its stratum."""
    for run in attempts(partial(_run, mode, rng), efforts):
        steps = run.whole.stats["lp"].size
        if len(efforts) == 1 or run.diagnostics.ess >= min(convergence.MIN_ESS, _SLOW * steps):
            continue
        if by_tau and (parts := by_tau(mode)):
            return _sample_each(parts, efforts, rng, None)
        if parts := halves(mode, run.chains.points):
            return [(part, until_converged(partial(_run, part, rng), efforts)) for part in parts]
    return [(mode, run)]


def _sample_each(
    strata: list[Mode], efforts: list[Effort], rng: np.random.Generator, by_tau: Splitting | None
) -> list[tuple[Mode, StratumRun]]:
    best = max(mode.normal.log_evidence for mode in strata)
    sampled = []
    for mode in strata:
        slight = mode.normal.log_evidence < best + np.log(SLIGHT)
        sampled += _run_or_split(mode, efforts[: 1 if slight else None], rng, by_tau)
    return sampled


def sample_strata(
    strata: list[Mode],
    efforts: list[Effort],
    rng: np.random.Generator,
    evidence: bool = False,
    by_tau: Splitting | None = None,
) -> Mixture:
    """Values whose names start with an underscore are carried along, and not judged."""
    shape = efforts[0].chains, efforts[0].draws
    sampled = _sample_each(strata, efforts, rng, by_tau)
    strata = [mode for mode, _ in sampled]
    runs = [run for _, run in sampled]
    masses = np.zeros((shape[0], len(strata)))
    if evidence or len(strata) > 1:
        masses.T[:] = [log_evidence(mode.target.density, run.chains, rng) for mode, run in sampled]
    # Each chain weighs the strata by its own estimates, so tau's R-hat sees their error too.
    weights = softmax(masses, axis=1)
    for column in np.flatnonzero(weights.mean(axis=0) >= SLIGHT).tolist():
        if runs[column].effort == efforts[0]:
            again = partial(_run, strata[column], rng)
            runs[column] = until_converged(again, efforts[1:], runs[column])
    picked = choose(np.repeat(weights, shape[1], axis=0), rng)
    rows = np.arange(picked.size)
    values = {
        name: np.array([run.values[name] for run in runs])[picked, rows] for name in runs[0].values
    }
    stats = {name: np.array([run.chains.stats[name].ravel() for run in runs]) for name in STATS}
    # Each stratum has its own coordinates, and so its own zero of the log density.
    means = stats["lp"].mean(axis=1, keepdims=True)
    stats["lp"] = stats["lp"] - means + means[0]
    mixed = {name: x[picked, rows].reshape(shape) for name, x in stats.items()}
    # Energies mean something only in the order of one run.
    mixed["energy"] = runs[int(weights.mean(axis=0).argmax())].chains.stats["energy"]
    return Mixture(
        values,
        mixed,
        runs,
        weights.mean(axis=0),
        logsumexp(masses, axis=1) if evidence else None,
    )
