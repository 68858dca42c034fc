"""Charts of one well: its fit, its posteriors and its residuals."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from t2cd_bayes.model.residuals import autocorrelation
from t2cd_bayes.plots import chart as c
from t2cd_bayes.plots.chart import Chart
from t2cd_bayes.result.tree import FittedWell

TIME, D = "time (h)", "d (no unit)"
REGIME_COLOURS = {"trend": c.BLUE, "equilibrium": c.GREEN}
_BAND_DRAWS, _BAND_POINTS, _QUANTILES = 400, 200, 150


def _trend_band(well: FittedWell) -> tuple[np.ndarray, np.ndarray]:
    """At each time, the quantiles of the trend among the draws in which it is still running."""
    draws = well.thinned(_BAND_DRAWS)
    last = min(
        well.residuals.tau_slot,
        int(np.searchsorted(well.series.time, np.quantile(draws["tau"], 0.8))),
    )
    slots = np.unique(np.linspace(0, last - 1, _BAND_POINTS).astype(int))
    time = well.series.time[slots]
    running = time < draws["tau"][:, None]
    curves = np.where(running, well.prepared.growth.curves(draws)[:, slots], np.inf)
    ranks = (np.array([[0.05], [0.5], [0.95]]) * (running.sum(axis=0) - 1)).round().astype(int)
    band = np.take_along_axis(np.sort(curves, axis=0), ranks, axis=0)
    for hour in well.series.events:
        band[:, (time > hour) & (time <= hour + well.spec.recovery)] = np.nan
    return time, band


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


def fit_chart(well: FittedWell, forecast: xr.DataArray | None = None) -> Chart:
    series, slot = well.series, well.residuals.tau_slot
    time, (low, middle, high) = _trend_band(well)
    read_time, read_value = well.readings
    unused = ~np.isin(read_time, series.time[series.observed]) & np.isfinite(read_time)
    # A reading that went unused can be a wild one, and must not set the scale.
    shown = [series.value, middle]
    marks = [
        c.points(series.time, series.value, c.GREY, "readings"),
        c.band(time, low, high, c.BLUE),
        # The first predictions come from the prior alone.
        c.line(series.time[4:slot], well.residuals.fitted[4:slot], c.GREEN, size=1.0),
        c.line(time, middle, c.BLUE, "trend, with its 90% band"),
        c.line(
            series.time[slot:],
            well.residuals.fitted[slot:],
            c.GREEN,
            "one step ahead",
            1.0,
        ),
    ]
    # What follows an event is not fitted, but shows what the equilibrium was cut off from.
    later = (read_time > series.time[-1]) & series.interrupted
    shown += [np.quantile(read_value[later], [0.02, 0.98])] if later.any() else []
    ahead_hours = np.zeros(0) if forecast is None else forecast["time"].values
    x_range = c.limits(series.time, read_time[later], ahead_hours, margin=0.01)
    if (unused & (read_time >= x_range[0]) & (read_time <= x_range[1])).any():
        marks.insert(0, c.points(read_time[unused], read_value[unused], c.PINK, "not used"))
    ahead = _forecast_marks(forecast)
    marks += ahead
    shown += [edge for mark in ahead for edge in (mark.y, mark.upper) if edge is not None]
    y_range = c.limits(*shown, margin=0.06)
    interval = np.quantile(well.draws["tau"], [0.05, 0.95], method="inverted_cdf")
    marks += [
        c.band(interval, *y_range, c.VERMILLION, opacity=0.12),
        c.guide([series.time[slot]] * 2, y_range, c.VERMILLION, "tau, with its 90% interval"),
    ]
    if events := [hour for hour in well.events if x_range[0] <= hour <= x_range[1]]:
        marks.append(c.segments(events, events, *y_range, c.INK, "event", 0.8))
    return Chart("Readings and fit", TIME, well.label, marks, x_range, y_range)


def equilibrium_chart(
    well: FittedWell, x_range: c.Limits, forecast: xr.DataArray | None = None
) -> Chart:
    """On the whole curve's scale, the fluctuations that d describes are often too small to see."""
    time, value, fitted = (
        values[well.residuals.tau_slot :]
        for values in (well.series.time, well.series.value, well.residuals.fitted)
    )
    marks = [c.points(time, value, c.GREY), c.line(time[1:], fitted[1:], c.GREEN, size=1.0)]
    marks += [replace(mark, label="") for mark in _forecast_marks(forecast)]
    return Chart("The equilibrium, magnified", TIME, well.label, marks, x_range)


def tau_chart(well: FittedWell, x_range: c.Limits) -> Chart:
    time, probability = well.series.time, well.tau_probability
    shown = probability > 1e-3 * probability.max()
    candidates = time[well.prepared.candidates.slot]
    marks = [
        c.band([candidates.min(), candidates.max()], 0, 1, c.PALE, "candidate range", 0.2),
        c.segments(time[shown], time[shown], 0, probability[shown], c.VERMILLION, size=2.0),
    ]
    return Chart(
        "Probability of tau", TIME, "probability", marks, x_range, (0, 1.08 * probability.max())
    )


def d_chart(well: FittedWell) -> Chart:
    d = well.draws["d"]
    heights, edges = np.histogram(d, 30, c.limits(d, margin=0), density=True)
    marks = [
        c.bars(edges, heights, c.SKY),
        c.line(
            np.quantile(d, [0.05, 0.95]), [0.03 * heights.max()] * 2, c.INK, "90% interval", 3.0
        ),
    ]
    return Chart("Posterior of d", D, "density", marks, y_range=(0, 1.25 * heights.max()))


def residual_charts(well: FittedWell) -> list[Chart]:
    charts = []
    for regime, scores in well.residuals.regimes.items():
        colour, seen = REGIME_COLOURS[regime], np.sort(scores[np.isfinite(scores)])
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
