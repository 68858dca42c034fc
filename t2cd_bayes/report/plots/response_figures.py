"""The response's charts as Matplotlib figures."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import find_names, folded, listed
from t2cd_bayes.priors import number
from t2cd_bayes.report.plots import response_charts
from t2cd_bayes.report.plots.chart import shortened
from t2cd_bayes.report.plots.drawing import STYLE, draw, grid, new_figure
from t2cd_bayes.results.tree import group
from t2cd_bayes.support.files import atomic
from t2cd_bayes.treatment.comparison import comparison_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("svg", "pdf", "png")
# Text stays text, which a drawing program can edit.
_EDITABLE = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "t2cd_bayes"}
# In inches, at the legend's size.
_LETTER, _KEY, _ROW = 0.052, 0.4, 0.125


def _chosen(typed: str | Sequence[str] | None, known: list[str]) -> list[str] | None:
    if typed is None:
        return None
    found = find_names(typed, known, (str, folded))
    unknown = [name for name, meant in found.items() if meant is None] if found else [""]
    if unknown:
        raise InputError(
            f"There is no response of {unknown[0]!r}. The groups are {listed(known, 30)}."
        )
    return list(dict.fromkeys(filter(None, found.values())))


def _checked_hours(hours: Sequence[float], time: np.ndarray) -> tuple[float, float]:
    if np.shape(hours) != (2,):
        raise InputError(f"The hours to show are a first and a last, and not {hours!r}.")
    first, last = (number(hour, "An hour to show") for hour in hours)
    if ((first <= time) & (time <= last)).sum() < 2:
        raise InputError(
            f"There are too few readings to draw from {first:g} to {last:g} h. Hours count from "
            f"the treatment, and the readings run from {time[0]:.3g} to {time[-1]:.3g} h."
        )
    return first, last


def overlay_figure(
    tree: xr.DataTree,
    groups: str | Sequence[str] | None,
    path: str | Path | None,
    width: float,
    hours: Sequence[float] | None,
) -> "Figure":
    form = "" if path is None else Path(path).suffix.lower().removeprefix(".")
    if path is not None and form not in _FORMATS:
        raise InputError(f"A figure's file must end in .svg, .pdf or .png, and {path} does not.")
    if not 2 <= number(width, "The width") <= 30:
        raise InputError(f"The width is in inches, from 2 to 30, and cannot be {width:g}.")
    aligned = group(tree, "aligned")
    names = _chosen(groups, aligned["any_group"].values.tolist())
    span = None if hours is None else _checked_hours(hours, aligned["time"].values)
    chart = response_charts.overlay_chart(tree, names, span)
    labels = [mark.label for mark in chart.marks if mark.label]
    columns = max(1, min(4, int(width / (_KEY + _LETTER * max(map(len, labels))))))
    # A name such as "none / yes" means nothing without the layout's columns.
    parts = comparison_of(tree).columns
    heading = shortened(" / ".join(parts)) if len(parts) > 1 else ""
    height = 0.68 * width + _ROW * (-(-len(labels) // columns) + bool(heading)) + 0.15
    with new_figure(width, height, font_size=8) as figure:
        thin = [replace(mark, size=0.7 * mark.size) for mark in chart.marks]
        keys = draw(figure.add_subplot(), replace(chart, marks=thin), legend=False)
        figure.axes[0].set_title(chart.title, loc="left", fontsize=8)
        figure.legend(
            *zip(*keys, strict=True),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=6.5,
            title=heading,
            title_fontproperties={"size": 6.5, "weight": "bold"},
            columnspacing=1.0,
            labelspacing=0.3,
        )
    if path is not None:
        with mpl.rc_context(STYLE | _EDITABLE), atomic(path) as scratch:
            figure.savefig(scratch, format=form, dpi=600)
    return figure


def panels_figure(tree: xr.DataTree, groups: str | Sequence[str] | None, wells: bool) -> "Figure":
    names = _chosen(groups or None, group(tree, "posterior")["group"].values.tolist())
    charts = response_charts.group_charts(tree, names, wells)
    title = "Each group less its control. Thin black lines are the wells' plain means"
    columns = min(len(charts), 3 if len(charts) < 10 else 5)
    return grid(charts, columns, (max(3.0, 6.5 / columns), 2.4 if columns > 2 else 3.2), title)


def dose_figure(tree: xr.DataTree) -> "Figure":
    if not (charts := response_charts.dose_charts(tree)):
        raise InputError("This response has no doses. Name their column with dose=.")
    return grid(charts, min(3, len(charts)), (4.2, 3.2))
