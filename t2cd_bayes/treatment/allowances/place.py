"""A well's place: edge wells dry out and warm up first, and a plate may have gradients."""

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import position_in
from t2cd_bayes.treatment.allowances.experiment import Experiment, Measurement, without_outliers
from t2cd_bayes.treatment.allowances.handling import SETTLING_HOURS

# The sd of the effect of lying at the edge, and of crossing the plate, as a share of how far the
# control has grown. Place changes how fast cells grow or decline, and so needs them to move.
# The outer rows of a real plate of solvent grew over half as much again as its middle.
DIRECTIONS = {"edge": 0.25, "row": 0.15, "column": 0.15}
# A control's fall counts for this share, since a toxin in its background may have made it.
_FALL = 0.6
# Replicates in different places may show a larger effect. The sd is then the size that it has at
# least, at this one-sided p-value.
_SHOWN_P = 0.001
# Rows and columns of the usual plates, and of small ones, which are known only when they are full.
_PLATES, _SMALL_PLATES = ((8, 12), (16, 24)), ((4, 6), (6, 8))


def _row_and_column(position: str) -> tuple[int, int]:
    return ord(position[0]) - ord("A") + 1, int(position[1:])


def positions(aligned: xr.Dataset, plate: xr.Dataset) -> xr.DataArray:
    """Over (well, direction), from 0 to 1. NaN for a well whose name does not say where it is."""
    used = {_row_and_column(name) for name in plate["position"].values.tolist() if name}
    rows, columns = np.max([(1, 1), *used], axis=0)
    if len(used) < rows * columns or (rows, columns) not in _SMALL_PLATES:
        rows, columns = next(x for x in _PLATES if rows <= x[0] and columns <= x[1])
    found = np.full((aligned.sizes["well"], len(DIRECTIONS)), np.nan)
    pairs = zip(aligned["well"].values.tolist(), aligned["in_experiment"].values, strict=True)
    for number, (name, experiment) in enumerate(pairs):
        if position := position_in(name.removeprefix(f"{experiment}:")):
            row, column = _row_and_column(position)
            edge = row in (1, rows) or column in (1, columns)
            found[number] = edge, (row - 1) / (rows - 1), (column - 1) / (columns - 1)
    return xr.DataArray(found, {"direction": list(DIRECTIONS)}, ("well", "direction"))


def _shown(place: pd.Series, change: pd.DataFrame, groups: np.ndarray) -> np.ndarray:
    """Over the bins: the least slope of the wells' changes on a direction, within groups."""
    x = change.notna().mul(place, axis=0).where(change.notna())
    y = change.where(x.notna())
    count = y.groupby(groups).transform("count")
    x, y = ((z - z.groupby(groups).transform("mean")).where(count > 1) for z in (x, y))
    y = without_outliers(y)
    spread = (x**2).sum().where(lambda total: total > 1e-9)
    slope = (x * y).sum() / spread
    freedom = ((1 - 1 / count).where(y.notna()).sum() - 1).where(lambda total: total > 0.5)
    error = np.sqrt(((y - slope * x) ** 2).sum() / freedom / spread)
    return Measurement(slope.values, error.values, freedom.values).least(_SHOWN_P)


def _moved(change: pd.DataFrame, hours: np.ndarray) -> pd.DataFrame:
    """Over (group, bin): the furthest that each has gone so far. The jolt of dosing passes."""
    size = change.where(change > 0, -_FALL * change).fillna(0)
    return np.maximum(size, size.mul(hours > SETTLING_HOURS).cummax(axis=1))


def place_sd(experiment: Experiment) -> dict[str, np.ndarray]:
    """By group, over (direction, bin). It is zero for a group that lies as its control does."""
    place = pd.DataFrame(experiment.wells["position"].values, columns=list(DIRECTIONS))
    change = pd.DataFrame(experiment.wells["change"].values)
    shown = np.array([_shown(place[name], change, experiment.groups) for name in DIRECTIONS])
    centre = place.groupby(experiment.groups).mean()
    moved = _moved(change.groupby(experiment.groups).median(), experiment.hours)
    found = {}
    for group, control in experiment.references.items():
        usual = np.outer(list(DIRECTIONS.values()), moved.loc[control])
        apart = (centre.loc[group] - centre.loc[control]).fillna(0).to_numpy()
        found[group] = apart[:, None] * np.maximum(usual, shown)
    return found
