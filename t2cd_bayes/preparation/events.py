"""What a file's wells show together: its events, its empty wells and its instrument's noise.

This is found when the file is read, and kept in coordinates over ``(well, reading)``. So it
follows a selection of wells, and a change of clock or of units.
"""

from collections.abc import Sequence
from enum import IntFlag

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from t2cd_bayes.plate import marks, readings, split_names
from t2cd_bayes.preparation.cultures import bare_readings, has_fallen_back
from t2cd_bayes.preparation.instrument import estimate_sds
from t2cd_bayes.preparation.jolts import Readings, faint_wells, find_events, growing_wells, until
from t2cd_bayes.preparation.shape import Shape, growth_sign, last_third, movement

# True at each well's last reading before an event.
BEFORE_EVENT = "before_event"
# The bits of `Trait`.
TRAITS = "t2cd_traits"
# The instrument's sd over the step to each reading, and 0 where there is none. So it has no unit.
INSTRUMENT = "t2cd_instrument_sd"
# Each reading's number, which shows whether some have since been taken from between the others.
NUMBER = "t2cd_number"
FROM_THE_FILE = (BEFORE_EVENT, TRAITS, INSTRUMENT, NUMBER)
# As a share of the rise. After the public runs' medium changes it is at most 0.08.
_PARTING = 0.14
_LEAST_WELLS = 4
# The hours after an event in which the wells may still be recovering from it.
_UNSETTLED_HOURS = 4.5


class Trait(IntFlag):
    SOME_SETTLED = 1
    """By this event a third of the wells had levelled off."""
    MOST_SETTLED = 2
    PARTED = 4
    """After this event the wells part ways."""
    FAINT = 8
    """At every reading of a well that moves far less than the others do."""
    BARE = 16
    """Up to this reading, the well has stayed near the level from which the others grow."""
    LOST = 32
    """The well grew before its fitted hours, and has fallen back by their end."""


