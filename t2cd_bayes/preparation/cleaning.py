"""A series without the disturbances of its growth and its plateau, and with a note for each."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from t2cd_bayes.preparation import disturbances
from t2cd_bayes.preparation.artefacts import MAD_TO_SD
from t2cd_bayes.preparation.disturbances import LEAST_READINGS
from t2cd_bayes.preparation.series import MIN_READINGS, Series
from t2cd_bayes.preparation.shape import LEFT_AFTER_A_FALL, last_third
from t2cd_bayes.preparation.spectrum import filled

# After a step of this share of the rise, the well is no longer the culture that grew.
_RUINOUS = 0.15
# A curve has stopped growing by a step if it had made its rise this many readings before.
_LEAST_AT_TOP = 3
# The level before a step is that of this many readings, so that a few wild ones do not set it.
_LAST_LEVEL = 7
# No bend can follow a fall by this share of the rise within this share of the run. It counts if it
# is this many sds of the well's earlier moves.
_FALL, _QUICK, _FALL_SDS = 0.08, 1 / 12, 6.0
# Up to this share of its rise, and in this many readings, a culture's own moves can be sudden.
_UNDER_WAY, _FIRST_READINGS = 0.25, 12
# A step in the growth is spread with an sd of this share of the rise's duration, or these readings.
_SMOOTHED, _LEAST_SMOOTHED = 0.125, 4
# A step of this share of the rise is the growth itself.
_GROWTH_ITSELF = 1 / 3


def _ending(series: Series, last: int, note: str) -> Series:
    time, value = series.time[: last + 1], series.value[: last + 1]
    events = tuple(hour for hour in series.events if hour < time[-1])
    disturbances = (*series.disturbances, note)
    return replace(series, time=time, value=value, events=events, disturbances=disturbances)


def _until_a_ruinous_step(series: Series) -> Series:
    for slot in disturbances.sudden_steps(series.value).tolist():
        seen = np.flatnonzero(series.observed[:slot])
        if seen.size < MIN_READINGS or series.time[seen[-1]] <= max(series.events, default=-np.inf):
            continue
        before = series.shape.of(slice(seen[-1] + 1))
        if not before.climbs or before.arrival() > seen[-_LEAST_AT_TOP]:
            continue
        after = series.value[slot:][series.observed[slot:]]
        # A dip from which the well recovers does not last.
        level = np.median(series.value[seen[-_LAST_LEVEL:]])
        sizes = [np.median(after[:n]) - level for n in (3, seen.size // 5)]
        # Nor does a fall from which it goes on to grow.
        highest = np.quantile(before.direction * (after - level), 0.9)
        if before.growing >= 0.5:
            ends_growth = highest < 0
        else:
            ends_growth = before.direction * sizes[0] > 0 or highest < _RUINOUS * before.rise
        if ends_growth and min(np.abs(sizes)) > _RUINOUS * before.rise:
            share = abs(sizes[0]) / before.rise
            hour = series.time[slot]
            note = f"The fit ends before a step of {share:.0%} of the rise, at {hour:.4g} h."
            return replace(_ending(series, seen[-1], note), interrupted=True)
    return series


def _until_a_quick_fall(series: Series) -> Series:
    """From a long rest to a lower one. A culture that collapses keeps its end, which shows that."""
    shape, lag = series.shape, max(round(_QUICK * series.time.size), 3)
    if not shape.rests or shape.direction < 0 or shape.height[-1] < LEFT_AFTER_A_FALL:
        return series
    height, top = shape.height, shape.arrival()
    falls = height[:-lag] - height[lag:]
    first = top + int(np.argmax(np.r_[falls[top:] > _FALL, True]))
    last = first - lag // 2
    if first >= falls.size or last - top < max(shape.duration, LEAST_READINGS):
        return series
    usual = MAD_TO_SD * np.median(np.abs(falls[top : last - lag // 2]))
    share = height[last] - np.median(height[first + lag :])
    if min(share, falls[first:].max()) < max(_FALL, _FALL_SDS * usual):
        return series
    last = np.flatnonzero(series.observed[: last + 1])[-1]
    note = f"The fit ends at {series.time[last]:.4g} h, before a fall of {share:.0%} of the rise."
    return replace(_ending(series, last, note), interrupted=True)


def _hours(time: np.ndarray) -> str:
    return ", ".join(f"{hour:.4g}" for hour in time[:3]) + (", ..." if time.size > 3 else "")


def _without_noisy_hours(series: Series, noisy: np.ndarray) -> Series:
    if not noisy.any():
        return series
    seen = series.observed
    firsts = series.time[seen][np.diff(noisy[seen].astype(int), prepend=0) > 0]
    note = f"Left out {noisy.sum()} noisy readings, from {_hours(firsts)} h."
    value = np.where(noisy, np.nan, series.value)
    last = np.flatnonzero(np.isfinite(value))[-1]
    return _ending(replace(series, value=value), last, note)


def _less(series: Series, heights: np.ndarray, note: str) -> Series:
    return replace(series, value=series.value - heights, disturbances=(*series.disturbances, note))


def _without_early_bursts(series: Series, calm: int) -> Series:
    """Before the slot ``calm``, the end of one would pass for a sharp change."""
    if not series.shape.climbs or series.observed.sum() < LEAST_READINGS:
        return series
    noisy = disturbances.brief_bursts(series.value)
    noisy[: max(series.shape.arrival(_UNDER_WAY), _FIRST_READINGS)] = noisy[calm:] = False
    return _without_noisy_hours(series, noisy)


def _without_early_steps(series: Series, calm: int) -> Series:
    """Up to the slot ``calm``, one would pass for a sharp change."""
    shape, steps = series.shape, disturbances.lone_steps(series.value)
    steps = steps[(steps > max(shape.arrival(_UNDER_WAY), _FIRST_READINGS)) & (steps <= calm)]
    for hour in series.events:
        # It may have come a reading sooner in this well, and the growth has a jump for it.
        steps = steps[np.abs(series.time[steps] - hour) > 1.5 * series.interval]
    # The step itself may have made a second top.
    if steps.size and (before := shape.of(slice(steps[0]))).has_levelled_off:
        shape = before
    leaps = series.value[steps] - series.value[steps - 1]
    steps = steps[shape.climbs & (np.abs(leaps) < _GROWTH_ITSELF * shape.rise)]
    if (early := steps[steps < shape.grown]).size:
        # The growth keeps its height, for the landmarks' sake.
        heights = disturbances.step_heights(series.value, early)
        heights = filled(np.where(series.observed, heights, np.nan))
        width = max(_SMOOTHED * shape.duration, _LEAST_SMOOTHED)
        heights -= gaussian_filter1d(heights, width, mode="nearest")
        series = _less(series, heights, f"Smoothed the step at {_hours(series.time[early])} h.")
    if (late := steps[steps >= shape.grown]).size:
        heights = disturbances.step_heights(series.value, late)
        series = _less(series, heights, f"Took out the step at {_hours(series.time[late])} h.")
    return series


def _without_steps(series: Series, start: int) -> Series:
    """An event within the plateau is a step too, and so is a surge, whose readings are left out."""
    surging = np.r_[np.zeros(start, bool), disturbances.surges(series.value[start:])]
    surging[np.flatnonzero(series.observed)[[0, -1]]] = False
    ends = series.time[np.flatnonzero(surging[:-1] & ~surging[1:])].tolist()
    series = replace(series, value=np.where(surging, np.nan, series.value))
    value, seen = series.value[start:], np.flatnonzero(series.observed[start:])
    hours = series.time[start:][seen]
    breaks = [x for x in (*series.events, *ends) if hours[0] <= x < hours[-1]]
    after_breaks = seen[np.searchsorted(hours, breaks, "right")]
    slots = np.union1d(disturbances.sudden_steps(value), after_breaks)
    if not slots.size:
        note = f"Left out {surging.sum()} readings in which the level moves quickly."
        return replace(series, notes=(*series.notes, note)) if surging.any() else series
    heights = np.r_[np.zeros(start), disturbances.step_heights(value, slots)]
    # A step lies somewhere in the gap before its slot.
    middles = (seen[np.searchsorted(seen, slots) - 1] + slots + 1) // 2
    return _less(series, heights, f"Took out the step at {_hours(series.time[start + middles])} h.")


def without_cycles(series: Series, start: int) -> Series:
    """They are sought from the slot ``start`` on. Before it they may have another size, or none."""
    if series.observed[start:].sum() < LEAST_READINGS:
        return series
    if not (periods := disturbances.cycle_periods(series.value[start:])):
        return series
    late = disturbances.cycle_heights(series.value[start:], periods)
    forms = disturbances.sines(series.value.size, periods)
    heights = np.linalg.lstsq(forms[:, start:].T, late)[0] @ forms
    # It begins where taking it out starts to make the steps smaller.
    steps, without = (np.nan_to_num(np.diff(x, 2)) for x in (series.value, series.value - heights))
    begins = int(np.argmax(np.r_[0, np.cumsum(np.abs(without) - np.abs(steps))[:start]]))
    heights[:begins] = 0
    hours = periods[0] * series.interval
    period = f"{hours:.3g} h" if hours >= 2 else f"{60 * hours:.3g} min"
    return _less(series, heights, f"Took out a cycle with a period of {period}.")


def _has_settled(series: Series) -> bool:
    return series.shape.rests and series.shape.growing < 0.5


def _calm_from(series: Series) -> int:
    """The first slot after the growth's noise, or the end if too few readings follow that."""
    start = series.shape.plateau
    if _has_settled(series) and series.observed[start:].sum() >= LEAST_READINGS:
        calm = start + disturbances.calm_from(series.value[start:])
        if series.observed[calm:].sum() >= LEAST_READINGS:
            return calm
    return series.time.size


