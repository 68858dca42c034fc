"""Hill curves through a series' differences from the control at one hour.

    difference = max_effect / (1 + (ec50 / dose) ** slope)

The differences' posterior serves as a normal likelihood, with its covariance, since all share the
control. max_effect is integrated out, and EC50 and the slope are summed over a grid.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtri, softmax

from t2cd_bayes.draws import Draws, stream
from t2cd_bayes.plate import sorted_labels
from t2cd_bayes.result.tables import LEVELS, estimate
from t2cd_bayes.result.tree import specification_of
from t2cd_bayes.treatment.curves import draws_at
from t2cd_bayes.treatment.saved import comparison_of

NAMES = ("ec50", "max_effect", "slope")
_LEAST_DOSES, _DRAWS = 4, 4000
# EC50's prior is flat in its log, and reaches this factor beyond the doses.
_BEYOND = 30
# A step back counts against a Hill curve if it is clear, and this share of the range: from one
# dose to a higher, or from the control to a dose. A low dose often lies a little on the other side.
_REVERSAL = 0.2, 1 / 3
# An interval whose ends differ by more than this factor determines nothing.
_WIDEST = 30


def hill(dose: np.ndarray, ec50: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The share of the greatest effect, with the doses along a new last axis."""
    with np.errstate(divide="ignore"):
        return expit(slope[..., None] * (np.log(dose) - np.log(ec50)[..., None]))


def _objection(dose: np.ndarray, draws: np.ndarray) -> str:
    """Why no Hill curve is fitted. Each test allows for the number of its comparisons."""
    if np.count_nonzero(dose) < _LEAST_DOSES:
        return f"A Hill curve needs at least {_LEAST_DOSES} doses above zero."
    mean = draws.mean(axis=0)
    if (np.abs(mean) < ndtri(1 - 0.05 / dose.size) * draws.std(axis=0)).all():
        return "No dose differs clearly from the control."
    rising = np.pad(draws, ((0, 0), (1, 0))) * np.sign(mean[np.abs(mean).argmax()])
    lower, higher = np.triu_indices(dose.size + 1, 1)
    back = rising[:, lower] - rising[:, higher]
    large = np.where(lower, *_REVERSAL) * np.ptp(rising.mean(axis=0))
    least = np.maximum(ndtri(1 - 0.05 / lower.size) * back.std(axis=0), large)
    return "The response is not monotone in dose." if (back.mean(axis=0) > least).any() else ""


def fit_hill(
    dose: np.ndarray, draws: np.ndarray, median: float, sigma: float, rng: np.random.Generator
) -> tuple[Draws, str]:
    """Draws of `NAMES`, or none and the reason. ``median`` and ``sigma`` are the slope's prior."""
    if note := _objection(dose, draws):
        return {}, note
    lowest, highest = dose[dose > 0][[0, -1]]
    ec50, slope = np.meshgrid(
        np.geomspace(lowest / _BEYOND, highest * _BEYOND, 1500),
        median * np.exp(sigma * (z := np.linspace(-3.5, 3.5, 71))),
    )
    whiten, mean = np.linalg.inv(np.linalg.cholesky(np.cov(draws.T))), draws.mean(axis=0)
    shapes, y = hill(dose, ec50, slope) @ whiten.T, whiten @ mean
    size, pull = (shapes**2).sum(axis=-1), shapes @ y
    # Doses that scatter about the best curve by more than their errors widen the intervals.
    scatter = max(1, (y @ y - (pull**2 / size).max()) / (dose.size - 3))
    precision, pull = size / scatter + (2 * np.abs(mean).max()) ** -2, pull / scatter
    weights = softmax((pull**2 / precision - np.log(precision) - z[:, None] ** 2) / 2).ravel()
    at = rng.choice(weights.size, _DRAWS, p=weights)
    effect = rng.normal((pull / precision).flat[at], precision.flat[at] ** -0.5)
    low, high = np.quantile(ec50.flat[at], LEVELS[1:])
    if high > highest:
        return {}, "No effect levels off within the doses, so they do not determine EC50."
    if low < lowest:
        return {}, "The lowest dose may have half of the effect already, so EC50 is not determined."
    if high > _WIDEST * low:
        return {}, "The effect is too uncertain for the doses to determine EC50."
    return dict(zip(NAMES, (ec50.flat[at], effect, slope.flat[at]), strict=True)), ""


@dataclass(frozen=True)
class DoseCurve:
    series: str
    hours: float
    dose: np.ndarray
    differences: np.ndarray
    """Over (draw, dose)."""
    draws: Draws
    note: str


def dose_curves(tree: xr.DataTree) -> list[DoseCurve]:
    aligned, prior = (
        tree["aligned"].to_dataset(),
        specification_of(tree).hyperparameters["hill_slope"],
    )
    table = aligned[["series", "dose"]].to_pandas().sort_values("dose")
    end, curves = float(aligned["hours"][-1].round(6)), []
    for series in sorted_labels(set(table["series"]) - {""}):
        members = table[table["series"] == series]
        for hour in comparison_of(tree).at or [end]:
            dose, rng = members["dose"].to_numpy(), stream(int(tree.attrs["seed"]), series, "hill")
            draws = np.column_stack([draws_at(tree, name, hour) for name in members.index])
            found = fit_hill(dose, draws, prior["median"], prior["sigma"], rng)
            curves.append(DoseCurve(series, hour, dose, draws, *found))
    return curves


def dose_table(curves: list[DoseCurve]) -> pd.DataFrame:
    """``dose_response.csv``."""
    rows = [{"group": curve.series, "hours": curve.hours, "note": curve.note} for curve in curves]
    for row, curve in zip(rows, curves, strict=True):
        for name, draws in curve.draws.items():
            row |= estimate(name, draws)
    estimates = (name + end for name in NAMES for end in ("", "_lo", "_hi"))
    return pd.DataFrame(rows, columns=["group", "hours", *estimates, "note"])
