"""The tables of a response in format version 3, computed from its draws as that release did.

That version saved no tables. Its bands were for one group at a time, and its Hill curves were
summed over a grid. Nothing here may change, or saved responses would change their numbers.
"""

import json

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import Akima1DInterpolator
from scipy.special import expit, ndtri, softmax

from t2cd_bayes.plate import sorted_labels
from t2cd_bayes.results.tables import LEVELS, estimate
from t2cd_bayes.support.draws import Draws, stream

_HILL = ("ec50", "max_effect", "slope")
_BAND = ("difference", "difference_lo", "difference_hi")


def _draws_at(posterior: xr.Dataset, name: str, hours: np.ndarray | float) -> np.ndarray:
    knots = posterior["hours"].values
    draws = posterior["difference"].sel(group=name).values.reshape(-1, knots.size).astype(float)
    curve = Akima1DInterpolator(knots, draws, axis=1, method="makima")
    return curve(np.clip(hours, *knots[[0, -1]]))


def _curves_and_summary(posterior: xr.Dataset, aligned: xr.Dataset, control: str) -> dict:
    knots, curves, rows = aligned["hours"].values, [], []
    hours = np.interp(np.arange(4 * knots.size - 3) / 4, np.arange(knots.size), knots)
    for name in posterior["group"].values.tolist():
        draws, names = _draws_at(posterior, name, hours), {"group": name, "reference": control}
        middle, low, high = np.quantile(draws, LEVELS, axis=0)
        reach = np.maximum((draws - middle) / (high - middle), (draws - middle) / (low - middle))
        factor = np.quantile(reach.max(axis=1), LEVELS[2] - LEVELS[1])
        low, high = (middle + factor * (end - middle) for end in (low, high))
        band = dict(zip(_BAND, (middle, low, high), strict=True))
        curves.append(pd.DataFrame(names | {"hours": hours.round(6)} | band))
        outside, peak = (low > 0) | (high < 0), np.abs(middle).argmax()
        experiments = aligned["in_experiment"].values[aligned["belongs_to"].values == name]
        rows.append(
            {
                **names,
                "n_wells": experiments.size,
                "n_experiments": len(set(experiments)),
                "clear": outside.any(),
                "onset": hours[outside][0].round(6) if outside.any() else np.nan,
                "peak_time": hours[peak].round(6),
                **estimate("peak", draws[:, peak]),
                **estimate("mean", np.trapezoid(draws, hours) / np.ptp(hours)),
                **estimate("end", draws[:, -1]),
            }
        )
    return {"curves": pd.concat(curves, ignore_index=True), "summary": pd.DataFrame(rows)}


def _share(dose: np.ndarray, ec50: np.ndarray, slope: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return expit(slope[..., None] * (np.log(dose) - np.log(ec50)[..., None]))


def _hill(
    dose: np.ndarray, draws: np.ndarray, prior: dict, rng: np.random.Generator
) -> tuple[Draws, str]:
    if np.count_nonzero(dose) < 4:
        return {}, "A Hill curve needs at least 4 doses above zero."
    mean = draws.mean(axis=0)
    if (np.abs(mean) < ndtri(1 - 0.05 / dose.size) * draws.std(axis=0)).all():
        return {}, "No dose differs clearly from the control."
    rising = np.pad(draws, ((0, 0), (1, 0))) * np.sign(mean[np.abs(mean).argmax()])
    lower, higher = np.triu_indices(dose.size + 1, 1)
    back = rising[:, lower] - rising[:, higher]
    large = np.where(lower, 0.2, 1 / 3) * np.ptp(rising.mean(axis=0))
    least = np.maximum(ndtri(1 - 0.05 / lower.size) * back.std(axis=0), large)
    if (back.mean(axis=0) > least).any():
        return {}, "The response is not monotone in dose."
    lowest, highest, z = *dose[dose > 0][[0, -1]], np.linspace(-3.5, 3.5, 71)
    ec50, slope = np.meshgrid(
        np.geomspace(lowest / 30, highest * 30, 1500), prior["median"] * np.exp(prior["sigma"] * z)
    )
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(draws.T)))
    shapes, y = _share(dose, ec50, slope) @ whiten.T, whiten @ mean
    size, score = (shapes**2).sum(axis=-1), shapes @ y
    scatter = max(1, (y @ y - (score**2 / size).max()) / (dose.size - 3))
    precision, score = size / scatter + (2 * np.abs(mean).max()) ** -2, score / scatter
    weights = softmax((score**2 / precision - np.log(precision) - z[:, None] ** 2) / 2).ravel()
    at = rng.choice(weights.size, 4000, p=weights)
    effect = rng.normal((score / precision).flat[at], precision.flat[at] ** -0.5)
    low, high = np.quantile(ec50.flat[at], LEVELS[1:])
    if high > highest:
        return {}, "No effect levels off within the doses, so they do not determine EC50."
    if low < lowest:
        return {}, "The lowest dose may have half of the effect already, so EC50 is not determined."
    if high > 30 * low:
        return {}, "The effect is too uncertain for the doses to determine EC50."
    return dict(zip(_HILL, (ec50.flat[at], effect, slope.flat[at]), strict=True)), ""


