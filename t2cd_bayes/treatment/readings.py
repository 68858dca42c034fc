"""Each usable well's readings about its treatment, and its baseline.

A well is the unit of replication, so its images are averaged and a copy of it counts once.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import median_filter

from t2cd_bayes.plate import listed, position_in, split_names
from t2cd_bayes.preparation import MIN_READINGS, Preparation, artefacts
from t2cd_bayes.preparation.copies import find_copies
from t2cd_bayes.preparation.events import events_of
from t2cd_bayes.preparation.series import TIME_TOLERANCE
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.treatment.clocks import value_at

LEAST_READINGS = 3
# A baseline is the median of at most this many readings, from at most this many hours.
BASELINE_READINGS, BASELINE_HOURS = 3, 1.0
# The last of them is at most this many of the experiment's intervals old, or `BASELINE_HOURS`.
_RECENT_INTERVALS = 2.5
# A baseline is near zero below this share of the level that a quarter of the wells exceed.
_NEAR_ZERO = 0.1
# If more of an experiment's wells than this are near zero, differences are in the data's units.
_MOST_NEAR_ZERO = 1 / 3
# In the hours just after the treatment, a leap there and back may be the response.
_NO_SPIKES_HOURS = 1.0
# A spike under this share of the level is kept. It hardly moves a bin, and may be a real turn.
_LEAST_SPIKE = 0.1
_FIELD = re.compile(r"(?i)\b(?:image|img|field|fov|site|tile|view|pos(?:ition)?)\W*\d+")


class WellReadings(NamedTuple):
    experiment: str
    group: str
    hours: np.ndarray
    """From the treatment."""
    value: np.ndarray

    @property
    def baseline(self) -> float:
        before = self.hours <= 0
        recent = before & (self.hours > self.hours[before][-1] - BASELINE_HOURS)
        return float(np.median(self.value[recent][-BASELINE_READINGS:]))


type ReadingsByWell = dict[str, WellReadings]


def _inside(time: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return (span[0] - TIME_TOLERANCE <= time) & (time <= span[1] + TIME_TOLERANCE)


def _sound(
    time: np.ndarray, value: np.ndarray, hour: float, options: Preparation
) -> tuple[np.ndarray, np.ndarray]:
    """Hours from the treatment at ``hour``, and the readings that the options leave."""
    kept = np.isfinite(time + value) & _inside(time, options.window or (-np.inf, np.inf))
    for span in options.exclude:
        kept &= ~_inside(time, span)
    time, first = np.unique(time[kept], return_index=True)
    hours, value = np.round(time - hour, 6), value[kept][first]
    for side in (hours <= 0, hours > _NO_SPIKES_HOURS):
        if side.sum() >= MIN_READINGS:
            slots = hours[side] / np.median(np.diff(hours[side]))
            spiked = artefacts.spikes(value[side], slots, options.spike_threshold)
            usual = median_filter(value[side], 5, mode="mirror")
            spiked &= np.abs(value[side] - usual) > _LEAST_SPIKE * np.abs(usual)
            value[np.flatnonzero(side)[spiked]] = np.nan
    return hours[np.isfinite(value)], value[np.isfinite(value)]


def _within_range(wells: ReadingsByWell, remarks: list[str]) -> ReadingsByWell:
    """Without the readings that stay at exactly one highest value, which noise would not."""
    over, kept = [], {}
    for name, well in wells.items():
        stuck = artefacts.at_ceiling(well.value)
        kept[name] = well._replace(hours=well.hours[~stuck], value=well.value[~stuck])
        over += [name] if stuck.any() else []
    if over:
        remarks.append(
            "Readings that stay at exactly one highest value are over the reader's range, and "
            f"count as missing: {listed(over, 24)}."
        )
    return kept


def _mean_of_fields(parts: list[WellReadings]) -> WellReadings:
    """At the hours that all have. A mean of fewer would jump by how much they differ in level."""
    fullest = max(parts, key=lambda part: part.hours.size)
    if (clock := fullest.hours).size < LEAST_READINGS:
        return fullest
    read = [value_at(clock, x.hours, x.value, clock) for x in parts if x.hours.size]
    mean = np.mean(read, axis=0)
    return fullest._replace(hours=clock[np.isfinite(mean)], value=mean[np.isfinite(mean)])


def _one_for_each_well(wells: ReadingsByWell, remarks: list[str]) -> ReadingsByWell:
    fields: dict[tuple[str, str], list[WellReadings]] = {}
    for name, well in wells.items():
        prefix = f"{well.experiment}:" if well.experiment else ""
        place = position_in(name.removeprefix(prefix)) if _FIELD.search(name) else ""
        fields.setdefault((prefix + place if place else name, well.group), []).append(well)
    if len(fields) == len(wells):
        return wells
    remarks.append(f"The {len(wells)} images or fields were averaged in {len(fields)} wells.")
    averaged: ReadingsByWell = {}
    for (name, group), parts in fields.items():
        averaged[f"{name} ({group})" if name in averaged else name] = _mean_of_fields(parts)
    return averaged


def _lack(well: WellReadings, interval: float) -> str | None:
    before = well.hours[well.hours <= 0]
    if not before.size:
        return "no baseline: no reading before the treatment"
    if -before[-1] > max(BASELINE_HOURS, _RECENT_INTERVALS * interval):
        return "no baseline: no reading shortly before the treatment"
    if well.hours.size - before.size < LEAST_READINGS:
        return f"fewer than {LEAST_READINGS} readings after the treatment"
    return None


def _interval_before(wells: list[WellReadings]) -> float:
    """Between the last readings before the treatment, in the well that has most of them."""
    hours = max((well.hours[well.hours <= 0] for well in wells), key=len)
    return float(np.median(np.diff(hours[-8:]))) if hours.size > 1 else np.inf


def _copies(wells: ReadingsByWell) -> list[str]:
    """Wells whose readings repeat those of an earlier one of their group, in any experiment."""
    groups: dict[str, dict[str, np.ndarray]] = {}
    for name, well in wells.items():
        groups.setdefault(well.group, {})[name] = well.value[well.hours > 0]
    return [name for values in groups.values() for name in find_copies(values)]


def _near_zero(wells: ReadingsByWell) -> list[str]:
    levels = [max(abs(x.baseline), np.median(np.abs(x.value[x.hours > 0]))) for x in wells.values()]
    least = _NEAR_ZERO * np.quantile(levels, 0.75)
    return [name for name, well in wells.items() if well.baseline <= least]


def by_experiment(wells: ReadingsByWell) -> dict[str, ReadingsByWell]:
    experiments: dict[str, ReadingsByWell] = {}
    for name, well in wells.items():
        experiments.setdefault(well.experiment, {})[name] = well
    return experiments


def usable_wells(
    plate: xr.Dataset, design: pd.DataFrame, timelines: Mapping[str, Timeline], options: Preparation
) -> tuple[ReadingsByWell, bool, list[str]]:
    """The wells, whether their changes can be shares of their baselines, and remarks."""
    marks = events_of(plate, "auto")
    remarks: list[str] = []
    wells: ReadingsByWell = {}
    references = dict(zip(design["group"], design["reference"], strict=True))
    times, values = plate["time"].values, plate["value"].values
    for row, (experiment, _) in enumerate(split_names(plate)):
        name, line = design.index[row], timelines[experiment]
        if line.treatment is None:
            remarks.append(
                f"{experiment or 'The plate'} has no treatment, so it gives no response."
            )
        elif group := design["group"].iloc[row]:
            hour = line.hour_of(times[row], marks[name])
            wells[name] = WellReadings(
                experiment, group, *_sound(times[row], values[row], hour, options)
            )
    wells = _one_for_each_well(_within_range(wells, remarks), remarks)
    lacking: dict[str, list[str]] = {}

    def leave_out(reason: str | None, names: list[str]) -> None:
        for name in names if reason else ():
            lacking.setdefault(str(reason), []).append(name)
            del wells[name]

    for own in by_experiment(wells).values():
        interval = _interval_before(list(own.values()))
        for name, well in own.items():
            leave_out(_lack(well, interval), [name])
    leave_out("readings identical to another well's, as in a copy", _copies(wells))
    low, relative = [], True
    for own in by_experiment(wells).values():
        low += (near := _near_zero(own))
        controls = {name for name, well in own.items() if references[well.group] == well.group}
        if len(near) > _MOST_NEAR_ZERO * len(own) or (controls and controls <= set(near)):
            relative = False
    if relative:
        leave_out("a baseline at or near zero", low)
    else:
        remarks.append(
            "Many baselines, or the control's, are near zero or below it, so the response is a "
            "change from the baseline in the data's units, and not a share of it."
        )
    cells = {(well.experiment, well.group) for well in wells.values()}
    for name, well in list(wells.items()):
        if (well.experiment, control := references[well.group]) not in cells:
            where = well.experiment or "the plate"
            leave_out(f"no usable well of the control “{control}” in {where}", [name])
    remarks += [f"Left out of the response, for {x}: {listed(lacking[x], 24)}." for x in lacking]
    if gone := sorted(set(references) - {well.group for well in wells.values()} - {""}):
        remarks.append(f"These groups have no usable well: {listed(f'“{x}”' for x in gone)}.")
    return wells, relative, list(dict.fromkeys(remarks))
