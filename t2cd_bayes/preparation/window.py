"""One well's readings in its experiment's window of hours, on a grid of their own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from t2cd_bayes.preparation.series import (
    MIN_READINGS,
    TIME_TOLERANCE,
    Preparation,
    Series,
    TooShort,
    prepare,
)
from t2cd_bayes.preparation.shape import Shape

# Growth that runs through an event needs some readings before it.
_LEAST_BEFORE = 3
# Readings that an opening spike must leave.
_LEAST_LEFT = 20


def prepare_window(
    time: np.ndarray,
    value: np.ndarray,
    options: Preparation,
    events: Sequence[float],
    end: float | None,
    recovery: float,
) -> Series:
    """The series up to ``end``, without the ``recovery`` hours after each earlier event."""
    kept = time <= (np.inf if end is None else end + TIME_TOLERANCE)
    try:
        series = prepare(time[kept], value[kept], options)
    except TooShort as error:
        if end is None:
            raise
        raise TooShort(f"{error} Only those up to {end:.4g} h count.") from None
    time, value, notes = series.time, series.value.copy(), list(series.notes)
    passed, earliest = [], -np.inf
    for event in sorted(events):
        if time[series.observed][_LEAST_BEFORE - 1] <= event < time[-1] - TIME_TOLERANCE:
            # From the last reading before it, so that rounding cannot move the jump.
            passed.append(hour := float(time[time <= event + TIME_TOLERANCE][-1]))
            early = np.isfinite(value) & (time <= hour)
            if early.sum() < MIN_READINGS or not Shape(time[early], value[early]).has_levelled_off:
                earliest = hour
            value[(time > hour) & (time <= event + recovery)] = np.nan
            notes.append(f"Left out {recovery:g} h after the event at {hour:.4g} h.")
    seen = np.flatnonzero(np.isfinite(value))
    if seen.size < MIN_READINGS or not np.ptp(value[seen]):
        raise TooShort(f"Too few readings are left between the events: {seen.size}.")
    if end is not None:
        notes.append(f"The fit ends at the event at {end:.4g} h.")
    used = slice(seen[-1] + 1)
    return replace(
        series,
        time=time[used],
        value=value[used],
        notes=tuple(notes),
        events=tuple(sorted({hour for hour in passed if hour < time[seen[-1]]})),
        interrupted=end is not None,
        growing_until=min(earliest, time[seen[-1]]),
    )


def without_opening_spike(series: Series, sign: float = 1.0) -> Series:
    """``sign`` is -1 for a quantity that is known to fall as cells grow."""
    start = series.shape.opening_spike(sign)
    if not start or series.observed[start:].sum() < _LEAST_LEFT:
        return series
    note = f"Dropped the spike of the cells attaching, up to {series.time[start - 1]:.4g} h."
    events = tuple(hour for hour in series.events if hour >= series.time[start])
    time, value, notes = series.time[start:], series.value[start:], (*series.notes, note)
    return replace(series, time=time, value=value, notes=notes, events=events, from_zero=False)
