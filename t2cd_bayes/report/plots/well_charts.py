"""Charts of one well: its fit, its posteriors and its residuals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots.chart import LABELS, TIME, Chart
from t2cd_bayes.results.fitted_well import FittedWell
from t2cd_bayes.results.residuals import autocorrelation

REGIME_COLOURS = {"trend": c.BLUE, "equilibrium": c.GREEN}
_BAND_POINTS, _QUANTILES = 200, 150
_UNUSED = "#CFC6B8"
_LANDMARK_SYMBOLS: dict[str, tuple[c.Symbol, str, str]] = {
    "lag": ("▲", c.INK, "lag ends"),
    "half_rise_time": ("■", c.PINK, "half rise"),
    "max_rate_time": ("◆", c.ORANGE, "steepest"),
    "plateau_time": ("■", c.GREEN, "plateau"),
}


def _trend_band(well: FittedWell) -> tuple[np.ndarray, np.ndarray]:
    """Its hours, and its median and ends, at few enough slots to draw."""
    known = np.isfinite(well.curves["trend"][0])
    last = np.flatnonzero(known).max(initial=0)
    # The slots on either side of a gap are kept, so that the trend runs right up to it.
    edges = np.flatnonzero(np.diff(known[: last + 1]))
    slots = np.unique(np.r_[np.linspace(0, last, _BAND_POINTS).astype(int), edges, edges + 1])
    return well.series.time[slots], well.curves["trend"][:, slots]


def data_chart(time: np.ndarray, value: np.ndarray, label: str) -> Chart:
    return Chart("Readings", TIME, label, [c.points(time, value, c.GREY)])


def _forecast_marks(forecast: xr.DataArray | None) -> list[c.Mark]:
    if forecast is None:
        return []
    low, middle, high = np.quantile(forecast.values, [0.05, 0.5, 0.95], axis=0)
    return [
        c.band(forecast["time"], low, high, c.ORANGE),
        c.line(forecast["time"], middle, c.ORANGE, "forecast, with its 90% band"),
    ]


def _landmark_marks(row: Mapping[Any, Any], time: np.ndarray, trend: np.ndarray) -> list[c.Mark]:
    """Times as symbols on the trend, and the peak as a level."""
    known = np.isfinite(trend)
    if not (row["has_growth"] and known.any()):
        return []
    fitted = [row["fitted_from"], row["fitted_to"]]
    marks = [c.line(fitted, [row["peak_level"]] * 2, c.PINK, "peak", 0.8)]
    for name, (symbol, colour, label) in _LANDMARK_SYMBOLS.items():
        if time[0] <= row.get(name, np.nan) <= time[-1]:
            level = np.interp(row[name], time[known], trend[known])
            marks.append(c.symbols(row[name], level, symbol, colour, label))
    return marks


def fit_chart(
    well: FittedWell, row: Mapping[Any, Any], forecast: xr.DataArray | None = None
) -> Chart:
    """``row`` is the well's, from `well_table`."""
    series, slot, fitted = well.series, well.start, well.curves["fitted"].copy()
    time, (middle, low, high) = _trend_band(well)
    read_time, read_value = well.readings
    # The first predictions come from the prior alone, as does the first after an event's jump.
    seen = np.flatnonzero(series.observed)
    after = np.searchsorted(series.time[seen], series.events, "right")
    fitted[np.r_[seen[:4], seen[after[after < seen.size]], slot]] = np.nan
    ahead = _forecast_marks(forecast)
    # A step or a cycle that was taken out.
    changed = np.isin(read_time, series.time[seen])
    changed &= ~np.isclose(read_value, np.interp(read_time, series.time, series.value), rtol=1e-9)

    # What follows an event is not fitted, but shows what the equilibrium was cut off from.
    later = (read_time > series.time[-1]) & series.interrupted
    x_range = c.limits(series.time, read_time[later], *(mark.x for mark in ahead), margin=0.01)
    unused = ~np.isin(read_time, series.time[seen])
    unused &= (read_time >= x_range[0]) & (read_time <= x_range[1])
    shown = [series.value, middle, read_value[changed]]
    shown += [edge for mark in ahead for edge in (mark.y, mark.upper) if edge is not None]
    # A reading that went unused can be a wild one, and must not set the scale.
    recoveries = [(hour, hour + well.spec.recovery) for hour in series.events]
    for part in (later, *((read_time > a) & (read_time <= b) for a, b in recoveries)):
        shown += (
            [np.quantile(read_value[part], [0.02, 0.98], method="nearest")] if part.any() else []
        )
    y_range = c.limits(*shown, margin=0.06)

    marks = []
    if changed.any():
        marks.append(c.points(read_time[changed], read_value[changed], c.SKY, "as read"))
    marks.append(c.points(series.time, series.value, c.GREY, "readings"))
    if unused.any():
        marks.append(c.points(read_time[unused], read_value[unused], _UNUSED, "not fitted"))
    marks += [c.line(series.time, fitted, c.GREEN, "one step ahead", 1.0), *ahead]
    if well.grows:
        marks += [c.band(time, low, high, c.BLUE), c.line(time, middle, c.BLUE, "trend, 90% band")]
    if row["has_tau"]:
        marks += [
            c.band([row["tau_lo"], row["tau_hi"]], *y_range, c.VERMILLION, opacity=0.12),
            c.line([row["tau"]] * 2, y_range, c.VERMILLION, "tau, 90% interval", 1.2),
        ]
    if events := [hour for hour in well.events if x_range[0] <= hour <= x_range[1]]:
        marks.append(c.events(events, y_range))
    marks += _landmark_marks(row, time, middle)
    title = "Readings and fit"
    if well.still_grows:
        title += f": tau is later than {row['tau_lo']:.4g} h"
    return Chart(title, TIME, well.label, marks, x_range, y_range)


