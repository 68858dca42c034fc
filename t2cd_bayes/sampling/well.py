"""One well's posterior: search, sample, draw back, check, and try harder if need be."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from t2cd_bayes.model.conditionals import Conditionals, choose, condition
from t2cd_bayes.model.draws import Draws, complete, kernel_parameters
from t2cd_bayes.model.equilibrium import Equilibrium, tabulate
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.sampling import convergence
from t2cd_bayes.sampling.evidence import log_evidence
from t2cd_bayes.sampling.nuts import STATS, Chains, Effort, run_nuts
from t2cd_bayes.sampling.strata import THOROUGH, USUAL, Search, find_strata
from t2cd_bayes.timing import timed

# More mass than this on candidates that the search skipped means that the search was wrong.
_MOST_MISSED = 0.02


@dataclass(frozen=True)
class Posterior:
    draws: Draws
    stats: dict[str, np.ndarray]
    conditionals: Conditionals
    r_hat: float
    ess: float
    converged: bool
    strata: int
    log_evidence: np.ndarray | None
    """Of the standardised readings: one estimate a chain."""
    attempts: int = 1


def _mix(runs: list[Chains], sampled: list[np.ndarray], picked: np.ndarray) -> Chains:
    """Take each draw from the stratum picked for it."""
    where = (picked, *np.indices(picked.shape))
    stats = {name: np.array([run.stats[name] for run in runs]) for name in STATS}
    for name in ("energy", "lp"):
        # Each stratum has its own coordinates, and so its own zero of energy.
        means = stats[name].mean(axis=(1, 2), keepdims=True)
        stats[name] = stats[name] - means + means[0]
    return Chains(np.array(sampled)[where], {name: values[where] for name, values in stats.items()})


def _attempt(
    problem: Problem,
    equilibrium: Equilibrium,
    log_weights: np.ndarray,
    search: Search,
    effort: Effort,
    rng: np.random.Generator,
    evidence: bool,
) -> Posterior:
    shape = (effort.chains, effort.draws)
    with timed("search"):
        strata = find_strata(problem, log_weights, search, rng)
    with timed("sampling"):
        runs = [run_nuts(s.target.log_density, s.normal, effort, rng) for s in strata]
        picked, total = np.zeros(shape, dtype=np.int64), None
        if evidence or len(strata) > 1:
            # Each chain weighs the strata by its own estimates, so R-hat sees their error too.
            masses = np.array(
                [
                    log_evidence(s.target.log_density, run, rng)
                    for s, run in zip(strata, runs, strict=True)
                ]
            ).T
            picked = choose(np.repeat(softmax(masses, axis=1), effort.draws, axis=0), rng).reshape(
                shape
            )
            total = logsumexp(masses, axis=1)
    with timed("drawing back"):
        natural = [
            s.target.natural(run.points.reshape(picked.size, -1)).reshape(*shape, -1)
            for s, run in zip(strata, runs, strict=True)
        ]
        mixed = _mix(runs, natural, picked)
        sampled = mixed.points.reshape(picked.size, -1)
        conditionals = condition(problem, equilibrium, log_weights, kernel_parameters(sampled))
        draws = complete(problem, equilibrium, sampled, *conditionals.draw(rng), rng)
        r_hat, ess = convergence.r_hat_and_ess(
            draws["tau"].reshape(shape), draws["d"].reshape(shape)
        )
    searched = np.concatenate([stratum.target.index for stratum in strata])
    missed = conditionals.probability[~np.isin(conditionals.index, searched)].sum()
    sound = convergence.converged(r_hat, ess, mixed.stats["diverging"].mean())
    return Posterior(
        draws,
        mixed.stats,
        conditionals,
        r_hat,
        ess,
        sound and missed <= _MOST_MISSED,
        len(strata),
        total,
    )


def sample_well(problem: Problem, rng: np.random.Generator, evidence: bool = False) -> Posterior:
    """A longer run is thinned, so that every well has the same number of draws."""
    spec = problem.spec
    with timed("tables"):
        equilibrium = tabulate(problem)
        log_weights = problem.candidates.log_prior + equilibrium.integrated()
    usual = Effort(spec.chains, spec.draws, spec.tune, spec.target_accept)
    longer = replace(usual, tune=2 * spec.tune, thin=4, target_accept=max(0.92, spec.target_accept))
    posterior = _attempt(problem, equilibrium, log_weights, USUAL, usual, rng, evidence)
    # Too few draws can never pass the check, however long the run that they are thinned from.
    if posterior.converged or spec.chains * spec.draws < convergence.MIN_ESS:
        return posterior
    posterior = _attempt(problem, equilibrium, log_weights, THOROUGH, longer, rng, evidence)
    return replace(posterior, attempts=2)
