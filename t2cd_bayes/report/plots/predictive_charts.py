"""Posterior predictive checks of one well."""

import numpy as np
from matplotlib.ticker import LogLocator

from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots.chart import TIME, Chart
from t2cd_bayes.results.fitted_well import FittedWell

_CURVE_POINTS = 140


def predictive_charts(well: FittedWell) -> list[Chart]:
    series, saved = well.series, well.curves
    slots = np.flatnonzero(series.observed)
    slots = slots[:: max(1, slots.size // _CURVE_POINTS)]
    curves = [
        c.line(series.time[slots], row[slots], c.SKY, "" if i else "simulated", 0.8)
        for i, row in enumerate(saved["simulated"])
    ]
    curves.append(c.line(series.time[slots], series.value[slots], c.INK, "observed", 1.2))
    whole = Chart("Predictive: the curve", TIME, well.label, curves)
    if well.still_grows:
        return [whole]

    known = np.isfinite(saved["change"])
    hours, (_, low, high) = saved["lag"][known], saved["simulated_change"][:, known]
    memory = [
        c.band(hours, low, high, c.SKY, "simulated, 90%", 0.5),
        c.line(hours, saved["change"][known], c.INK, "observed"),
    ]
    return [
        whole,
        Chart("Predictive: change when settled", "lag (h)", "root mean square change", memory),
    ]


def spectrum_charts(well: FittedWell) -> list[Chart]:
    """One, or none for a well that still grows.

    On these axes long memory is a straight line, whose slope is twice d. A bend lifts the slow end
    above that line, and the instrument's noise the fast end.
    """
    if well.still_grows:
        return []
    known = np.isfinite(well.curves["period"])
    names = ("period", "power", "simulated_power", "cells_power")
    with np.errstate(divide="ignore"):
        period, power, simulated, cells = (np.log10(well.curves[x][..., known]) for x in names)
    marks = [
        c.band(period, simulated[1], simulated[2], c.SKY, "model, 90%", 0.5),
        c.points(period, power, c.INK, "readings", 5.0),
    ]
    if well.gives("d"):
        marks.append(c.guide(period, cells, c.GREEN, "d alone"))
    if sd := well.series.instrument_sd:
        marks.append(
            c.guide(period, np.full(period.size, 2 * np.log10(sd)), c.ORANGE, "instrument")
        )
    hours = np.asarray(LogLocator(subs=(1, 3)).tick_values(*10 ** np.array(c.limits(period))))
    ticks = [(float(np.log10(x)), f"{x:g}") for x in hours]
    labels = "Spectrum of the equilibrium", "period (h, log scale)", "log10 of power"
    return [Chart(*labels, marks, c.limits(period), x_ticks=ticks)]
