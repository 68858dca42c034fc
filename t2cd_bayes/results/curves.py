"""The lines and bands that a well's plots show, which a fit computes once and saves."""

import numpy as np
import xarray as xr

from t2cd_bayes.model.change_point.candidates import handover
from t2cd_bayes.model.equilibrium.equilibrium_regime import term
from t2cd_bayes.model.prepared.predictive import replicate
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation.spectrum import band_means, difference_gain, filled, periodogram
from t2cd_bayes.results.residuals import find_residuals
from t2cd_bayes.results.tables import LEVELS
from t2cd_bayes.results.tree import padded
from t2cd_bayes.support.draws import Draws, thinned

_BAND_DRAWS, _REPLICATES, _SHOWN_REPLICATES, _LAGS = 400, 40, 6, 12
_BANDS = 16
_DIMS = {
    "start": (),
    "fitted": ("slot",),
    "residual": ("slot",),
    "trend": ("level", "slot"),
    "simulated": ("replicate", "slot"),
    "lag": ("lag_number",),
    "change": ("lag_number",),
    "simulated_change": ("level", "lag_number"),
    "period": ("band",),
    "power": ("band",),
    "simulated_power": ("level", "band"),
    "cells_power": ("band",),
}


def _trend_band(well: PreparedWell, draws: Draws, start: int) -> np.ndarray:
    """At each slot, the quantiles of the trend among the draws in which it is still running."""
    if not well.grows:
        return np.zeros((len(LEVELS), 0))
    draws = thinned(draws, _BAND_DRAWS)
    last = min(start, int(np.searchsorted(well.time, np.quantile(handover(draws), 0.8))))
    time = well.time[:last]
    running = time < handover(draws)[:, None]
    curves = np.where(running, well.growth.curves(draws)[:, :last], np.inf)
    ranks = (np.array(LEVELS)[:, None] * (running.sum(axis=0) - 1)).round().astype(int)
    band = np.take_along_axis(np.sort(curves, axis=0), ranks, axis=0)
    for hour in well.series.events:
        band[:, (time > hour) & (time <= hour + well.spec.recovery)] = np.nan
    return band


def _spectrum(well: PreparedWell, draws: Draws, both: np.ndarray) -> dict[str, np.ndarray]:
    """The periodogram of the settled readings, which are the first row, and of the simulated ones.

    Both have their straight line taken out, and the same gaps bridged. ``cells_power`` is the
    spectrum that d and nu alone would give.
    """
    size = both.shape[1]
    edges = np.unique(np.geomspace(2, size, _BANDS + 1).round().astype(int))
    power = band_means(periodogram(np.array([filled(row) for row in both]), degree=1), edges)
    halfway = draws["nu"] * np.exp(term(draws, "noise_slope") * size / well.time.size / 2)
    gain = np.maximum(difference_gain(size), 1e-12)
    return {
        "period": 2 * size * well.series.interval / band_means(np.arange(size), edges),
        "power": power[0],
        "simulated_power": np.quantile(power[1:], LEVELS, axis=0),
        "cells_power": band_means(np.median(halfway) ** 2 * gain ** -np.median(draws["d"]), edges),
    }


def _predictive(well: PreparedWell, draws: Draws) -> dict[str, np.ndarray]:
    """Simulated series, and how their changes grow with the lag, which is what d describes."""
    series = well.series
    replicates = replicate(well, thinned(draws, _REPLICATES), np.random.default_rng(0))
    # Late draws of tau still hold trend.
    start = int(np.quantile(well.candidates.slot[well.candidates_of(draws)], 0.95, method="higher"))
    both = np.vstack([series.value, np.where(series.observed, replicates, np.nan)])[:, start:]
    lags = np.unique(np.geomspace(1, max(both.shape[1] // 4, 2), _LAGS).astype(int))
    changes = [np.ma.masked_invalid(both[:, lag:] - both[:, :-lag]) for lag in lags]
    size = np.array([np.sqrt((change**2).mean(axis=1)).filled(np.nan) for change in changes]).T
    return {
        "simulated": replicates[:: _REPLICATES // _SHOWN_REPLICATES],
        "lag": lags * series.interval,
        "change": size[0],
        "simulated_change": np.quantile(size[1:], LEVELS, axis=0),
        **_spectrum(well, draws, both),
    }


def well_curves(well: PreparedWell, draws: Draws) -> dict[str, np.ndarray]:
    """``start`` is the equilibrium's first slot. A ``level`` is the median, or a 90% band's end."""
    residuals = find_residuals(well, draws)
    return {
        "start": np.array([residuals.tau_slot], float),
        "fitted": residuals.fitted,
        "residual": residuals.standardised,
        "trend": _trend_band(well, draws, residuals.tau_slot),
        **_predictive(well, draws),
    }


def curves_dataset(wells: dict[str, dict[str, np.ndarray]], slots: int) -> xr.Dataset:
    """A well whose curves could not be computed has none, and is all NaN here."""
    variables = {}
    for name, dims in _DIMS.items():
        nothing = np.full([slots if dim == "slot" else 1 for dim in dims or [""]], np.nan)
        values = padded([nothing, *(curves.get(name, nothing) for curves in wells.values())])[1:]
        variables[name] = (("well", *dims), values if dims else values[:, 0])
    dataset = xr.Dataset(variables, {"well": np.array(list(wells), str)})
    return dataset.assign(simulated=dataset["simulated"].astype(np.float32))