def _doses(posterior: xr.Dataset, aligned: xr.Dataset, at: list[float], attrs: dict) -> dict:
    table, rows, drawn = aligned[["series", "dose"]].to_pandas().sort_values("dose"), [], []
    prior = json.loads(attrs["specification"])["priors"]["hill_slope"]
    for series in sorted_labels(set(table["series"]) - {""}):
        dose = table.loc[table["series"] == series, "dose"]
        for hour in at or [float(aligned["hours"][-1].round(6))]:
            draws = np.column_stack([_draws_at(posterior, name, hour) for name in dose.index])
            rng = stream(int(attrs["seed"]), series, "hill")
            found, note = _hill(dose.to_numpy(), draws, prior, rng)
            names, parts = {"group": series, "hours": hour}, {"dose": (dose.to_numpy(), draws)}
            numbers = {k: x for name in found for k, x in estimate(name, found[name]).items()}
            rows.append(names | numbers | {"note": note})
            if found:
                fine = np.geomspace(dose[dose > 0].min(), dose.max(), 40)
                share = _share(fine, found["ec50"], found["slope"])
                parts["curve"] = fine, found["max_effect"][:, None] * share
            for kind, (x, values) in parts.items():
                band = pd.DataFrame(np.quantile(values, LEVELS, axis=0).T, columns=_BAND)
                drawn.append(band.assign(**names, kind=kind, dose=x))
    estimates = (name + end for name in _HILL for end in ("", "_lo", "_hi"))
    return {
        "doses": pd.DataFrame(rows, columns=["group", "hours", *estimates, "note"]),
        "dose_curves": pd.concat(drawn, ignore_index=True) if drawn else pd.DataFrame(),
    }


def _version_4_tables(tables: dict[str, pd.DataFrame]) -> xr.Dataset:
    variables = {
        f"{name}.{column}": (f"{name}_row", cells.to_numpy())
        for name, table in tables.items()
        for column, cells in table.items()
        if len(table)
    }
    columns = {name: list(table) for name, table in tables.items()}
    return xr.Dataset(variables, attrs={"columns": json.dumps(columns)})


def as_version_4(
    posterior: xr.Dataset, aligned: xr.Dataset, attrs: dict
) -> tuple[xr.Dataset, xr.Dataset]:
    """The groups ``aligned`` and ``tables``. Version 3 kept smoothed curves, and no readings."""
    comparison, hours = json.loads(aligned.attrs["comparison"]), aligned["hours"].values
    tables = _curves_and_summary(posterior, aligned, comparison["control"])
    tables |= _doses(posterior, aligned, comparison["at"], attrs)
    blank = np.full(aligned.sizes["any_group"], "")
    newer = aligned.assign_coords(time=hours).assign(
        level=(("well", "time"), aligned["change"].values + aligned.attrs["relative"]),
        width=("hours", np.gradient(hours)),
        count=("hours", 1 / np.diag(aligned["white"].values)),
        reference=("any_group", np.full(blank.size, comparison["control"])),
        treatment=("any_group", aligned["any_group"].values),
        background=("any_group", blank),
        unit=("any_group", blank),
    )
    return newer, _version_4_tables(tables)
