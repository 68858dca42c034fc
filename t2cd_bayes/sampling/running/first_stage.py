"""The first stage: prepare every well, and fit those that can be fitted."""

import logging
import math
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

from t2cd_bayes.errors import InputError, NothingFitted, UnusableWell, described
from t2cd_bayes.model.change_point.candidates import ImpossibleRange, candidate_slots
from t2cd_bayes.model.design.hierarchy import PlateForm
from t2cd_bayes.model.prepared.scales import measure_scales
from t2cd_bayes.plate import has_electrodes, readings, split_names
from t2cd_bayes.preparation import Preparation, Series, TooShort
from t2cd_bayes.preparation.cleaning import without_cycles, without_disturbances
from t2cd_bayes.preparation.events import ensure_events, events_of, instrument_sd, standing
from t2cd_bayes.preparation.shape import growth_sign, last_third
from t2cd_bayes.preparation.timeline import Timeline, find_timelines, on_own_clock
from t2cd_bayes.preparation.window import prepare_window, without_opening_spike
from t2cd_bayes.sampling.running.assembly import assemble_tree
from t2cd_bayes.sampling.running.plate_remarks import knot_warnings, plate_remarks
from t2cd_bayes.sampling.running.warm_up import WarmUp
from t2cd_bayes.sampling.running.well_task import WellFit, WellTask, fit_well
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.checkpoints import Checkpoints
from t2cd_bayes.support.parallel.workers import core_count, process_count

log = logging.getLogger("t2cd_bayes")

# For each draw, roughly and at least: what a finished well keeps, and a worker needs for a slot.
_BYTES_A_WELL, _BYTES_A_SLOT = 1500, 32
# A well is cut short if the run goes on without it for this share of its hours.
_SHORT = 0.1
# An instrument's sd under this share of the readings' own noise moves d by less than 0.01.
_NEGLIGIBLE_NOISE = 0.12
_ALWAYS = -math.inf, math.inf


def _reasons(failures: dict[str, Exception]) -> dict[str, str]:
    return {
        name: str(error)
        if isinstance(error, UnusableWell)
        else f"The fit failed ({described(error)})."
        for name, error in failures.items()
    }


def _give_up(failures: dict[str, Exception]) -> InputError:
    """A wrong range or a short file is the input's fault, and one message says so."""
    for name, error in failures.items():
        if isinstance(error, ImpossibleRange | TooShort):
            return InputError(f"No well can be fitted. {name}: {error}")
    return NothingFitted(_reasons(failures))


def _check_memory(spec: Specification, tasks: dict[str, WellTask], processes: int) -> None:
    slots = max(task.series.time.size for task in tasks.values())
    each = len(tasks) * _BYTES_A_WELL + min(processes, len(tasks)) * slots * _BYTES_A_SLOT
    needed, present = spec.chains * spec.draws * each, psutil.virtual_memory().total
    if needed > present:
        raise InputError(
            f"{spec.chains} chains of {spec.draws} draws need about {needed / 1e9:.0f} GB for "
            f"these wells, and this machine has {present / 1e9:.0f} GB of memory. Ask for fewer "
            "draws, wells or --jobs."
        )


def timelines_for(
    plate: xr.Dataset, spec: Specification, options: Preparation
) -> dict[str, Timeline]:
    timelines = find_timelines(
        plate,
        spec.events,
        spec.treatment,
        recovery=spec.recovery,
        window=options.window,
        tau_from=(spec.tau_range or _ALWAYS)[0],
    )
    if spec.transition == "none":
        # No event ends an equilibrium.
        return {name: replace(line, end=None) for name, line in timelines.items()}
    return timelines


def _cleaned(series: Series, spec: Specification, sign: float) -> Series:
    """A model with a top takes a curve for a culture's, and the others take it as it is."""
    grows = spec.transition != "none"
    if grows:
        candidate_slots(series, spec)
    if "top" not in spec.hyperparameters:
        start = last_third(series.time.size) if grows else 0
        return without_cycles(series, start) if spec.cycles else series
    cleaned = without_opening_spike(series, sign) if grows else series
    cleaned = without_disturbances(cleaned, grows, spec.cycles)
    try:
        if grows:
            candidate_slots(cleaned, spec)
    except ImpossibleRange:
        # The user seeks tau in those very hours.
        return series
    return cleaned


