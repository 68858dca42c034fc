"""Finding the moments at which a whole plate was handled, such as a medium change or a treatment.

An event's hour is that of the last reading before it.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from t2cd_bayes.preparation import artefacts
from t2cd_bayes.preparation.series import MIN_READINGS
from t2cd_bayes.preparation.shape import movement, no_growth

_LEAST_WELLS = 3
_NEIGHBOURHOOD = 41
# A jolt is this many times the plate's usual roughness; less, if the instrument also paused.
_JOLT, _JOLT_AT_PAUSE, _PAUSE = 4.0, 2.5, 1.5
# A jolt began sooner if the step before it is this many times the usual; by this many at most.
_ONSET, _MOST_SOONER = 2.0, 2
# From one reading to the next, growth can speed up by this factor.
_SPEEDING = 3.0
# Cells attach abruptly, and in every well at once: that is growth. It takes this share of the run,
# within these hours.
_ATTACHING_SHARE, _ATTACHING_HOURS = 0.1, (4.0, 12.0)
# Jolts closer than either of these are one event.
_ONE_EVENT_HOURS, _ONE_EVENT_READINGS = 2.0, 5
# The wells' course is compared over these hours, and at least these readings, about a spike.
_SEQUEL_HOURS, _LEAST_SEQUEL = 5.0, 3
# As a share of the movement that a tenth of the wells exceed.
_FAINT = 0.15

type Readings = tuple[np.ndarray, np.ndarray]


def _growing(time: np.ndarray, value: np.ndarray, faint: bool) -> Readings | None:
    """From the well's first sign of life, without spikes, and as shares of its range."""
    distinct = np.diff(time, prepend=-np.inf) > 0
    time, value = time[distinct], value[distinct]
    if value.size < MIN_READINGS or not np.ptp(value):
        return None
    start = artefacts.background(time, value)
    time, value = time[start:], value[start:]
    if value.size < MIN_READINGS or no_growth(value, faint):
        return None
    value = value / np.ptp(value)
    sound = ~artefacts.spikes(value, np.arange(value.size), 6.0)
    return time[sound], value[sound]


def faint_wells(wells: Sequence[Readings]) -> np.ndarray:
    """Whether each well moves far less than the others do."""
    moves = np.array([movement(value) if value.size > 2 else 0.0 for _, value in wells])
    return moves < _FAINT * np.quantile(moves, 0.9)


def growing_wells(wells: Sequence[Readings]) -> list[Readings | None]:
    return [_growing(*well, faint) for well, faint in zip(wells, faint_wells(wells), strict=True)]


def _roughness(time: np.ndarray, value: np.ndarray) -> np.ndarray:
    """For the step after each inner reading: the change of slope, the step less its trend, and
    how far it lies from any step that growth could take, by stopping or by speeding up."""
    spans = np.diff(time)
    usual = median_filter(spans, 9, mode="mirror")
    slopes = np.diff(value) / spans
    bend = np.abs(np.diff(slopes)) * np.minimum(spans[1:], spans[:-1])
    excess = np.abs(slopes - median_filter(slopes, 7, mode="mirror")) * np.sqrt(spans * usual)
    fastest = _SPEEDING * slopes[:-1]
    unlike = np.abs(
        slopes[1:] - np.clip(slopes[1:], np.minimum(fastest, 0), np.maximum(fastest, 0))
    )
    return np.array([bend, excess[1:], unlike * spans[1:]])


def _allowance(wells: Any) -> Any:
    """The median of a few wells is itself noisy."""
    return np.maximum(1, 0.75 + 3 / wells)