def _before_lasting_noise(series: Series, start: int) -> Series:
    if series.observed[start:].sum() < LEAST_READINGS:
        return series
    noisy = np.r_[np.zeros(start, bool), disturbances.lasting_noise(series.value[start:])]
    return _without_noisy_hours(series, noisy)


def _without_bursts_and_steps(series: Series, calm: int) -> Series:
    if series.observed[calm:].sum() < LEAST_READINGS:
        return series
    noisy = np.r_[np.zeros(calm, bool), disturbances.noisy_hours(series.value[calm:])]
    return _without_steps(_without_noisy_hours(series, noisy), calm)


def without_disturbances(series: Series, grows: bool, cycles: bool) -> Series:
    """If the series ``grows``, only what follows a steady rise is known to be a plateau."""
    if grows:
        series = _until_a_quick_fall(_until_a_ruinous_step(series))
        if _has_settled(series):
            series = _before_lasting_noise(series, series.shape.plateau)
        calm = _calm_from(series)
        series = _without_early_steps(_without_early_bursts(series, calm), calm)
        start = series.shape.plateau if _has_settled(series) else last_third(series.time.size)
        series = _without_bursts_and_steps(series, _calm_from(series))
    else:
        series, start = _without_bursts_and_steps(_before_lasting_noise(series, 0), 0), 0
    return without_cycles(series, start) if cycles else series
