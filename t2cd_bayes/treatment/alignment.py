"""Every well as a share of its baseline, at the same hours after its experiment's treatment."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, split_names
from t2cd_bayes.preparation import MIN_READINGS, Preparation, artefacts
from t2cd_bayes.preparation.events import ensure_events, events_of
from t2cd_bayes.preparation.series import TIME_TOLERANCE
from t2cd_bayes.preparation.timeline import Timeline, on_own_clock

LEAST_READINGS = 3
_KNOTS = 20
# Handling upsets the readings for this many hours, or for this share of a short run.
_UPSET = 1.0, 0.05
# A baseline is the median of at most this many readings, from at most this many hours.
_BASELINE = 3, 1.0
# It is near zero below this share of the level that a quarter of the experiment's wells exceed.
_NEAR_ZERO = 0.1
# If more of an experiment's wells than this are near zero, differences are in the data's units.
_MOST_NEAR_ZERO = 1 / 3
# A well is left out if it lacks this share of the hours in one stretch.
_LONGEST_GAP = 0.15


class _Well(NamedTuple):
    baseline: float
    hours: np.ndarray
    value: np.ndarray


def _inside(time: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return (span[0] - TIME_TOLERANCE <= time) & (time <= span[1] + TIME_TOLERANCE)


def _split(
    time: np.ndarray,
    value: np.ndarray,
    hour: float,
    later: list[float],
    options: Preparation,
    recovery: float,
) -> _Well | str:
    """A well about its treatment at ``hour``, or else what it lacks."""
    kept = np.isfinite(time + value) & _inside(time, options.window or (-np.inf, np.inf))
    for span in options.exclude:
        kept &= ~_inside(time, span)
    time, first = np.unique(time[kept], return_index=True)
    hours, value = time - hour, value[kept][first]
    before = hours <= TIME_TOLERANCE
    if not before.any():
        return "no reading before the treatment"
    recent = before & (hours > hours[before][-1] - _BASELINE[1])
    baseline = float(np.median(value[recent][-_BASELINE[0] :]))
    after = ~before & (hours >= min(_UPSET[0], _UPSET[1] * hours[-1]) - TIME_TOLERANCE)
    for event in later:
        after &= ~((event < time) & (time <= event + min(recovery, _UPSET[1] * hours[-1])))
    hours, value = hours[after], value[after]
    if value.size < LEAST_READINGS:
        return f"fewer than {LEAST_READINGS} readings after the treatment"
    if value.size >= MIN_READINGS:
        sound = ~artefacts.spikes(value, hours / np.median(np.diff(hours)), options.spike_threshold)
        hours, value = hours[sound], value[sound]
    return _Well(baseline, hours, value)


def _incomplete(wells: dict[str, _Well]) -> list[str]:
    """Those of one experiment that lack a stretch which a typical well has."""
    typical = sorted(wells.values(), key=lambda well: well.hours.size)[len(wells) // 2].hours

    def gap(hours: np.ndarray) -> float:
        return np.diff(np.r_[typical[0], hours.clip(*typical[[0, -1]]), typical[-1]]).max()

    most = 2 * gap(typical) if typical.size < MIN_READINGS else gap(typical)
    return [name for name, x in wells.items() if gap(x.hours) > most + _LONGEST_GAP * typical[-1]]


def _near_zero(wells: dict[str, _Well]) -> list[str]:
    levels = [max(abs(well.baseline), np.median(np.abs(well.value))) for well in wells.values()]
    least = _NEAR_ZERO * np.quantile(levels, 0.75)
    return [name for name, well in wells.items() if well.baseline <= least]


def _smoother(clocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Knots that lie closer at first, a grid, and the local quadratics from the grid to them."""
    first, last = max(x[0] for x in clocks), min(x[-1] for x in clocks)
    inner = sorted((x[_inside(x, (first, last))] for x in clocks), key=len)
    if inner[0].size < 2 or not first < last:
        raise InputError("The experiments share too few hours after their treatments.")
    u = np.linspace(0, 1, _KNOTS)
    wanted = first + (last - first) * u * (0.15 + 0.85 * u)
    knots = np.unique(inner[0][np.abs(inner[0][:, None] - wanted).argmin(axis=0)])
    grid, rows = np.union1d(knots, inner[-1]), []
    for knot, reach in zip(knots, np.gradient(knots), strict=True):
        x = (grid - knot) / reach
        root = np.sqrt(np.maximum(1 - np.abs(x), 0))
        terms = min(3, int((root > 1e-3).sum()))
        rows.append(np.linalg.pinv(root[:, None] * np.vander(x, terms), 1e-6)[-1] * root)
    return knots, grid, np.array(rows)


