"""Each method's errors against the true d and the true tau, as in the paper's figures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from t2cd_bayes.paper.study.scenarios import METHODS, SCENARIOS
from t2cd_bayes.paper.study.scores import with_errors

# Paul Tol's muted colours, which stay apart for colour-blind readers; markers repeat the cue.
COLOURS = "#CC6677 #332288 #999933 #000000 #88CCEE #DDCC77 #117733 #777777 #AA4499 #44AA99"
STYLES: dict[str, dict] = {
    method: {"color": colour, "marker": marker}
    for method, colour, marker in zip(METHODS, COLOURS.split(), "osx+v^D>PX", strict=True)
}
TRUTHS = {"true_d": "True d", "true_tau": "True tau (h)"}
TICKS = {"tau_error": (1, 3, 10, 30), "d_error": (0.05, 0.2, 0.5, 1)}
ERRORS = {"tau_error": "Estimated less true tau (h)", "d_error": "Estimated less true d"}


def _quartiles(axes: Axes, errors: pd.DataFrame, truth: str, error: str) -> None:
    levels = np.unique(errors[truth])
    gap = np.diff(levels).min() if levels.size > 1 else 1.0
    methods = errors.groupby("method", sort=False)
    for place, (method, part) in enumerate(methods):
        quartiles = part.groupby(truth)[error].quantile(np.array([0.25, 0.5, 0.75])).unstack()
        low, median, high = quartiles.to_numpy().T
        x = quartiles.index + 0.7 * gap * ((place + 0.5) / methods.ngroups - 0.5)
        bars = [median - low, high - median]
        axes.errorbar(x, median, bars, ls="", ms=4, lw=1, label=method, **STYLES[str(method)])
    axes.axhline(0, color="0.7", lw=0.8, zorder=0)
    axes.set_xticks(levels, [f"{x:.0f}" if truth == "true_tau" else f"{x:g}" for x in levels])


def error_figure(results: pd.DataFrame, scenario: str) -> Figure:
    pool = "shared" if SCENARIOS[scenario].shared_taus else "none"
    errors = with_errors(results[(results["scenario"] == scenario) & (results["pool"] == pool)])
    figure = Figure(figsize=(12, 7), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", sharey="row")
    for row, (error, y_label) in zip(grid, ERRORS.items(), strict=True):
        # ECP's errors are tens of times the others', which a linear scale would flatten.
        row[0].set_yscale("asinh", linear_width=TICKS[error][0])
        row[0].set_yticks([0, *TICKS[error], *np.negative(TICKS[error])])
        row[0].yaxis.set_major_formatter("{x:g}")
        row[0].tick_params(which="minor", left=False)
        row[0].set_ylabel(f"{y_label}, asinh scale")
        for axes, truth in zip(row, TRUTHS, strict=True):
            _quartiles(axes, errors, truth, error)
    for axes, x_label in zip(grid[1], TRUTHS.values(), strict=True):
        axes.set_xlabel(x_label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(f"{SCENARIOS[scenario].title}: median and quartiles over simulated series")
    return figure


def pooling_figure(results: pd.DataFrame) -> Figure:
    """Absolute errors in d with and without sharing it, a panel for each method."""
    errors = with_errors(results[results["scenario"] == "multivariate"])
    methods = errors.assign(size=errors["d_error"].abs()).groupby("method", sort=False)
    columns = min(methods.ngroups, 3)
    rows = -(-methods.ngroups // columns)
    figure = Figure(figsize=(3 + 3 * columns, 1 + 2.2 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    looks = {"none": ("Each series alone", "o--C1"), "shared": ("Shared by three", "s-C0")}
    for axes, (method, part) in zip(grid, methods, strict=False):
        for pool, (label, style) in looks.items():
            means = part[part["pool"] == pool].groupby("true_d")["size"].mean()
            axes.plot(means.index, means, style, ms=4, label=label)
        axes.set(title=str(method), yscale="log")
        axes.yaxis.set_major_formatter("{x:g}")
    for axes in grid[methods.ngroups :]:
        axes.remove()
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center")
    figure.supxlabel("True d")
    figure.supylabel("Mean absolute error in d")
    figure.suptitle("Pooling simulated series")
    return figure
