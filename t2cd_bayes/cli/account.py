"""What was understood of the files, short enough to check at a glance."""

from collections import Counter
from contextlib import suppress

import numpy as np
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import (
    column_unit,
    find_columns,
    group_labels,
    layout_columns,
    listed,
    sorted_labels,
    split_names,
)
from t2cd_bayes.support.time_units import TimeUnit


def _extent(plate: xr.Dataset) -> str:
    names, time = [well for _, well in split_names(plate)], plate["time"].values
    counts = np.isfinite(time).sum(axis=1)
    shown = listed(names) if len(names) <= 12 else f"{listed(names[:3])} ... {names[-1]}"
    wells = f"{len(names)} well{'s' * (len(names) > 1)} ({shown})"
    if not counts.any():
        return f"{wells} with no readings"
    readings = "-".join(map(str, sorted({counts.min(), counts.max()})))
    unit = TimeUnit.of(time)
    first, last = (unit.per_hour * float(x) for x in (np.nanmin(time), np.nanmax(time)))
    return f"{wells} with {readings} readings, from {first:.4g} to {last:.4g} {unit.name}"


def _groups(plate: xr.Dataset, columns: list[str], most: int) -> str:
    counts = Counter(group_labels(plate, columns))
    blank = counts.pop("", 0)
    groups = [f"{label} ({counts[label]})" for label in sorted_labels(counts)]
    units = {column: column_unit(plate, column) for column in columns}
    heading = " / ".join(c + f" in {unit}" * (unit not in c) for c, unit in units.items())
    return f"  {heading}: {listed(groups, most) or 'no labels'}" + f"; blank ({blank})" * bool(
        blank
    )


def account(plate: xr.Dataset, group_by: str | None) -> list[str]:
    """The wells and their hours, then the groups and the layout's other columns, with counts."""
    experiments = np.array([experiment for experiment, _ in split_names(plate)])
    lines = [
        f"Read {f'{name}: ' * bool(name)}{_extent(plate.isel(well=experiments == name))}."
        for name in dict.fromkeys(experiments.tolist())
    ]
    grouping: list[str] = []
    # The command itself refuses a column that is not there.
    with suppress(InputError):
        grouping = find_columns(plate, group_by or None)
    lines += [_groups(plate, grouping, 96)] if grouping else []
    others = [name for name in layout_columns(plate) if name not in ("experiment", *grouping)]
    return lines + [_groups(plate, [name], 24) for name in others]
