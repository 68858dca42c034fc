"""Running one method on one simulated replicate."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import t2cd_bayes
from t2cd_bayes import mle
from t2cd_bayes.paper.mle.well_estimates import PlateEstimates, replicate_groups
from t2cd_bayes.paper.study.divisive import divisive_tau
from t2cd_bayes.paper.study.scenarios import BAYESIAN_METHODS, SCENARIOS, TAU_RANGE, Design
from t2cd_bayes.plate import readings
from t2cd_bayes.results.tables import intervals
from t2cd_bayes.results.tree import group
from t2cd_bayes.specs import specification

ESTIMATES = ["tau", "tau_lo", "tau_hi", "d", "d_lo", "d_hi"]
COLUMNS = ["scenario", "replicate", "well", "true_tau", "true_d", "method", "pool", *ESTIMATES]


@dataclass(frozen=True)
class StudyTask:
    design: Design
    scenario: str
    replicate: int
    method: str

    def inputs(self) -> dict[str, Any]:
        model = specification(self.method).to_dict() if self.method in BAYESIAN_METHODS else None
        return asdict(self) | {"model": model}


@dataclass(frozen=True)
class StudyResult:
    scenario: str
    replicate: int
    method: str
    columns: dict[str, list]
    """One row a series; in the multivariate scenario one alone and one with a shared d."""


def run_task(task: StudyTask) -> StudyResult:
    plate, truth = task.design.plate(task.scenario, task.replicate)
    shared = bool(SCENARIOS[task.scenario].shared_taus)
    if task.method in BAYESIAN_METHODS:
        seed = task.design.seed_of(task.scenario, task.replicate)
        tables = _posteriors(plate, task.method, shared, seed)
    else:
        tables = _points(plate, truth, task.method, shared)
    table = pd.concat(estimates.assign(pool=pool) for pool, estimates in tables.items())
    known = truth[["well", "tau", "d"]].rename(columns={"tau": "true_tau", "d": "true_d"})
    table = table.assign(scenario=task.scenario, replicate=task.replicate, method=task.method)
    table = table.merge(known, on="well").reindex(columns=COLUMNS).round(6)
    return StudyResult(task.scenario, task.replicate, task.method, table.to_dict("list"))


def _medians(fit: "t2cd_bayes.Fit") -> pd.DataFrame:
    """Of every series, like the point estimators'. The summary would leave some blank."""
    return intervals(group(fit.idata, "posterior"), ("tau", "d")).reset_index(names="well")


def _posteriors(plate: xr.Dataset, model: str, shared: bool, seed: int) -> dict[str, pd.DataFrame]:
    fit = t2cd_bayes.fit(plate, model=model, tau_range=TAU_RANGE, seed=seed, jobs=1, progress=False)
    tables = {"none": _medians(fit)}
    if shared:
        tables["shared"] = _medians(fit.pool(pool="shared", group_by="group"))
    return tables


def _points(
    plate: xr.Dataset, truth: pd.DataFrame, method: str, shared: bool
) -> dict[str, pd.DataFrame]:
    outcomes: dict[str, mle.Estimate | Exception] = {
        well: _point(method, *readings(plate.sel(well=well)), true_tau)
        for well, true_tau in zip(truth["well"], truth["tau"], strict=True)
    }
    alone = PlateEstimates(method, outcomes, dict.fromkeys(outcomes, ""))
    tables = {"none": alone.table()}
    if shared:
        tables["shared"] = alone.pooled(replicate_groups(plate, ["group"])).table()
    return tables


def _point(method: str, time: np.ndarray, y: np.ndarray, true_tau: float) -> mle.Estimate:
    match method:
        case "step":
            return mle.step(time, y, TAU_RANGE)
        case "sigmoid":
            return mle.sigmoid(time, y, TAU_RANGE)
        case "FixedTau":
            tau = TAU_RANGE[1]
        case "TrueTau":
            tau = true_tau
        case "ECP":
            tau = divisive_tau(time, y, TAU_RANGE)
        case _:
            tau = divisive_tau(time[1:], np.diff(y), TAU_RANGE)
    return mle.given_tau(time, y, tau)
