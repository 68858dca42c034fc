"""The wells' own curves, laid out as Prism's XY table wants replicates."""

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.treatment.clocks import usual_spacing, value_at


def _one_clock(clocks: list[np.ndarray]) -> np.ndarray:
    """The sparsest of the experiments' clocks, and the others' hours before and after it."""
    clock, *others = sorted(clocks, key=lambda hours: -np.diff(hours).mean())
    for hours in others:
        first, last = usual_spacing(clock)[[0, -1]]
        beyond = (hours < clock[0] - first / 2) | (hours > clock[-1] + last / 2)
        clock = np.union1d(clock, hours[beyond])
    return clock


def wells_table(aligned: xr.Dataset) -> pd.DataFrame:
    """``response_wells.csv``. The controls come first, and all groups have as many columns."""
    time, level = aligned["time"].values, aligned["level"].values
    read, experiments = np.isfinite(level), aligned["in_experiment"].values
    clocks = {name: time[read[experiments == name].any(axis=0)] for name in set(experiments)}
    hours = _one_clock([clocks[name] for name in sorted(clocks)])
    labels = aligned["belongs_to"].values
    width = np.unique(labels, return_counts=True)[1].max()
    headings, columns = ["hours"], [hours]
    for group in dict.fromkeys([*aligned["reference"].values, *aligned["any_group"].values]):
        rows = np.flatnonzero(labels == group)
        for row in rows:
            headings.append(f"{group} ({aligned['well'].values[row]})")
            own = time[read[row]], level[row, read[row]]
            columns.append(value_at(hours, *own, clocks[experiments[row]]))
        for spare in range(rows.size, width):
            headings.append(f"{group} #{spare + 1}")
            columns.append(np.full(hours.size, np.nan))
    return pd.DataFrame(np.column_stack(columns), columns=headings)
