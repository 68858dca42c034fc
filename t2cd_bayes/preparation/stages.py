"""A well's readings up to each event in turn. Growth runs through an event; an equilibrium ends."""

from collections.abc import Sequence

import numpy as np

from t2cd_bayes.preparation.series import MIN_READINGS, TIME_TOLERANCE, Series

# Growth that runs through an event needs some readings before it.
_LEAST_BEFORE = 3


def stages(series: Series, events: Sequence[float], recovery: float) -> list[Series]:
    """One series for each event and one for the run's end, if it has readings enough.

    Each leaves out the ``recovery`` hours after every earlier event.
    """
    time, value = series.time, series.value.copy()
    first = time[series.observed][_LEAST_BEFORE - 1]
    found: list[Series] = []
    passed: list[float] = []
    for end in [*(hour for hour in sorted(events) if first <= hour < time[-1]), np.inf]:
        seen = np.flatnonzero(np.isfinite(value) & (time <= end + TIME_TOLERANCE))
        stop = seen[-1] + 1
        if (
            seen.size >= MIN_READINGS
            and np.ptp(value[seen])
            and time[stop - 1] > max(passed, default=-np.inf)
        ):
            notes = [f"Left out {recovery:g} h after the event at {hour:.4g} h." for hour in passed]
            if end < np.inf:
                notes.append(f"The equilibrium ends at the event at {end:.4g} h.")
            found.append(
                Series(
                    time[:stop],
                    value[:stop].copy(),
                    (*series.notes, *notes),
                    tuple(passed),
                    end < np.inf,
                    series.from_zero,
                )
            )
        if end < np.inf:
            # From the last reading before it, so that rounding cannot move the jump.
            hour = float(time[time <= end + TIME_TOLERANCE][-1])
            value[(time > hour) & (time <= end + recovery)] = np.nan
            passed = sorted({*passed, hour})
    return found
