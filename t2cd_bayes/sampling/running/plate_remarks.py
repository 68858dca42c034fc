"""What the user should check before a plate is fitted."""

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.model.change_point.candidates import tau_range
from t2cd_bayes.preparation import Preparation, Series
from t2cd_bayes.preparation.timeline import NOTED_LATE, Timeline, timeline_remarks
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.time_units import TimeUnit, unit_remarks, unsuited_knots


def _range_remarks(spec: Specification, series: list[Series], unit: TimeUnit) -> list[str]:
    table = pd.DataFrame([(*tau_range(s, spec), s.time[0], s.time[-1]) for s in series])
    low, high, start, end = table.median()
    remarks = []
    if spec.tau_range is None:
        remarks.append(
            f"Candidates for tau: {unit.text([low, high], ' to ')} in a typical well. "
            "Set them with --tau-range."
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


def _hours_remarks(
    timelines: dict[str, Timeline], options: Preparation, unit: TimeUnit
) -> list[str]:
    remarks = []
    for experiment, line in timelines.items():
        lead = f"{experiment}: " if experiment else ""
        first, last = options.window or (-np.inf, np.inf)
        if line.end is not None:
            why = "the treatment" if line.end == line.treatment else "an event"
            remarks.append(
                f"{lead}tau and d describe the hours up to {why} at {unit.text(line.end)}."
            )
        end = min(line.end or last, last)
        if line.treatment is not None and first < line.treatment < end - NOTED_LATE:
            remarks.append(
                f"{lead}tau cannot be sought before the treatment, for want of readings or of "
                "candidates, so tau and d describe treated wells."
            )
    return remarks


def knot_warnings(spec: Specification, series: list[Series]) -> list[str]:
    """The paper's knots are in hours, and were chosen for runs of about three days."""
    rule, longest = spec.knots["trend"], max((x.time for x in series), key=len)
    if "hours" not in rule or not (wrong := unsuited_knots(rule["hours"], longest)):
        return []
    return [
        f"{wrong}, so this model's tau and d may be far off. Check the time unit, and use the "
        "model ecis or set the knots with per_run."
    ]


def plate_remarks(
    plate: xr.Dataset,
    spec: Specification,
    options: Preparation,
    timelines: dict[str, Timeline],
    series: list[Series],
) -> list[str]:
    unit = TimeUnit.of(plate["time"].values)
    if spec.transition == "none":
        hours = np.median([x.time[[0, -1]] for x in series], axis=0)
        about_hours = [
            f"d describes the hours from {unit.text(hours, ' to ')}. Set them with --window."
        ]
    else:
        about_hours = [
            *_hours_remarks(timelines, options, unit),
            *_range_remarks(spec, series, unit),
        ]
    return [
        *unit_remarks(unit),
        *timeline_remarks(timelines, spec.events != "none", unit),
        *_idle_options(spec, options, plate),
        *about_hours,
    ]
