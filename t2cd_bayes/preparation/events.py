"""Finding the moments at which a whole plate was handled, such as a medium change or a treatment.

An event's hour is that of the last reading before it.
"""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from t2cd_bayes.plate import marks, split_names
from t2cd_bayes.preparation import artefacts
from t2cd_bayes.preparation.rise import no_growth
from t2cd_bayes.preparation.series import MIN_READINGS

# The plate's coordinate that is true at each well's last reading before an event. As a coordinate
# it follows a selection of wells, and a change of clock.
BEFORE_EVENT = "before_event"
_LEAST_WELLS = 3
_NEIGHBOURHOOD = 41
# A jolt is this many times the plate's usual roughness; less, if the instrument also paused.
_JOLT, _JOLT_AT_PAUSE, _PAUSE = 4.0, 2.5, 1.5
# Cells attach abruptly, and in every well at once: that is growth. Hours, and share of the run.
_ATTACHING = 4.0, 0.1
# Jolts closer than this are one event: hours, and readings.
_ONE_EVENT = 2.0, 5

type Readings = tuple[np.ndarray, np.ndarray]


def _growing(time: np.ndarray, value: np.ndarray) -> Readings | None:
    """From the well's first sign of life, without spikes, and as shares of its range."""
    distinct = np.diff(time, prepend=-np.inf) > 0
    time, value = time[distinct], value[distinct]
    if value.size < MIN_READINGS or not np.ptp(value):
        return None
    start = artefacts.background(time, value)
    time, value = time[start:], value[start:]
    if value.size < MIN_READINGS or no_growth(value):
        return None
    value = value / np.ptp(value)
    sound = ~artefacts.spikes(value, np.arange(value.size), 6.0)
    return time[sound], value[sound]


def _roughness(time: np.ndarray, value: np.ndarray) -> np.ndarray:
    """For the step after each inner reading: the change of slope, and the step less its trend."""
    spans = np.diff(time)
    usual = median_filter(spans, 9, mode="mirror")
    slopes = np.diff(value) / spans
    bend = np.abs(np.diff(slopes)) * np.minimum(spans[1:], spans[:-1])
    excess = np.abs(slopes - median_filter(slopes, 7, mode="mirror")) * np.sqrt(spans * usual)
    return np.array([bend, excess[1:]])


def _jolts(wells: Sequence[Readings], clock: np.ndarray) -> list[float]:
    if len(wells) < _LEAST_WELLS:
        return []
    table = np.full((2, len(wells), clock.size), np.nan)
    for row, (time, value) in enumerate(wells):
        nearest = np.interp(time[1:-1], clock, np.arange(clock.size)).round().astype(int)
        table[:, row, nearest] = _roughness(time, value)
    counts = np.isfinite(table[0]).sum(axis=0)
    known = np.flatnonzero(counts >= max(_LEAST_WELLS, len(wells) / 4))
    known = known[known < clock.size - 1]
    if known.size < MIN_READINGS // 2:
        return []
    with warnings.catch_warnings(action="ignore"):
        bend, excess = np.nanmedian(table[..., known], axis=1)
    rounding = np.median([artefacts.resolution(value) for _, value in wells])
    usual = np.maximum(median_filter(bend, _NEIGHBOURHOOD, mode="mirror"), rounding)
    # The median of a few wells is itself noisy.
    score = np.maximum(bend, excess) / usual / np.maximum(1, 0.75 + 3 / counts[known])

    spans = np.diff(clock)
    pauses = np.flatnonzero(spans > _PAUSE * median_filter(spans, 9, mode="mirror"))
    after = known[:, None] - pauses
    paused = (after >= -1) & (after <= 3)
    hit = score > np.where(paused.any(axis=1), _JOLT_AT_PAUSE, _JOLT)
    # A jolt that follows a pause began with it.
    begun = np.where(paused, pauses, clock.size).min(axis=1, initial=clock.size)
    return clock[np.where(paused.any(axis=1), begun, known)[hit]].tolist()


def find_events(wells: Sequence[Readings], marked: Sequence[float] = ()) -> list[float]:
    """The events of one experiment, from its wells' jolts and the instrument's ``marked`` hours."""
    clock = np.unique(max((time for time, _ in wells), key=len))
    if clock.size < MIN_READINGS:
        return []
    growing = [found for well in wells if (found := _growing(*well))]
    before_marks = clock[np.maximum(np.searchsorted(clock, marked, "right") - 1, 0)]
    hours = np.sort(np.r_[_jolts(growing, clock), before_marks])
    hours = hours[hours < clock[-1]]
    apart = max(_ONE_EVENT[0], _ONE_EVENT[1] * np.median(np.diff(clock)))
    firsts = hours[np.diff(hours, prepend=-np.inf) > apart]
    attached = clock[0] + max(_ATTACHING[0], min(_ATTACHING[1] * np.ptp(clock), 3 * _ATTACHING[0]))
    return firsts[firsts > attached].tolist()


def with_events(plate: xr.Dataset) -> xr.Dataset:
    """The plate with `BEFORE_EVENT`, found from all of each experiment's wells."""
    experiments = np.array([experiment for experiment, _ in split_names(plate)])
    time, value = plate["time"].values, plate["value"].values
    before, known = np.zeros(time.shape, dtype=bool), np.isfinite(time) & np.isfinite(value)
    for experiment in np.unique(experiments):
        rows = np.flatnonzero(experiments == experiment)
        wells = [(time[row, known[row]], value[row, known[row]]) for row in rows]
        marked = [mark["time"] for mark in marks(plate) if mark["experiment"] == experiment]
        for hour in find_events(wells, marked):
            for row, (own, _) in zip(rows, wells, strict=True):
                if own.size > 1 and own[0] <= hour < own[-1]:
                    # Wells are read one after another, so a sweep's readings differ a little.
                    last = np.searchsorted(own, hour + 0.5 * np.median(np.diff(own)), "right") - 1
                    before[row, np.flatnonzero(known[row])[last]] = True
    return plate.assign_coords({BEFORE_EVENT: (("well", "reading"), before)})


def events_of(plate: xr.Dataset, setting: str | Sequence[float]) -> dict[str, tuple[float, ...]]:
    """Each well's events, on its own clock, for a specification's setting."""
    names = plate["well"].values.tolist()
    if setting != "auto":
        return dict.fromkeys(names, () if isinstance(setting, str) else tuple(setting))
    if BEFORE_EVENT not in plate.coords:
        plate = with_events(plate)
    time, before = plate["time"].values, plate[BEFORE_EVENT].values == 1
    return {name: tuple(time[row, before[row]].tolist()) for row, name in enumerate(names)}