def _with_instrument(series: Series, spec: Specification, well: xr.Dataset) -> Series:
    of_file = instrument_sd(well, series.time)
    sd = of_file if spec.instrument_sd == "auto" else float(spec.instrument_sd)
    scales = measure_scales(series)
    if sd < _NEGLIGIBLE_NOISE * scales.sd * scales.late_noise:
        return series
    return replace(series, instrument_sd=sd)


def _after_the_treatment(
    options: Preparation, line: Timeline, spec: Specification, last: float
) -> Preparation:
    """The hours that a model with no growth takes, unless the user chose them.

    A treatment sets off quick moves that outlast the recovery from being handled.
    """
    if spec.transition != "none" or options.window or line.treatment is None or line.from_start:
        return options
    return replace(options, window=(min(line.treatment + 2 * spec.recovery, last - 1e-3), last))


def prepare_tasks(
    plate: xr.Dataset, spec: Specification, options: Preparation, seed: int
) -> tuple[dict[str, WellTask], dict[str, Exception]]:
    """A task for each well that has candidates, and the reason for each that has none."""
    tasks: dict[str, WellTask] = {}
    failures: dict[str, Exception] = {}
    plate = ensure_events(plate)
    timelines, marked = timelines_for(plate, spec, options), events_of(plate, "auto")
    experiments = [experiment for experiment, _ in split_names(plate)]
    ends = plate["time"].max("reading").to_series().groupby(experiments).max()
    electrodes, sign = has_electrodes(plate), growth_sign(plate.attrs.get("quantity", ""))
    for row, name in enumerate(plate["well"].values.tolist()):
        try:
            well, shared = plate.isel(well=row), timelines[experiments[row]]
            events = tuple(on_own_clock(hour, marked[name]) for hour in shared.events)
            series = prepare_window(
                *readings(well),
                spec.preparing(_after_the_treatment(options, shared, spec, ends[experiments[row]])),
                () if spec.events == "none" else events,
                None if shared.end is None else on_own_clock(shared.end, marked[name]),
                spec.recovery,
            )
            series = _cleaned(series, spec, sign)
            last = min(ends[experiments[row]], (options.window or _ALWAYS)[1])
            short = last - series.time[-1] > _SHORT * np.ptp(series.time)
            series = replace(series, cut_short=bool(short and not series.interrupted))
            series = _with_instrument(series, spec, well)
            traits = standing(well, series.time, sign)
            tasks[name] = WellTask(name, series, events, traits, spec, seed, electrodes, sign)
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
    plate_form: PlateForm | None = None,
) -> xr.DataTree:
    """``plate_form`` is that of the model that is wanted next, which a local worker compiles."""
    plate = ensure_events(plate)
    tasks, failures = prepare_tasks(plate, spec, options, seed)
    if not tasks:
        raise _give_up(failures)
    local = scheduler is None
    _check_memory(spec, tasks, process_count(jobs) if local else 0)
    timelines = timelines_for(plate, spec, options)
    prepared = [task.series for task in tasks.values()]
    remarks = plate_remarks(plate, spec, options, timelines, prepared)
    for remark in remarks:
        log.info(remark)
    for remark in knot_warnings(spec, prepared):
        log.warning(remark)
        remarks.append(remark)

    checkpoints = Checkpoints(checkpoint, WellFit)
    fits = {name: fit for name, task in tasks.items() if (fit := checkpoints.finished(task))}
    if fits:
        log.info(f"Resuming: {len(fits)} of {len(tasks)} wells were already finished.")
    waiting = [task for name, task in tasks.items() if name not in fits]
    warm_up = WarmUp(spec, plate_form if local else None)
    outcomes = checkpoints.run(
        partial(fit_well, cores=core_count(jobs) if local else 1),
        waiting,
        jobs=jobs,
        scheduler=scheduler,
        label=label,
        setup=warm_up,
        compiling=lambda: local and warm_up.pending(),
    )
    for task, outcome in outcomes:
        if isinstance(outcome, Exception):
            log.debug("Well %s failed.", task.name, exc_info=outcome)
            failures[task.name] = outcome
        else:
            fits[task.name] = outcome
    if not fits:
        raise NothingFitted(_reasons(failures))
    series = {name: tasks[name].series for name in fits}
    found = {
        "remarks": remarks,
        "events": {name: line.events for name, line in timelines.items() if line.events},
        "timelines": {name: asdict(line) for name, line in timelines.items()},
    }
    return assemble_tree(plate, spec, options, seed, series, fits, _reasons(failures), found)