def _ends_roughly(wells: Sequence[Readings]) -> bool:
    """Whether the wells' last step is already part of a jolt."""
    last = slice(-_NEIGHBOURHOOD // 2, None)
    grew = [
        (time, value)
        for (time, value), faint in zip(wells, faint_wells(wells), strict=True)
        if not faint and time.size >= MIN_READINGS and np.diff(time[last]).all() and np.ptp(value)
    ]
    if len(grew) < _LEAST_WELLS:
        return False
    bends = [_roughness(time[last], value[last])[0] / np.ptp(value) for time, value in grew]
    rounding = np.median([artefacts.resolution(value) / np.ptp(value) for _, value in grew])
    bend = np.median(bends, axis=0)
    return bool(bend[-1] > _ONSET * _allowance(len(grew)) * max(np.median(bend), rounding))


def _nearest(time: np.ndarray, clock: np.ndarray) -> np.ndarray:
    return np.interp(time, clock, np.arange(clock.size)).round().astype(int)


def _jolts(wells: Sequence[Readings], clock: np.ndarray) -> list[float]:
    if len(wells) < _LEAST_WELLS:
        return []
    table = np.full((3, len(wells), clock.size), np.nan)
    for row, (time, value) in enumerate(wells):
        table[:, row, _nearest(time[1:-1], clock)] = _roughness(time, value)
    counts = np.isfinite(table[0]).sum(axis=0)
    known = np.flatnonzero(counts >= max(_LEAST_WELLS, len(wells) / 4))
    known = known[known < clock.size - 1]
    if known.size < MIN_READINGS // 2:
        return []
    with warnings.catch_warnings(action="ignore"):
        bend, excess, unlike = np.nanmedian(table[..., known], axis=1)
    rounding = np.median([artefacts.resolution(value) for _, value in wells])
    around = _allowance(counts[known]) * np.maximum(
        median_filter(bend, _NEIGHBOURHOOD, mode="mirror"), rounding
    )
    rough = np.maximum(bend, excess)

    spans = np.diff(clock)
    pauses = np.flatnonzero(spans > _PAUSE * median_filter(spans, 9, mode="mirror"))
    after = known[:, None] - pauses
    paused = (after >= -1) & (after <= 3)
    sudden = (rough > _JOLT * around) & (maximum_filter1d(unlike, 3, origin=1) > rough / 4)
    hit = np.where(paused.any(axis=1), rough > _JOLT_AT_PAUSE * around, sudden)
    # A jolt that follows a pause began with it.
    begun = np.where(paused, pauses, clock.size).min(axis=1, initial=clock.size)
    return clock[np.where(paused.any(axis=1), begun, known)[hit]].tolist()


def _spikes_with_a_sequel(
    wells: Sequence[Readings], cleaned: Sequence[Readings | None], clock: np.ndarray
) -> list[float]:
    """The readings before spikes that most wells share, and after which they change course.

    Between readings that are far apart, a whole jolt can be one spike. After a glitch of the
    instrument the wells go on as before.
    """
    pairs = [(raw, clean) for raw, clean in zip(wells, cleaned, strict=True) if clean]
    lag = max(round(_SEQUEL_HOURS / np.median(np.diff(clock))), _LEAST_SEQUEL)
    if len(pairs) < _LEAST_WELLS or clock.size <= 2 * lag:
        return []
    spiked, turns = np.zeros(clock.size), []
    for (every, _), (time, value) in pairs:
        spiked[_nearest(np.setdiff1d(every[every > time[0]], time), clock)] += 1
        curve = np.interp(clock, time, value)
        turns.append(np.abs(curve[2 * lag :] - 2 * curve[lag:-lag] + curve[: -2 * lag]))
    turn = np.median(turns, axis=0)
    # As it was over hours that end before the spike.
    usual = np.pad(median_filter(turn, 2 * lag + 1, mode="mirror"), (2 * lag, 0), "edge")
    usual = usual[: turn.size]
    changes_course = np.pad(turn > _ONSET * _allowance(len(pairs)) * usual, lag)
    return clock[np.flatnonzero(changes_course & (spiked > len(pairs) / 2)) - 1].tolist()


def until(wells: Sequence[Readings], hour: float) -> list[Readings]:
    return [(time[time <= hour], value[time <= hour]) for time, value in wells]


def find_events(wells: Sequence[Readings], marked: Sequence[float] = ()) -> list[float]:
    """The events of one experiment, from its wells' jolts and the instrument's ``marked`` hours.

    Once the last is known, the others are sought again without the readings after it, and so on.
    So nothing that follows a treatment has a say in what came before.
    """
    clock = np.unique(max((time for time, _ in wells), key=len))
    if clock.size < MIN_READINGS:
        return []
    before_marks = clock[np.maximum(np.searchsorted(clock, marked, "right") - 1, 0)]
    apart = max(_ONE_EVENT_HOURS, _ONE_EVENT_READINGS * np.median(np.diff(clock)))
    attached = clock[0] + np.clip(_ATTACHING_SHARE * np.ptp(clock), *_ATTACHING_HOURS)

    def firsts(readings: Sequence[Readings], end: float) -> list[float]:
        grown = growing_wells(readings)
        jolts = _jolts([well for well in grown if well], clock)
        jolts += _spikes_with_a_sequel(readings, grown, clock[clock <= end])
        hours = np.sort(np.r_[jolts, before_marks])
        hours = hours[np.diff(hours, prepend=-np.inf) > apart]
        return hours[(attached < hours) & (hours < end)].tolist()

    found = firsts(wells, clock[-1])
    later: list[float] = []
    while found:
        hour = found.pop()
        for _ in range(_MOST_SOONER):
            if not _ends_roughly(until(wells, hour)):
                break
            hour = float(clock[clock < hour][-1])
        # With few readings before it, a search among those alone would miss events.
        if (clock <= hour).sum() >= 2 * MIN_READINGS:
            found = firsts(until(wells, hour), hour)
        if not found or found[-1] < hour - apart:
            later.insert(0, hour)
    return later
