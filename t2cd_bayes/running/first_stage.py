"""The first stage: prepare every well, and fit those that can be fitted."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
import xarray as xr

from t2cd_bayes.errors import InputError, NothingFitted, UnusableWell, described
from t2cd_bayes.model.change_point.candidates import ImpossibleRange, stages_with_candidates
from t2cd_bayes.plate import readings, split_names
from t2cd_bayes.preparation import Preparation, Series, TooShort, default_tau_range, prepare
from t2cd_bayes.preparation.events import events_of
from t2cd_bayes.preparation.series import DEFAULT_TAU_SHARES
from t2cd_bayes.result.assembly import assemble_tree
from t2cd_bayes.running import checkpoints
from t2cd_bayes.running.warm_up import WarmUp
from t2cd_bayes.running.well_task import WellFit, WellTask, fit_well
from t2cd_bayes.running.workers import core_count, process_count, run_tasks
from t2cd_bayes.specs import Specification

log = logging.getLogger("t2cd_bayes")

# For each draw, roughly and at least: what a finished well keeps, and a worker needs for a slot.
_BYTES_A_WELL, _BYTES_A_SLOT = 1500, 32


def _reasons(failures: dict[str, Exception]) -> dict[str, str]:
    return {
        name: str(error)
        if isinstance(error, UnusableWell)
        else f"The fit failed ({described(error)})."
        for name, error in failures.items()
    }


def _range_remarks(spec: Specification, series: list[Series]) -> list[str]:
    table = pd.DataFrame([(*default_tau_range(s), s.time[0], s.time[-1]) for s in series])
    low, high, start, end = table.median()
    remarks = []
    if spec.tau_range is None:
        remarks.append(
            f"Candidates for tau: {low:.4g}-{high:.4g} h, "
            + "from {:.0%} to {:.0%} of each well's run. ".format(*DEFAULT_TAU_SHARES)
            + "Set them with --tau-range."
        )
    elif spec.tau_range[0] < start or spec.tau_range[1] > end:
        remarks.append(
            "The tau range {:g}-{:g} h is cut to the readings, ".format(*spec.tau_range)
            + f"which cover {start:.4g}-{end:.4g} h."
        )
    return remarks


def _idle_options(spec: Specification, options: Preparation, plate: xr.Dataset) -> list[str]:
    start, end = float(plate["time"].min()), float(plate["time"].max())
    idle = [f"--exclude {a:g} {b:g}" for a, b in options.exclude if b < start or a > end]
    if not isinstance(spec.events, str):
        idle += [f"The event at {hour:g} h" for hour in spec.events if not start <= hour < end]
    return [
        f"{option} lies outside the run, which covers {start:.4g}-{end:.4g} h, and changes nothing."
        for option in idle
    ]


def _by_experiment(plate: xr.Dataset, tasks: dict[str, WellTask]) -> dict[str, list[float]]:
    """Each experiment's events, on the clock of the well that has most of them."""
    events: dict[str, list[float]] = {}
    for name, (experiment, _) in zip(plate["well"].values, split_names(plate), strict=True):
        if name in tasks and len(tasks[name].events) > len(events.get(experiment, ())):
            events[experiment] = list(tasks[name].events)
    return events


def _event_remarks(spec: Specification, events: dict[str, list[float]]) -> list[str]:
    advice = (
        "This model leaves events out, and may take one for tau. Use --events auto, or stop "
        "before them with --window."
        if spec.events == "none"
        else "Growth runs through an event, and an equilibrium ends at one. Set them with --events."
    )
    return [
        f"{experiment}{': ' * bool(experiment)}Events: the plate was handled at "
        f"{', '.join(f'{hour:.1f}' for hour in hours)} h. {advice}"
        for experiment, hours in events.items()
    ]


