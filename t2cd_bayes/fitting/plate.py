"""The first stage: prepare every well, and fit those that can be fitted."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError, NothingFitted, UnusableWell
from t2cd_bayes.fitting import checkpoints
from t2cd_bayes.fitting.well import WellFit, WellTask, fit_well
from t2cd_bayes.model.candidates import ImpossibleRange
from t2cd_bayes.model.problem import build_problem
from t2cd_bayes.plate import readings, split_names
from t2cd_bayes.preparation import Preparation, Series, TooShort, default_tau_range, prepare
from t2cd_bayes.preparation.disturbances import find_disturbances
from t2cd_bayes.result.tree import assemble_tree
from t2cd_bayes.specs import Specification
from t2cd_bayes.workers import run_tasks

log = logging.getLogger("t2cd_bayes")


def _reason(error: Exception) -> str:
    if isinstance(error, UnusableWell):
        return str(error)
    return f"The fit failed ({type(error).__name__}: {' '.join(str(error).split())[:300]})."


def _range_remarks(spec: Specification, series: dict[str, Series]) -> list[str]:
    table = pd.DataFrame([(*default_tau_range(s), s.time[0], s.time[-1]) for s in series.values()])
    low, high, start, end = table.median()
    if spec.tau_range is None:
        return [
            f"Candidates for tau: {low:.4g}-{high:.4g} h, from 10% to 85% of each well's run. "
            "Set them with --tau-range."
        ]
    low, high = spec.tau_range
    if low < start or high > end:
        return [
            f"The tau range {low:g}-{high:g} h is cut to the readings, "
            f"which cover {start:.4g}-{end:.4g} h."
        ]
    return []


def _plate_remarks(plate: xr.Dataset, spec: Specification, series: dict[str, Series]) -> list[str]:
    experiments: dict[str, list[Series]] = {}
    for name, (experiment, _) in zip(plate["well"].values, split_names(plate), strict=True):
        if name in series:
            experiments.setdefault(experiment, []).append(series[name])
    return _range_remarks(spec, series) + [
        f"{experiment}: {remark}" if experiment else remark
        for experiment, wells in experiments.items()
        for remark in find_disturbances(wells)
    ]


def _give_up(failures: dict[str, Exception]) -> InputError:
    """A wrong range or a short file is the input's fault, and one message says so."""
    reasons = {name: _reason(error) for name, error in failures.items()}
    for name, error in failures.items():
        if isinstance(error, ImpossibleRange | TooShort):
            return InputError(f"No well can be fitted. {name}: {reasons[name]}")
    return NothingFitted(reasons)


def fit_plate(
    plate: xr.Dataset,
    spec: Specification,
    preparation: Preparation,
    seed: int,
    checkpoint: Path | None,
    **workers: Any,
) -> xr.DataTree:
    series: dict[str, Series] = {}
    failures: dict[str, Exception] = {}
    for row, name in enumerate(plate["well"].values.tolist()):
        try:
            prepared = prepare(*readings(plate.isel(well=row)), spec.preparing(preparation))
            series[name] = build_problem(prepared, spec).series
        except Exception as error:
            failures[name] = error
    if not series:
        raise _give_up(failures)
    remarks = _plate_remarks(plate, spec, series)
    for remark in remarks:
        log.info(remark)

    fits: dict[str, WellFit] = {}
    tasks = []
    for name, prepared in series.items():
        task = WellTask(name, prepared, spec, seed)
        if checkpoint and (saved := checkpoints.load_well(checkpoint, task)):
            fits[name] = saved
        else:
            tasks.append(task)
    if fits:
        log.info(f"Resuming: {len(fits)} of {len(series)} wells were already finished.")
    for index, outcome in run_tasks(fit_well, tasks, **workers):
        if isinstance(outcome, Exception):
            log.debug("Well %s failed.", tasks[index].name, exc_info=outcome)
            failures[tasks[index].name] = outcome
            continue
        fits[tasks[index].name] = outcome
        if checkpoint:
            checkpoints.save_well(checkpoint, tasks[index], outcome)
    if not fits:
        raise NothingFitted({name: _reason(error) for name, error in failures.items()})
    skipped = {name: _reason(error) for name, error in failures.items()}
    return assemble_tree(plate, spec, preparation, seed, series, fits, skipped, remarks)
