"""Charts of the response: every group as measured, each against the control, and the doses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plots import chart as c
from t2cd_bayes.plots.chart import Chart
from t2cd_bayes.plots.effect_charts import column_axis
from t2cd_bayes.result.tables import LEVELS
from t2cd_bayes.result.tree import group
from t2cd_bayes.treatment.curves import measured
from t2cd_bayes.treatment.doses import DoseCurve, hill
from t2cd_bayes.treatment.saved import comparison_of

_HOURS = "hours after the treatment"
_MOST_NAMED = 5


def display_unit(tree: xr.DataTree) -> tuple[float, str]:
    """What to multiply a difference by for people to read, and the unit that it then has."""
    if group(tree, "aligned").attrs["relative"]:
        return 100.0, "% of baseline"
    return 1.0, group(tree, "observed_data").attrs.get("unit") or "file units"


def by_effect(summary: pd.DataFrame) -> pd.DataFrame:
    """The clear groups first, and the largest peak first among those."""
    return summary.iloc[np.lexsort((-summary["peak"].abs(), ~summary["clear"]))]


def experiment_colours(tree: xr.DataTree) -> dict[str, str]:
    names = group(tree, "aligned")["experiment"].values.tolist()
    few = [c.ORANGE, c.GREEN, c.PINK, c.VERMILLION]
    return dict(
        zip(names, few if len(names) <= len(few) else c.colours(max(len(names), 6)), strict=False)
    )


def overview_chart(tree: xr.DataTree, summary: pd.DataFrame) -> Chart:
    """Every group's change from its baseline, with the control and the largest effects named."""
    (scale, unit), control = display_unit(tree), comparison_of(tree).control
    cells = measured(tree)
    # Experiments differ in their groups, so each one's own course is taken out.
    means = (
        cells.sub(cells.loc[control], level=1).groupby(level=0).mean() + cells.loc[control].mean()
    )
    means, hours = scale * means, cells.columns.to_numpy(float)
    order = by_effect(summary)["group"].tolist()
    named, others, marks = order[:_MOST_NAMED], order[_MOST_NAMED:], []
    if others:
        x, y = np.tile([*hours, np.nan], len(others)), np.pad(means.loc[others], ((0, 0), (0, 1)))
        marks.append(c.line(x, y.ravel(), c.PALE, f"{len(others)} more", 1.0))
    for name, colour in zip([*named, control], [*c.colours(len(named)), c.INK], strict=True):
        marks.append(c.line(hours, means.loc[name], colour, c.shortened(name), 2.0))
    return Chart("Mean change from the baseline", _HOURS, unit, marks, (0, hours[-1]))


def group_charts(tree: xr.DataTree, curves: pd.DataFrame, summary: pd.DataFrame) -> list[Chart]:
    """One chart for each row of ``summary``, in the order of `by_effect`, on the same axes."""
    (scale, unit), control = display_unit(tree), comparison_of(tree).control
    cells, colours, charts = measured(tree), experiment_colours(tree), []
    shown = curves[curves["group"].isin(summary["group"])]
    differences = scale * cells.sub(cells.loc[control], level=1)
    y_range = c.limits(scale * shown[["difference_lo", "difference_hi"]].to_numpy(), [0])
    x_range, events = (0, cells.columns[-1]), group(tree, "aligned")["later_events"].values
    for row in by_effect(summary).itertuples():
        curve, colour = shown[shown["group"] == row.group], c.BLUE if row.clear else c.GREY
        marks = [
            c.band(
                curve["hours"],
                scale * curve["difference_lo"],
                scale * curve["difference_hi"],
                colour,
            ),
            c.line(x_range, [0, 0], c.INK, size=0.8),
            *([replace(c.events(events, y_range), label="", opacity=0.4)] if events.size else []),
            c.line(curve["hours"], scale * curve["difference"], colour, size=2.4),
        ]
        marks += [
            c.line(cells.columns, mean, colours[name], size=1.0)
            for name, mean in differences.loc[row.group].iterrows()
        ]
        charts.append(Chart(row.group, _HOURS, unit, marks, x_range, y_range))
    return charts


def dose_charts(tree: xr.DataTree, curves: list[DoseCurve]) -> list[Chart]:
    (scale, unit), charts = display_unit(tree), []
    intervals = [scale * np.quantile(curve.differences, LEVELS, axis=0) for curve in curves]
    for curve, (middle, low, high) in zip(curves, intervals, strict=True):
        axis = column_axis(str(comparison_of(tree).dose), pd.Series(curve.dose))
        x = axis.places.to_numpy()
        marks = [c.line(c.limits(x), [0, 0], c.INK, size=0.8)]
        if curve.draws:
            dose = np.geomspace(curve.dose[curve.dose > 0][0], curve.dose[-1], 60)
            place = np.log10 if axis.ticks else np.asarray
            fitted = curve.draws["max_effect"][:, None] * hill(
                dose, curve.draws["ec50"], curve.draws["slope"]
            )
            line, *band = scale * np.quantile(fitted, LEVELS, axis=0)
            ec50, half = (
                place(np.quantile(curve.draws["ec50"], LEVELS)),
                scale * np.median(curve.draws["max_effect"]) / 2,
            )
            marks += [
                c.band(place(dose), band[0], band[1], c.BLUE),
                c.line(place(dose), line, c.BLUE, "Hill curve", 2.0),
                c.line(ec50[1:], [half, half], c.VERMILLION, size=2.0),
                c.symbols(ec50[0], half, "◆", c.VERMILLION, "EC50"),
            ]
        marks += [c.segments(x, x, low, high, c.INK, size=1.0), c.points(x, middle, c.INK, size=6)]
        title = f"{curve.series} after {curve.hours:.3g} h" + ": no EC50" * bool(curve.note)
        y_range = c.limits(*intervals, [0])
        charts.append(
            Chart(title, axis.label, unit, marks, c.limits(x), y_range, x_ticks=axis.ticks)
        )
    return charts
