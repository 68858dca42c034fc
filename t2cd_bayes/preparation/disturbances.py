"""Jolts that hit the whole plate at once, such as a medium change or a treatment."""

from collections.abc import Sequence

import numpy as np

from t2cd_bayes.preparation.artefacts import surprises
from t2cd_bayes.preparation.series import Series

_LEAST_WELLS, _SHARE, _SIZE = 3, 0.5, 6.0
# Cells attach abruptly, and in every well at once: that is growth.
_START = 0.1


def _jolts(series: Series) -> np.ndarray:
    """Rows of (last time before, first time after) for a well's outsized steps."""
    slots = np.flatnonzero(series.observed)
    value, time = series.value[slots], series.time[slots]
    large = np.abs(surprises(value / np.ptp(value), slots)) > _SIZE
    large &= time[:-1] > time[0] + _START * (time[-1] - time[0])
    return np.column_stack([time[:-1], time[1:]])[large]


def find_disturbances(wells: Sequence[Series]) -> list[str]:
    """One remark for the wells of one experiment, if most of them jump together."""
    if len(wells) < _LEAST_WELLS:
        return []
    interval = float(np.median([series.interval for series in wells]))
    jolts = [_jolts(series) for series in wells]
    moments = np.unique(np.concatenate([own[:, 1] for own in jolts]))
    hit = np.zeros(moments.size)
    for own in jolts:
        begun = np.searchsorted(own[:, 0] - interval, moments, "right")
        hit += begun > np.searchsorted(own[:, 1] + interval, moments, "left")
    shared = moments[hit >= max(_LEAST_WELLS, _SHARE * len(wells))]
    if not shared.size:
        return []
    events = np.split(shared, np.flatnonzero(np.diff(shared) > max(5 * interval, 1.0)) + 1)
    every = np.concatenate(jolts)
    first = every[(every[:, 1] >= events[0][0]) & (every[:, 1] <= events[0][-1])]
    # Medians, since a well with a gap across the jolt brackets it far too widely.
    before = np.floor(10 * min(np.median(first[:, 0]), events[0][0] - 1e-3)) / 10
    after = np.ceil(10 * events[0][-1]) / 10
    start = np.floor(min(series.time[0] for series in wells))
    hours = ", ".join(f"{event[0]:.1f}" for event in events[:6])
    return [
        f"Most wells jump together at {hours} h, as after a medium change or a treatment, and the "
        f"model may take that for tau. Use --window {start:g} {before:g} to stop before it, or "
        f"--exclude {before:g} {after:g} if the curves return to their course."
    ]
