"""Charts of the sampler's behaviour, and posterior predictive checks."""

import numpy as np
from arviz_stats.base import array_stats

from t2cd_bayes.model.predictive import replicate
from t2cd_bayes.plots import chart as c
from t2cd_bayes.plots.chart import Chart
from t2cd_bayes.plots.wells import TIME, D
from t2cd_bayes.result.tree import FittedWell

_CHAIN_COLOURS = (c.BLUE, c.ORANGE, c.GREEN, c.PINK)
_TRACE_POINTS, _REPLICATES, _SHOWN, _CURVE_POINTS = 100, 40, 6, 140


def _by_chain(x: np.ndarray, rows: np.ndarray, size: float) -> list[c.Mark]:
    return [
        c.line(x, row, _CHAIN_COLOURS[i % 4], size=size, opacity=0.8) for i, row in enumerate(rows)
    ]


def trace_chart(draws: np.ndarray, name: str, label: str) -> Chart:
    """``draws`` is over (chain, draw)."""
    shown = np.arange(0, draws.shape[1], max(1, draws.shape[1] // _TRACE_POINTS))
    return Chart(f"Trace of {name}", "draw", label, _by_chain(shown, draws[:, shown], 0.8))


def rank_chart(draws: np.ndarray, name: str) -> Chart:
    """Each chain's distribution function less the pooled one's, which also suits tied draws."""
    cuts = np.unique(np.quantile(draws, np.linspace(0, 1, 41), method="inverted_cdf"))
    below = (draws[..., None] <= cuts).mean(axis=1)
    below = np.pad(below, ((0, 0), (1, 0)))
    levels = below.mean(axis=0)
    chains, count = draws.shape
    bound = 3 * np.sqrt(levels * (1 - levels) / count * (1 - 1 / chains))
    marks = [
        c.band(levels, -bound, bound, c.PALE, opacity=0.35),
        *_by_chain(levels, below - levels, 1.2),
    ]
    return Chart(f"Ranks of {name}", "fractional rank", "ECDF difference", marks)


def energy_chart(energy: np.ndarray) -> Chart:
    parts = {"marginal": energy - energy.mean(), "transition": np.diff(energy, axis=1)}
    edges = np.linspace(*c.limits(*parts.values(), margin=0), 31)
    marks = [
        c.bars(edges, np.histogram(values, edges, density=True)[0], colour, name, 0.55)
        for (name, values), colour in zip(parts.items(), (c.BLUE, c.ORANGE), strict=True)
    ]
    worst = float(np.min(array_stats.bfmi(energy)))
    return Chart(f"Energy (least BFMI {worst:.2f})", "energy (nats)", "density", marks)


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


def diagnostic_charts(well: FittedWell) -> list[Chart]:
    tau, d, energy = (
        x.reshape(well.spec.chains, -1)
        for x in (well.draws["tau"], well.draws["d"], well.stats["energy"])
    )
    return [
        trace_chart(tau, "tau", "tau (h)"),
        rank_chart(tau, "tau"),
        trace_chart(d, "d", D),
        rank_chart(d, "d"),
        energy_chart(energy),
        *predictive_charts(well),
    ]