def align(
    plate: xr.Dataset,
    groups: pd.Series,
    control: str,
    timelines: Mapping[str, Timeline],
    options: Preparation,
    recovery: float,
) -> tuple[xr.Dataset, list[str]]:
    """``change`` over (well, hours) for the usable wells that have a group, and remarks."""
    found_events = events_of(ensure_events(plate), "auto")
    time, value = plate["time"].values, plate["value"].values
    experiments: dict[str, dict[str, _Well]] = {}
    lacking: dict[str, list[str]] = {}
    for row, ((experiment, _), name) in enumerate(
        zip(split_names(plate), groups.index, strict=True)
    ):
        line, wells = timelines[experiment], experiments.setdefault(experiment, {})
        if groups[name] and line.treatment is not None:
            hours = (line.treatment, *(hour for hour in line.events if hour > line.treatment))
            hour, *later = (on_own_clock(hour, found_events[name]) for hour in hours)
            well = _split(time[row], value[row], hour, later, options, recovery)
            if isinstance(well, str):
                lacking.setdefault(well, []).append(name)
            else:
                wells[name] = well

    def leave_out(reason: str, names: list[str], wells: dict[str, _Well]) -> None:
        for name in names:
            lacking.setdefault(reason, []).append(name)
            del wells[name]

    remarks, relative = [], True
    for experiment, wells in list(experiments.items()):
        leave_out("a long stretch without readings", _incomplete(wells) if wells else [], wells)
        controls = {name for name in wells if groups[name] == control}
        if not controls:
            treated = timelines[experiment].treatment is not None
            lack = f"usable well of the control “{control}”" if treated else "treatment"
            remarks.append(f"{experiment or 'The plate'} has no {lack}, so it gives no response.")
            del experiments[experiment]
        elif len(low := _near_zero(wells)) > _MOST_NEAR_ZERO * len(wells) or controls <= set(low):
            relative = False
    if relative:
        for wells in experiments.values():
            leave_out("a baseline at or near zero", _near_zero(wells), wells)
    else:
        remarks.append(
            "Many baselines, or the control's, are near zero or below it, so the response is a "
            "change from the baseline in the data's units, and not a share of it."
        )
    remarks += [
        f"Left out of the response, for {why}: {listed(x, 24)}." for why, x in lacking.items()
    ]
    used = {name: (e, well) for e, wells in experiments.items() for name, well in wells.items()}
    if groups[list(used)].nunique() < 2:
        raise InputError(" ".join(["No group can be compared with the control.", *remarks]))

    clocks = [
        sorted((well.hours for well in wells.values()), key=len)[len(wells) * 3 // 4]
        for wells in experiments.values()
    ]
    knots, grid, smoother = _smoother(clocks)
    if max(x[-1] for x in clocks) > 1.1 * knots[-1]:
        remarks.append(f"The response ends after {knots[-1]:.3g} h, with the shortest experiment.")
    baseline = np.array([well.baseline for _, well in used.values()])
    level = np.array([np.interp(grid, x.hours, x.value) for _, x in used.values()]) @ smoother.T
    change = (level - baseline[:, None]) / (baseline[:, None] if relative else 1)
    later = [
        h - t.treatment
        for t in map(timelines.get, experiments)
        if t and t.treatment is not None
        for h in t.events
    ]
    variables = {
        "change": (("well", "hours"), change),
        "baseline": ("well", baseline),
        "belongs_to": ("well", groups[list(used)].to_numpy(str)),
        "in_experiment": ("well", np.array([e for e, _ in used.values()], str)),
        "white": (("hours", "other_hours"), smoother @ smoother.T),
        "later_events": ("event", np.array([h for h in later if 0 < h < knots[-1]], float)),
    }
    coords = {"well": np.array(list(used), str), "hours": knots}
    return xr.Dataset(variables, coords, {"relative": int(relative)}), remarks
