"""The task that a worker runs for one well, and its result."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from t2cd_bayes.model.change_point.no_change import DECISIVE, log_evidence_without_change
from t2cd_bayes.model.equilibrium.quadrature import EquilibriumTable
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation import Series
from t2cd_bayes.preparation.events import Trait
from t2cd_bayes.preparation.shape import no_growth, no_signal
from t2cd_bayes.results import verdicts
from t2cd_bayes.results.convergence import diagnose
from t2cd_bayes.results.flags import Finding
from t2cd_bayes.results.landmarks import find_landmarks
from t2cd_bayes.sampling.well_posterior import Posterior, sample_well, survey
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws, stream
from t2cd_bayes.support.timing import recording, timed

_NO_CHANGE = "One fluctuation from start to end explains it better than a change does"


@dataclass(frozen=True)
class WellTask:
    name: str
    series: Series
    events: tuple[float, ...]
    """All that were found or given, even if the specification does not use them."""
    traits: Trait
    """How the well stands among the others of its file."""
    spec: Specification
    seed: int
    electrodes: bool = False
    sign: float = 1.0
    """Of growth."""

    def inputs(self) -> dict[str, Any]:
        return vars(self) | {"series": asdict(self.series), "spec": self.spec.to_dict()}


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


def _curves(well: PreparedWell, table: EquilibriumTable, probability: np.ndarray) -> Draws:
    log_equilibrium = np.full(len(well.candidates), np.nan)
    log_equilibrium[table.index] = table.log_marginal
    with np.errstate(divide="ignore"):
        log_posterior = np.log(probability @ table.d_probabilities)
    return {
        "tau_probability": well.grows * well.by_slot(table.index, probability),
        "d_log_likelihood": log_posterior - table.axes.d.log_prior,
        "log_equilibrium": log_equilibrium,
    }


def _sample(
    well: PreparedWell, rng: np.random.Generator, cores: int
) -> tuple[Posterior | None, float]:
    """The posterior if a change point is likelier than none, and the probability of that."""
    found = survey(well, rng)
    with_change, without = found.log_evidence, None
    # A sigmoid's generalised posterior has no evidence.
    if well.spec.transition == "step":
        with timed("tables"):
            without = log_evidence_without_change(well, with_change)
    if without is None:
        return sample_well(found, rng, cores=cores), np.nan
    if abs(with_change - without) < DECISIVE:
        # One short run is enough to weigh them, and a fluctuation makes a hard growth to sample.
        trial = sample_well(found, rng, evidence=True, persist=False)
        with_change = float(np.asarray(trial.mixture.log_evidence).mean())
    posterior = sample_well(found, rng, cores=cores) if with_change > without else None
    return posterior, float(expit(with_change - without))


def _with_growth(task: WellTask, posterior: Posterior, rng: np.random.Generator) -> WellFit:
    well, draws, index = posterior.well, posterior.draws, posterior.table.index
    growing = float(posterior.probability @ well.later[index])
    findings = verdicts.of_growth(well, draws, growing, task.events)
    if not posterior.converged:
        findings = [verdicts.not_converged(posterior.diagnostics, posterior.missed)]
    facts = asdict(posterior.diagnostics) | {
        "findings": json.dumps([asdict(finding) for finding in findings]),
        "p_sharp": float(posterior.probability @ well.candidates.sharp[index]),
        "p_equilibrium": 1 - growing,
        "censored": float(posterior.converged and growing > 0.5),
        "first_candidate": float(well.tau.min()),
        "last_candidate": float(well.tau.max()),
        "trend_knot_spacing": well.growth.trend.spacing,
        "noise_knot_spacing": well.growth.noise.spacing,
        "strata": len(posterior.mixture.runs),
        "attempts": posterior.attempts,
    }
    landmarks = find_landmarks(well, draws, growing > 0.5, rng)
    curves = _curves(well, posterior.table, posterior.probability)
    return WellFit(
        compact(draws), landmarks, posterior.mixture.stats, _runs(posterior), curves, facts
    )


def _without_growth(task: WellTask, well: PreparedWell, reason: str | None) -> WellFit:
    """All of it is integrated on a grid, so its draws are independent, and it has no chains."""
    size, rng = well.spec.chains * well.spec.draws, stream(task.seed, task.name)
    rows = np.zeros(size, int)
    with timed("tables"):
        draws = well.change_point_draws(rows) | well.table.draw(rows, rng)
    silent = no_signal(well.series.value[well.series.observed])
    if Trait.LOST in task.traits:
        findings = [verdicts.lost_its_cells()]
    elif silent or Trait.BARE in task.traits:
        if reason in (None, _NO_CHANGE):
            reason = "It stays near the level from which the other wells grow"
        findings = [verdicts.empty(silent or str(reason), task.electrodes)]
    else:
        findings = (
            [verdicts.no_change_point(reason)] if reason else [Finding("", "", ("tau", "growth"))]
        )
        findings += verdicts.of_equilibrium(well, draws)
    facts = asdict(diagnose({"d": draws["d"]}, well.spec.chains))
    facts["findings"] = json.dumps([asdict(finding) for finding in findings])
    return WellFit(compact(draws), {}, {}, {}, _curves(well, well.table, np.ones(1)), facts)


def fit_well(task: WellTask, cores: int = 1) -> WellFit:
    with recording() as seconds, timed("checks"):
        rng, well = stream(task.seed, task.name), PreparedWell.of(task.series, task.spec)
        posterior, p_change, reason = None, np.nan, None
        if well.grows:
            value = well.series.value[well.series.observed]
            reason = no_growth(value, Trait.FAINT in task.traits, task.sign)
        if well.grows and not reason:
            posterior, p_change = _sample(well, rng, cores)
            reason = _NO_CHANGE
        if posterior:
            fit = _with_growth(task, posterior, rng)
        else:
            fit = _without_growth(task, well.without_growth(), reason)
    fit.facts.update(p_change=p_change, seconds=dict(seconds))
    return fit
