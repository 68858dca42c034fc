"""Each group's curve with its simultaneous band, and the numbers that sum it up."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import Akima1DInterpolator

from t2cd_bayes.result.tables import LEVELS, estimate
from t2cd_bayes.result.tree import group
from t2cd_bayes.treatment.saved import comparison_of

# A curve is given at this many hours from each knot to the next.
_STEPS = 4


def draws_at(tree: xr.DataTree, name: str, hours: np.ndarray | float) -> np.ndarray:
    """A group's difference over (draw, hours). Unlike a spline, Akima's cubic does not ring."""
    difference = group(tree, "posterior")["difference"].sel(group=name)
    knots = difference["hours"].values
    draws = difference.values.reshape(-1, knots.size).astype(float)
    return Akima1DInterpolator(knots, draws, axis=1, method="makima")(
        np.clip(hours, *knots[[0, -1]])
    )


def simultaneous_band(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The median, and the pointwise intervals widened until they hold 90% of whole curves."""
    middle, low, high = np.quantile(draws, LEVELS, axis=0)
    reach = np.maximum((draws - middle) / (high - middle), (draws - middle) / (low - middle))
    factor = np.quantile(reach.max(axis=1), LEVELS[2] - LEVELS[1])
    return middle, middle + factor * (low - middle), middle + factor * (high - middle)


def response_tables(tree: xr.DataTree) -> tuple[pd.DataFrame, pd.DataFrame]:
    """``response.csv`` and ``response_summary.csv``."""
    aligned, control = group(tree, "aligned"), comparison_of(tree).control
    knots = aligned["hours"].values
    hours = np.interp(
        np.arange(_STEPS * (knots.size - 1) + 1) / _STEPS, np.arange(knots.size), knots
    )
    curves, rows = [], []
    for name in group(tree, "posterior")["group"].values.tolist():
        draws, names = draws_at(tree, name, hours), {"group": name, "reference": control}
        middle, low, high = simultaneous_band(draws)
        band = {"difference": middle, "difference_lo": low, "difference_hi": high}
        curves.append(pd.DataFrame(names | {"hours": hours.round(6)} | band))
        outside, peak = (low > 0) | (high < 0), np.abs(middle).argmax()
        experiments = aligned["in_experiment"].values[aligned["belongs_to"].values == name]
        rows.append(
            names
            | {"n_wells": experiments.size, "n_experiments": len(set(experiments))}
            | {
                "clear": outside.any(),
                "onset": hours[outside][0].round(6) if outside.any() else np.nan,
            }
            | {"peak_time": hours[peak].round(6)}
            # Each draw's own extreme would lie away from zero even where nothing happened.
            | estimate("peak", draws[:, peak])
            | estimate("mean", np.trapezoid(draws, hours) / np.ptp(hours))
            | estimate("end", draws[:, -1])
        )
    return pd.concat(curves, ignore_index=True), pd.DataFrame(rows)


def measured(tree: xr.DataTree) -> pd.DataFrame:
    """The plain mean of the wells' changes, by (group, experiment), with a column for each knot."""
    aligned = group(tree, "aligned")
    change = pd.DataFrame(aligned["change"].values, columns=aligned["hours"].values)
    return change.groupby([aligned["belongs_to"].values, aligned["in_experiment"].values]).mean()
