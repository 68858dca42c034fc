"""The task that a worker runs for one well, and its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from t2cd_bayes import fast_way
from t2cd_bayes.draws import Draws, stream
from t2cd_bayes.inference.well_posterior import Posterior, sample_well, survey
from t2cd_bayes.model.change_point.no_change import DECISIVE, log_evidence_without_change
from t2cd_bayes.model.equilibrium.short_memory import has_short_memory, short_memory_evidence
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation import Series
from t2cd_bayes.preparation.shape import no_growth
from t2cd_bayes.result import verdicts
from t2cd_bayes.result.collapse import collapse_probability
from t2cd_bayes.result.landmarks import find_landmarks
from t2cd_bayes.specs import Specification
from t2cd_bayes.timing import recording, timed


@dataclass(frozen=True)
class WellTask:
    name: str
    series: Series
    events: tuple[float, ...]
    """All that were found or given, even if the specification does not use them."""
    faint: bool
    """Whether the well moves far less than the others of its file."""
    spec: Specification
    seed: int
    electrodes: bool = False


@dataclass(frozen=True)
class WellFit:
    draws: Draws
    landmarks: Draws
    stats: dict[str, np.ndarray]
    runs: dict[str, np.ndarray]
    """Each stratum's ``weight`` and ``thin``, and over (chain, step) the runs one after another."""
    curves: dict[str, np.ndarray]
    """What the group ``prepared`` of a fit keeps."""
    facts: dict[str, Any]
    """Numbers and text: the verdict, and how the sampling went."""


def compact(draws: Draws) -> Draws:
    """Spline coefficients fill most of a saved fit, and need only single precision."""
    return {name: x.astype(np.float32) if x.ndim > 1 else x for name, x in draws.items()}


def _runs(posterior: Posterior) -> dict[str, np.ndarray]:
    runs, chains = posterior.mixture.runs, posterior.well.spec.chains
    each = [
        {
            name: x.reshape(chains, -1, *x.shape[1:])
            for name, x in compact(posterior.well.growth.in_units(run.whole_values)).items()
        }
        | run.whole.stats
        for run in runs
    ]
    joined = {name: np.concatenate([run[name] for run in each], axis=1) for name in each[0]}
    thin = np.array([run.effort.thin for run in runs])
    return joined | {"weight": posterior.mixture.weights, "thin": thin}


def _curves(posterior: Posterior) -> dict[str, np.ndarray]:
    well, table = posterior.well, posterior.table
    log_equilibrium = np.full(len(well.candidates), np.nan)
    log_equilibrium[table.index] = table.log_marginal
    with np.errstate(divide="ignore"):
        curves = {
            "tau_probability": well.by_slot(table.index, posterior.probability),
            "d_log_likelihood": np.log(posterior.d_probability) - table.axes.d.log_prior,
            "log_equilibrium": log_equilibrium,
        }
    if has_short_memory(well.spec) and not well.equilibrium.too_gappy:
        curves["short_memory"] = short_memory_evidence(table, posterior.probability)
    return curves


def _sample(
    well: PreparedWell, rng: np.random.Generator, persist: bool, cores: int
) -> tuple[Posterior, float]:
    """The posterior, and the probability of a change point at even prior odds."""
    found = survey(well, rng)
    if well.spec.transition == "sigmoid":
        # A generalised posterior has no evidence.
        return sample_well(found, rng, persist=persist, cores=cores), np.nan
    with_change = found.log_evidence
    with timed("tables"):
        without = log_evidence_without_change(well, with_change)
    close = abs(with_change - without) < DECISIVE
    posterior = sample_well(found, rng, close, persist, cores)
    if posterior.mixture.log_evidence is not None:
        with_change = posterior.mixture.log_evidence.mean()
    return posterior, float(expit(with_change - without))


def fit_well(task: WellTask, cores: int = 1) -> WellFit:
    with recording() as seconds, timed("checks"):
        rng, series = stream(task.seed, task.name), task.series
        barren = no_growth(series.value[series.observed], task.faint)
        # Without growth there is no change point, so a longer run or another check adds nothing.
        posterior, p_change = _sample(PreparedWell.of(series, task.spec), rng, not barren, cores)
        well, draws = posterior.well, posterior.draws
        growing = float(posterior.probability @ well.later[posterior.table.index])
        if barren:
            findings = [verdicts.empty(barren, task.electrodes)]
        elif p_change < 0.5:
            findings = [verdicts.no_change_point(p_change)]
        else:
            findings = verdicts.judge(well, draws, growing, task.events)
        if not (posterior.converged or barren):
            findings.insert(0, verdicts.not_converged(posterior.diagnostics, posterior.missed))
        landmarks, curves = find_landmarks(well, draws, growing > 0.5, rng), _curves(posterior)
        collapsing = collapse_probability(well, draws["tau"])
    facts = verdicts.as_columns(findings) | {
        "r_hat": posterior.diagnostics.r_hat,
        "ess": posterior.diagnostics.ess,
        "p_change": p_change,
        "p_equilibrium": 1 - max(growing, collapsing),
        "first_candidate": float(well.tau.min()),
        "last_candidate": float(well.tau.max()),
        "trend_knot_spacing": well.growth.trend.spacing,
        "noise_knot_spacing": well.growth.noise.spacing,
        "strata": len(posterior.mixture.runs),
        "attempts": posterior.attempts,
        "censored": float(not (barren or p_change < 0.5) and growing > max(collapsing, 0.5)),
        "diverging": posterior.diagnostics.diverging,
        "seconds": dict(seconds),
        "public_way": fast_way.remark(),
    }
    return WellFit(
        compact(draws), landmarks, posterior.mixture.stats, _runs(posterior), curves, facts
    )