def _parting(wells: Sequence[Readings], hour: float, end: float) -> float:
    """How far the wells' later levels stray from what their last levels before ``hour`` predict."""
    times = hour + (end - hour) * np.array([0, 1 / 3, 2 / 3, 1])
    levels, rises = [], []
    for time, value in wells:
        before = value[time <= hour]
        after = np.interp(times[1:], time, median_filter(value, 5, mode="nearest"))
        levels.append([np.median(before[-3:]), np.median(before[-before.size // 5 :]), *after])
        rises.append(movement(before))
    start, later = np.hsplit(np.array(levels), [2])
    line = np.column_stack([np.ones(len(start)), start - start.mean(axis=0)])
    astray = np.quantile(np.abs(later - line @ np.linalg.lstsq(line, later)[0]), 0.9, axis=0)
    grown = np.maximum(np.median(later - start[:, :1], axis=0), 0)
    return float((astray / (np.median(rises) + grown)).max())


def event_traits(wells: Sequence[Readings], hour: float, end: float) -> Trait:
    """For an event at ``hour``, and the readings from there up to ``end``."""
    grown = growing_wells(until(wells, hour))
    share = np.mean([Shape(*well).has_levelled_off for well in grown if well] or [False])
    grew = [well for well, has_grown in zip(until(wells, end), grown, strict=True) if has_grown]
    parted = len(grew) >= _LEAST_WELLS and _parting(grew, hour, end) > _PARTING
    settled = Trait.SOME_SETTLED * int(share >= 1 / 3) | Trait.MOST_SETTLED * int(share > 1 / 2)
    return Trait(settled | Trait.PARTED * parted)


def _steps(value: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(value, prepend=np.nan))


def instrument_sd(well: xr.Dataset, fitted: np.ndarray) -> float:
    """In one well's present units: what most of the last third of the ``fitted`` hours have.

    A few hours after a late event have too rough an estimate to stand for all.
    """
    steps, time = _steps(well["value"].values), well["time"].values
    used = (steps > 0) & (time >= fitted[last_third(fitted.size)]) & (time <= fitted[-1])
    return float(np.median(well[INSTRUMENT].values[used] * steps[used])) if used.any() else 0.0


def _instrument_sds(
    wells: Sequence[Readings], letters: np.ndarray, ends: Sequence[float], time: np.ndarray
) -> np.ndarray:
    """At each of the wells' ``time``. ``ends`` are those of the spans between events.

    Each span has its own estimate, so that nothing after a treatment changes what came before.
    """
    recovered = [-np.inf, *(end + _UNSETTLED_HOURS for end in ends[:-1])]
    spans = zip(recovered, [*ends[:-1], np.inf], strict=True)
    sds = np.array([estimate_sds(until(wells, end), letters, since) for since, end in spans])
    return np.take_along_axis(sds.T, np.searchsorted(ends[:-1], time), axis=1)


def experiment_rows(plate: xr.Dataset) -> dict[str, np.ndarray]:
    """Each experiment's wells, in the order of the files."""
    experiments = np.array([experiment for experiment, _ in split_names(plate)])
    return {
        name: np.flatnonzero(experiments == name) for name in dict.fromkeys(experiments.tolist())
    }


def with_events(plate: xr.Dataset) -> xr.Dataset:
    """The plate with the coordinates `FROM_THE_FILE`, found from all of each experiment's wells."""
    time, value = plate["time"].values, plate["value"].values
    before, known = np.zeros(time.shape, dtype=bool), np.isfinite(time) & np.isfinite(value)
    traits, noise = np.zeros(time.shape, np.int8), np.zeros(time.shape)
    positions = plate["position"].values if "position" in plate.coords else [""] * len(time)
    letters = np.array(positions, "U1")
    for experiment, rows in experiment_rows(plate).items():
        wells = [(time[row, known[row]], value[row, known[row]]) for row in rows]
        marked = [mark["time"] for mark in marks(plate) if mark["experiment"] == experiment]
        hours, clock = find_events(wells, marked), max((times for times, _ in wells), key=len)
        # Wells are read one after another, so a sweep's readings differ a little.
        ends = [(hour + clock[clock > hour][0]) / 2 for hour in hours] + clock[-1:].tolist()
        for hour, end, next_end in zip(hours, ends, ends[1:], strict=False):
            found = event_traits(wells, end, next_end)
            for row, (times, _) in zip(rows, wells, strict=True):
                if times.size > 1 and times[0] <= end < times[-1] and hour < times[-1]:
                    last = np.flatnonzero(known[row])[np.searchsorted(times, end, "right") - 1]
                    before[row, last], traits[row, last] = True, found
        untouched = until(wells, min(ends, default=0.0))
        traits[rows[faint_wells(untouched)]] |= Trait.FAINT
        sign = growth_sign(plate.attrs.get("quantity", ""))
        traits[rows] |= bare_readings(untouched, value[rows], sign) * np.int8(Trait.BARE)
        sds = _instrument_sds(wells, letters[rows], ends, time[rows])
        steps = _steps(value[rows])
        noise[rows] = np.divide(sds, steps, np.zeros(steps.shape), where=steps > 0)
    number = np.indices(time.shape, np.int32)[1]
    coordinates = zip(FROM_THE_FILE, (before, traits, noise, number), strict=True)
    return plate.assign_coords({name: (("well", "reading"), x) for name, x in coordinates})


def ensure_events(plate: xr.Dataset) -> xr.Dataset:
    """A plate that was not read from a file, or was thinned since, is judged as it now is."""
    if NUMBER in plate.coords and (np.diff(plate[NUMBER].values) > 1).any():
        return with_events(plate)
    if not (absent := [name for name in FROM_THE_FILE if name not in plate.coords]):
        return plate
    found = with_events(plate)
    return plate.assign_coords({name: found[name].variable for name in absent})


def traits_of(plate: xr.Dataset) -> np.ndarray:
    # Joining plates of different lengths pads a coordinate with NaN.
    return np.nan_to_num(plate[TRAITS].values).astype(int)


def standing(well: xr.Dataset, fitted: np.ndarray, sign: float) -> Trait:
    """How one well stands at the end of its ``fitted`` hours. ``sign`` is that of growth."""
    last = np.flatnonzero(well["time"].values <= fitted[-1])[-1]
    found = Trait(int(traits_of(well)[last])) & (Trait.FAINT | Trait.BARE)
    (so_far,) = until([readings(well)], fitted[-1])
    return found | Trait.LOST if has_fallen_back(so_far, fitted[0], sign) else found


def events_of(plate: xr.Dataset, setting: str | Sequence[float]) -> dict[str, tuple[float, ...]]:
    """Each well's events, on its own clock, for a specification's setting."""
    names = plate["well"].values.tolist()
    if setting != "auto":
        return dict.fromkeys(names, () if isinstance(setting, str) else tuple(setting))
    plate = ensure_events(plate)
    time, before = plate["time"].values, plate[BEFORE_EVENT].values == 1
    return {name: tuple(time[row, before[row]].tolist()) for row, name in enumerate(names)}