def _give_up(failures: dict[str, Exception]) -> InputError:
    """A wrong range or a short file is the input's fault, and one message says so."""
    for name, error in failures.items():
        if isinstance(error, ImpossibleRange | TooShort):
            return InputError(f"No well can be fitted. {name}: {error}")
    return NothingFitted(_reasons(failures))


def _check_memory(spec: Specification, tasks: dict[str, WellTask], processes: int) -> None:
    slots = max(task.stages[-1].time.size for task in tasks.values())
    each = len(tasks) * _BYTES_A_WELL + min(processes, len(tasks)) * slots * _BYTES_A_SLOT
    needed, present = spec.chains * spec.draws * each, psutil.virtual_memory().total
    if needed > present:
        raise InputError(
            f"{spec.chains} chains of {spec.draws} draws need about {needed / 1e9:.0f} GB for "
            f"these wells, and this machine has {present / 1e9:.0f} GB of memory. Ask for fewer "
            "draws, wells or --jobs."
        )


def prepare_tasks(
    plate: xr.Dataset, spec: Specification, options: Preparation, seed: int
) -> tuple[dict[str, WellTask], dict[str, Exception]]:
    """A task for each well that has candidates, and the reason for each that has none."""
    tasks: dict[str, WellTask] = {}
    failures: dict[str, Exception] = {}
    events = events_of(plate, "auto" if spec.events == "none" else spec.events)
    for row, name in enumerate(plate["well"].values.tolist()):
        try:
            series = prepare(*readings(plate.isel(well=row)), spec.preparing(options))
            own = tuple(hour for hour in events[name] if series.time[0] <= hour < series.time[-1])
            stages = stages_with_candidates(series, () if spec.events == "none" else own, spec)
            tasks[name] = WellTask(name, stages, own, spec, seed)
        except MemoryError:
            raise
        except Exception as error:
            failures[name] = error
    return tasks, failures


def fit_plate(
    plate: xr.Dataset,
    spec: Specification,
    options: Preparation,
    seed: int,
    checkpoint: Path | None,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    label: str | None = None,
    pooling: bool = False,
) -> xr.DataTree:
    """``pooling`` says that the plate's model is wanted next, so a local worker may compile it."""
    tasks, failures = prepare_tasks(plate, spec, options, seed)
    if not tasks:
        raise _give_up(failures)
    local = scheduler is None
    _check_memory(spec, tasks, process_count(jobs) if local else 0)
    events = _by_experiment(plate, tasks)
    remarks = _range_remarks(spec, [task.stages[-1] for task in tasks.values()])
    remarks += _idle_options(spec, options, plate) + _event_remarks(spec, events)
    for remark in remarks:
        log.info(remark)

    fits: dict[str, WellFit] = {}
    if checkpoint:
        saved = {name: checkpoints.load_well(checkpoint, task) for name, task in tasks.items()}
        if fits := {name: fit for name, fit in saved.items() if fit}:
            log.info(f"Resuming: {len(fits)} of {len(tasks)} wells were already finished.")
    waiting = [task for name, task in tasks.items() if name not in fits]
    warm_up = WarmUp(spec, pooling and local)
    outcomes = run_tasks(
        partial(fit_well, cores=core_count(jobs) if local else 1),
        waiting,
        jobs=jobs,
        scheduler=scheduler,
        label=label,
        setup=warm_up,
        compiling=lambda: local and warm_up.pending(),
    )
    for index, outcome in outcomes:
        if isinstance(outcome, Exception):
            log.debug("Well %s failed.", waiting[index].name, exc_info=outcome)
            failures[waiting[index].name] = outcome
            continue
        fits[waiting[index].name] = outcome
        if checkpoint:
            checkpoints.save_well(checkpoint, waiting[index], outcome)
    if not fits:
        raise NothingFitted(_reasons(failures))
    series = {name: tasks[name].stages[fit.facts["stage"]] for name, fit in fits.items()}
    found = {"remarks": remarks, "events": events}
    return assemble_tree(plate, spec, options, seed, series, fits, _reasons(failures), found)
