"""Every well's change from its baseline, averaged in the same bins of hours.

Only readings count. A bin in which a well lacks them is missing, and nothing is carried into it.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import sorted_labels
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.treatment.clocks import ADJACENT, common_clock, usual_spacing, value_at
from t2cd_bayes.treatment.readings import BASELINE_READINGS, by_experiment, usable_wells

_BINS, _BINS_BEFORE = 18, 6
# The bins are even in this power of the time, so that they are narrow at first.
_POWER = 0.4
# At most this many hours at which a group's readings stop get a bin of their own.
_MOST_STOPS = 6
# A pause of this share of the response's hours is named, and no line is drawn across it.
_LONG_PAUSE = 0.05


def _paused(clock: np.ndarray, least: float | np.ndarray) -> np.ndarray:
    """For each step, whether it is far longer than those about it, and than ``least``."""
    return np.diff(clock) > np.maximum(3 * usual_spacing(clock)[1:], least)


def pauses(aligned: xr.Dataset) -> dict[str, np.ndarray]:
    """By experiment, over (pause, 2): the readings on either side of each long gap of all wells."""
    read, end, found = np.isfinite(aligned["level"].values), aligned["hours"].values[-1], {}
    for name in aligned["experiment"].values.tolist():
        clock = aligned["time"].values[read[aligned["in_experiment"].values == name].any(axis=0)]
        long = _paused(clock, _LONG_PAUSE * end) & (clock[:-1] < end)
        found[name] = np.column_stack([clock[:-1], clock[1:]])[long]
    return found


def _stops(change: np.ndarray, groups: list[tuple[str, str]]) -> np.ndarray:
    """The numbers of the readings that are some group's last, most groups' first."""
    read = pd.DataFrame(np.isfinite(change)).groupby(pd.Index(groups, tupleize_cols=False)).any()
    last = read.iloc[:, ::-1].idxmax(axis=1)
    return last.value_counts().index.to_numpy(int)[:_MOST_STOPS]


def _bins_after(grid: np.ndarray, stops: np.ndarray) -> list[np.ndarray]:
    """They are narrower too where the instrument read more often. A last reading has its own."""
    progress = (grid / grid[-1] + np.arange(1, grid.size + 1) / grid.size) / 2
    labels = np.ceil(_BINS * progress**_POWER)
    for stop in {*stops, grid.size - 1}:
        labels[stop:] += 1
        labels[stop + 1 :] += 1
    # A bin that reached across a pause would have its hour inside it.
    labels += np.r_[0, np.cumsum(_paused(grid, grid[1:] / 10))]
    return np.split(np.arange(grid.size), np.flatnonzero(np.diff(labels)) + 1)


def _averaged(change: np.ndarray, grid: np.ndarray, bins: list[np.ndarray]) -> np.ndarray:
    """Over (well, bin). Missing readings are bridged if the bin has at least half of its own."""
    known = np.isfinite(change)
    bridged = pd.DataFrame(change, columns=grid).interpolate("index", axis=1, limit_area="inside")
    columns = []
    for points in bins:
        # The readings on either side of a hole must lie in this bin, or next to it.
        near = known[:, max(points[0] - 1, 0) : points[0] + 1].any(axis=1)
        near &= known[:, points[-1] : points[-1] + 2].any(axis=1)
        enough = near & (known[:, points].mean(axis=1) >= 0.5)
        columns.append(np.where(enough, bridged.to_numpy()[:, points].mean(axis=1), np.nan))
    return np.column_stack(columns) if columns else change[:, :0]


def _binned(
    change: np.ndarray, grid: np.ndarray, bins: list[np.ndarray], suffix: str
) -> xr.Dataset:
    """``width`` is the time for which a bin stands, and ``count`` its number of readings."""
    dim, share = f"hours{suffix}", np.zeros(grid.size)
    if grid.size > 1:
        share = np.minimum(np.gradient(grid), ADJACENT * usual_spacing(grid))
        share[[0, -1]] /= 2
    variables = {
        f"change{suffix}": (("well", dim), _averaged(change, grid, bins)),
        f"width{suffix}": (dim, np.array([share[points].sum() for points in bins], float)),
        f"count{suffix}": (dim, np.array([points.size for points in bins], float)),
    }
    return xr.Dataset(variables, {dim: np.round([grid[points].mean() for points in bins], 6)})


def align(
    plate: xr.Dataset, design: pd.DataFrame, timelines: Mapping[str, Timeline], options: Preparation
) -> tuple[xr.Dataset, list[str]]:
    """The group ``aligned`` of a response, and remarks. ``design`` is from `Comparison.wells`."""
    wells, relative, remarks = usable_wells(plate, design, timelines, options)
    groups = design.groupby("group").first().loc[sorted_labels({x.group for x in wells.values()})]
    controls = set(groups["reference"])
    if controls >= set(groups.index):
        raise InputError(" ".join(["No group can be compared with the control.", *remarks]))
    experiments = dict(sorted(by_experiment(wells).items()))
    clocks = {
        name: common_clock(well.hours for well in own.values()) for name, own in experiments.items()
    }

    def changes(hours: np.ndarray) -> np.ndarray:
        level = np.array(
            [value_at(hours, x.hours, x.value, clocks[x.experiment]) for x in wells.values()]
        )
        return (level - baseline[:, None]) / (baseline[:, None] if relative else 1)

    baseline = np.array([well.baseline for well in wells.values()])
    ends = [
        max(well.hours[-1] for well in own.values() if well.group in controls)
        for own in experiments.values()
    ]
    if max(ends) > 1.1 * (end := min(ends)):
        remarks.append(f"The response ends after {end:.3g} h, with the shortest experiment.")
    grid = min((x[(x > 0) & (x <= end)] for x in clocks.values()), key=len)
    if grid.size < 2:
        raise InputError("The experiments share too few hours after their treatments.")
    # As long before the treatment as after it, but not back into the first half of the growth.
    first = max(-end, *(x[0] / 2 for x in clocks.values()))
    earlier = min((x[(x >= first) & (x <= 0)] for x in clocks.values()), key=len)
    earlier = earlier[: 1 - BASELINE_READINGS]
    parts = min(earlier.size, _BINS_BEFORE) if earlier.size > 1 else 0
    bins_before = np.array_split(np.arange(earlier.size), parts) if parts else []

    time = np.unique(np.concatenate(list(clocks.values())))
    on_own_clock = [np.isin(time, clocks[well.experiment]) for well in wells.values()]
    later = [
        hour - line.treatment
        for line in map(timelines.__getitem__, experiments)
        for hour in line.events
        if line.treatment is not None and 0 < hour - line.treatment < end
    ]
    variables = {
        "level": (("well", "time"), np.where(on_own_clock, changes(time) + relative, np.nan)),
        "baseline": ("well", baseline),
        "belongs_to": ("well", np.array([well.group for well in wells.values()], str)),
        "in_experiment": ("well", np.array([well.experiment for well in wells.values()], str)),
        "later_events": ("event", np.array(later, float)),
        "treated_at": ("experiment", [timelines[name].treatment for name in experiments]),
    }
    for name, column in groups.items():
        variables[str(name)] = "any_group", column.to_numpy(float if name == "dose" else str)
    labels = {"well": wells, "any_group": groups.index, "experiment": experiments}
    coords = {dim: np.array(list(x), str) for dim, x in labels.items()} | {"time": time}
    aligned = xr.Dataset(variables, coords, {"relative": int(relative)})
    after = changes(grid)
    stops = _stops(after, [(well.experiment, well.group) for well in wells.values()])
    aligned.update(_binned(after, grid, _bins_after(grid, stops), ""))
    aligned.update(_binned(changes(earlier), earlier, bins_before, "_before"))
    for name, spans in pauses(aligned).items():
        where = f" of {name}" if len(experiments) > 1 else ""
        remarks += [
            f"No well{where} was read between {start:.3g} and {stop:.3g} h after the treatment, "
            "so the response says nothing of those hours."
            for start, stop in spans.clip(0)
            if stop > 0
        ]
    return aligned, remarks
