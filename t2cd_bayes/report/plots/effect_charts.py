"""Charts of the formulas' effects, and of d and tau against the layout's numeric columns."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import LogLocator

from t2cd_bayes.plate import layout_table
from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots.chart import LABELS, Chart
from t2cd_bayes.report.plots.group_charts import unpooled, well_colours
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tables import LEVELS
from t2cd_bayes.results.tree import formulas_of, group, pooling_of

# Positive values that span this ratio, as a dilution series does, get a logarithmic axis.
_LOG_RATIO = 15


def term_charts(tree: xr.DataTree) -> list[Chart]:
    """One chart for each identified term, since each has its own unit."""
    posterior, charts = group(tree, "posterior"), []
    unsettled = pooling_of(tree)["unsettled"]
    for name in ("tau", "d"):
        if f"{name}_effect" not in posterior:
            continue
        for column, term in enumerate(posterior[f"{name}_term"].values):
            draws = posterior[f"{name}_effect"].values[..., column].ravel()
            if term not in ("Intercept", *unsettled.get(name, ())) and np.isfinite(draws).all():
                chart = c.histogram(draws, f"{name}: {term}", f"effect on {LABELS[name]}")
                zero = c.guide([0, 0], chart.y_limits, c.INK, "no effect")
                charts.append(replace(chart, marks=[*chart.marks, zero]))
    return charts


@dataclass(frozen=True)
class Axis:
    label: str
    places: pd.Series
    ticks: list[tuple[float, str]]


def column_axis(name: str, values: pd.Series) -> Axis:
    """On a logarithmic axis, a zero stands apart at the left."""
    positive = values[values > 0]
    if values.min() < 0 or positive.nunique() < 3 or positive.max() < _LOG_RATIO * positive.min():
        return Axis(name, values, [])
    low, high = positive.min(), positive.max()
    zero = np.log10(low) - 0.25 * np.log10(high / low)
    steps = (1, 2, 5) if high < 300 * low else (1,)
    marked = np.asarray(LogLocator(subs=steps, numticks=12).tick_values(low, high))
    ticks = [(np.log10(x), f"{x:g}") for x in marked if low / 1.1 <= x <= 1.1 * high]
    ticks += [(zero, "0")] if (values == 0).any() else []
    return Axis(f"{name} (log scale)", np.log10(values.where(values > 0)).fillna(zero), ticks)


def _formula_marks(tree: xr.DataTree, name: str, column: str, x: pd.Series) -> list[c.Mark]:
    """The formula's mean at the wells' values: one line for each setting of its other columns."""
    table = layout_table(group(tree, "plate")).loc[x.index]
    effects = group(tree, "posterior")[f"{name}_effect"].values
    design = group(tree, "design")[f"{name}_matrix"].sel(well=x.index.to_numpy(str)).values
    middle, low, high = np.quantile(effects @ design.T, LEVELS, axis=(0, 1))
    means = pd.DataFrame({"x": x, "middle": middle, "low": low, "high": high}).sort_values("x")
    others = [entry for entry in formulas_of(tree)[name]["columns"] if entry != column]
    lines = list(
        means.groupby([table[entry] for entry in others] or np.zeros(len(x)), observed=True)
    )
    marks = []
    for (_, entry), colour in zip(lines, c.colours(len(lines)), strict=True):
        entry = entry.drop_duplicates("x")
        cells = table.loc[entry.index[0], others].items()
        label = ", ".join(
            f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v}" for k, v in cells
        )
        label = (label or "formula, with its 90% band") if len(lines) <= c.MOST_KEYS else ""
        marks += [
            c.band(entry["x"], entry["low"], entry["high"], colour, opacity=0.15),
            c.line(entry["x"], entry["middle"], colour, label, 2.0),
            c.points(entry["x"], entry["middle"], colour, size=5.0),
        ]
    return marks


def _group_marks(tree: xr.DataTree, name: str, x: pd.Series, labels: pd.Series) -> list[c.Mark]:
    """The means of the groups whose wells share one value of the column."""
    places = x.groupby(labels).agg(["first", "nunique"])
    at = places.loc[places["nunique"] == 1, "first"]
    if at.empty:
        return []
    means = stored_table(tree, "groups").set_index("group").loc[at.index]
    low, high = means[f"{name}_lo"], means[f"{name}_hi"]
    return [
        c.segments(at, at, low, high, c.BLUE, "pooled mean, 90% interval", 2.5),
        c.points(at, means[name], c.BLUE, size=8.0),
    ]


def column_charts(tree: xr.DataTree, wells: pd.DataFrame) -> list[Chart]:
    """tau and d against each numeric column that a formula or the grouping uses."""
    layout, pooling = layout_table(group(tree, "plate")), pooling_of(tree)
    formulas = formulas_of(tree)
    used = [column for formula in formulas.values() for column in formula["columns"]]
    wells, charts = wells[wells["pooled_in"] != ""].set_index("well"), []
    for column in dict.fromkeys([*used, *pooling["group_by"]]):
        values = layout.loc[wells.index, column]
        if not pd.api.types.is_numeric_dtype(values) or values.nunique() < 2:
            continue
        axis = column_axis(column, values)
        x = axis.places
        # Replicates stand side by side, so that their intervals can be told apart.
        replicate = x.groupby(x).cumcount()
        beside = x + 0.006 * np.ptp(x) * (replicate % 6 + 1.5) * (x.duplicated(keep=False))
        for name in ("tau", "d"):
            middle, low, high = unpooled(wells, name)
            if middle.isna().all():
                continue
            marks = [c.segments(beside, beside, low, high, c.PALE, size=1.0)]
            marks += [
                c.points(beside[chosen], middle[chosen], colour, label, 4.5)
                for chosen, colour, label in well_colours(wells, name)
            ]
            if "Intercept" in pooling["unsettled"].get(name, ()):
                pass
            elif name in formulas and column in formulas[name]["columns"]:
                marks += _formula_marks(tree, name, column, x)
            else:
                marks += _group_marks(tree, name, x, wells["pooled_in"])
            titles = f"{name} against {column}", axis.label, LABELS[name]
            charts.append(Chart(*titles, marks, x_ticks=axis.ticks))
    return charts