def _equilibrium_chart(well: FittedWell, x_range: c.Limits, forecast: xr.DataArray | None) -> Chart:
    """On the whole curve's scale, the fluctuations that d describes are often too small to see."""
    time, value, fitted = (
        values[well.start :]
        for values in (well.series.time, well.series.value, well.curves["fitted"])
    )
    marks = [c.points(time, value, c.GREY), c.line(time[1:], fitted[1:], c.GREEN, size=1.0)]
    marks += [replace(mark, label="") for mark in _forecast_marks(forecast)]
    return Chart("The equilibrium, magnified", TIME, well.label, marks, x_range)


def _tau_chart(well: FittedWell, x_range: c.Limits) -> Chart:
    time, probability = well.series.time, well.tau_probability
    shown = probability > 1e-3 * probability.max()
    candidates = [well.verdict["first_candidate"], well.verdict["last_candidate"]]
    marks = [
        c.band(candidates, 0, 1, c.PALE, "candidate range", 0.2),
        c.segments(time[shown], time[shown], 0, probability[shown], c.VERMILLION, size=2.0),
    ]
    return Chart(
        "Probability of tau", TIME, "probability", marks, x_range, (0, 1.08 * probability.max())
    )


def detail_charts(
    well: FittedWell, x_range: c.Limits, forecast: xr.DataArray | None = None
) -> list[Chart]:
    """What stands under the `fit_chart`, on its hours, as far as the well has it."""
    charts = []
    if well.grows and not well.still_grows:
        charts.append(_equilibrium_chart(well, x_range, forecast))
    if well.gives("tau"):
        charts.append(_tau_chart(well, x_range))
    return charts


def d_charts(well: FittedWell) -> list[Chart]:
    """One, or none for a well that gives no d."""
    if not well.gives("d"):
        return []
    return [c.histogram(well.draws["d"], "Posterior of d", LABELS["d"])]


def residual_charts(well: FittedWell) -> list[Chart]:
    charts = []
    for regime, scores in zip(
        REGIME_COLOURS, np.split(well.curves["residual"], [well.start]), strict=True
    ):
        colour, seen = REGIME_COLOURS[regime], np.sort(scores[np.isfinite(scores)])
        if not seen.size or (regime == "equilibrium" and well.still_grows):
            continue
        expected = ndtri((np.arange(seen.size) + 0.5) / seen.size)
        # Evenly spaced in the normal score, which keeps the tails and thins the middle.
        kept = np.unique(
            np.searchsorted(expected, np.linspace(expected[0], expected[-1], _QUANTILES))
        )
        qq = [
            c.guide(expected[[0, -1]], expected[[0, -1]]),
            c.points(expected[kept], seen[kept], colour),
        ]
        lags = np.arange(1, min(20, max(scores.size // 3, 1)) + 1)
        bound = 1.96 / np.sqrt(seen.size)
        acf = [
            c.band([0.3, lags[-1] + 0.7], -bound, bound, c.PALE, opacity=0.35),
            c.segments(lags, lags, 0, autocorrelation(scores, lags.size), colour, size=3.0),
        ]
        charts += [
            Chart(f"Q-Q, {regime}", "normal quantile (sd)", "residual (sd)", qq),
            Chart(f"Autocorrelation, {regime}", "lag (readings)", "correlation", acf),
        ]
    return charts
