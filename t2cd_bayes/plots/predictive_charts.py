"""Posterior predictive checks of one well."""

import numpy as np

from t2cd_bayes.plots import chart as c
from t2cd_bayes.plots.chart import TIME, Chart
from t2cd_bayes.result.fitted_well import FittedWell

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

    known = np.isfinite(saved["change"])
    hours, (_, low, high) = saved["lag"][known], saved["simulated_change"][:, known]
    memory = [
        c.band(hours, low, high, c.SKY, "simulated, 90%", 0.5),
        c.line(hours, saved["change"][known], c.INK, "observed"),
    ]
    return [
        Chart("Predictive: the curve", TIME, well.label, curves),
        Chart("Predictive: change after tau", "lag (h)", "root mean square change", memory),
    ]
