"""Posterior predictive checks of one well."""

import numpy as np

from t2cd_bayes.model.prepared.predictive import replicate
from t2cd_bayes.plots import chart as c
from t2cd_bayes.plots.chart import TIME, Chart
from t2cd_bayes.result.tree import FittedWell

_REPLICATES, _SHOWN, _CURVE_POINTS = 40, 6, 140


def predictive_charts(well: FittedWell) -> list[Chart]:
    series = well.series
    replicates = replicate(well.prepared, well.thinned(_REPLICATES), np.random.default_rng(0))
    slots = np.flatnonzero(series.observed)
    slots = slots[:: max(1, slots.size // _CURVE_POINTS)]
    curves = [
        c.line(series.time[slots], row[slots], c.SKY, "" if i else "simulated", 0.8)
        for i, row in enumerate(replicates[:: _REPLICATES // _SHOWN])
    ]
    curves.append(c.line(series.time[slots], series.value[slots], c.INK, "observed", 1.2))

    # How changes grow with the lag is what d describes. Late draws of tau still hold trend.
    start = int(np.searchsorted(series.time, np.quantile(well.draws["tau"], 0.95)))
    both = np.vstack([series.value, np.where(series.observed, replicates, np.nan)])[:, start:]
    lags = np.unique(np.geomspace(1, max(both.shape[1] // 4, 2), 12).astype(int))
    changes = [np.ma.masked_invalid(both[:, lag:] - both[:, :-lag]) for lag in lags]
    size = np.array([np.sqrt((change**2).mean(axis=1)).filled(np.nan) for change in changes]).T
    hours, known = lags * series.interval, np.isfinite(size[0])
    low, high = np.quantile(size[1:, known], [0.05, 0.95], axis=0) if known.any() else ([], [])
    memory = [
        c.band(hours[known], low, high, c.SKY, "simulated, 90%", 0.5),
        c.line(hours[known], size[0, known], c.INK, "observed"),
    ]
    return [
        Chart("Predictive: the curve", TIME, well.label, curves),
        Chart("Predictive: change after tau", "lag (h)", "root mean square change", memory),
    ]
