"""Charts as Matplotlib figures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plots import diagnostics, groups, maps, wells
from t2cd_bayes.plots.chart import Chart
from t2cd_bayes.result import tables
from t2cd_bayes.result.tree import FittedWell, group

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLE: Any = {
    # Users' names can hold dollar signs, and must stay text.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}


@contextmanager
def _new_figure(width: float, height: float, title: str = "") -> Iterator["Figure"]:
    import matplotlib.pyplot as plt

    with mpl.rc_context(_STYLE):
        figure = plt.figure(figsize=(width, height), layout="constrained")
        if title:
            figure.suptitle(title, fontweight="bold")
        yield figure

    def show_once() -> None:
        """A notebook would show a returned figure twice: as a result, and as an open figure."""
        import IPython.display

        del figure._ipython_display_  # type: ignore[attr-defined]
        IPython.display.display(figure)
        plt.close(figure)

    if "inline" in mpl.get_backend():
        figure._ipython_display_ = show_once  # type: ignore[attr-defined]


def _draw(axes: "Axes", chart: Chart) -> None:
    for mark in chart.marks:
        style: Any = {"color": mark.colour, "alpha": mark.opacity, "label": mark.label or None}
        if mark.upper is not None:
            axes.fill_between(mark.x, mark.y, mark.upper, linewidth=0, **style)
        elif mark.kind == "points":
            axes.plot(mark.x, mark.y, "o", markersize=0.8 * mark.size, markeredgewidth=0, **style)
        else:
            dashes = "--" if mark.dashed else "-"
            axes.plot(mark.x, mark.y, dashes, linewidth=mark.size, solid_capstyle="butt", **style)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label, xlim=chart.x_limits, ylim=chart.y_limits)
    axes.set_title(chart.title, loc="left", fontsize=10)
    if chart.categories:
        axes.set_yticks(-np.arange(len(chart.categories)), chart.row_names, parse_math=False)
    if any(mark.label for mark in chart.marks):
        below: Any = (
            {"loc": "upper right", "bbox_to_anchor": (1, 1), "ncols": 2} if chart.categories else {}
        )
        axes.legend(fontsize=8, framealpha=0.7, edgecolor="none", **below)
        if chart.categories:
            axes.set_ylim(top=1.1)


def _grid(
    charts: Sequence[Chart], columns: int, size: tuple[float, float], title: str = ""
) -> "Figure":
    rows = -(-len(charts) // columns)
    heights = [size[1] + 0.28 * len(chart.categories) for chart in charts[::columns]]
    with _new_figure(columns * size[0], sum(heights), title) as figure:
        cells = figure.add_gridspec(rows, columns, height_ratios=heights)
        for index, chart in enumerate(charts):
            _draw(figure.add_subplot(cells[divmod(index, columns)]), chart)
    return figure


def well_figure(well: FittedWell, forecast: xr.DataArray | None) -> "Figure":
    fit = wells.fit_chart(well, forecast)
    charts = {
        "F": fit,
        "T": wells.tau_chart(well, fit.x_limits),
        "D": wells.d_chart(well),
        "E": wells.equilibrium_chart(well, fit.x_limits, forecast),
    }
    with _new_figure(10, 6.5, f"Well {well.name}") as figure:
        panels = figure.subplot_mosaic("FD\nED\nTD", width_ratios=(3, 1), height_ratios=(5, 3, 2))
        for key, chart in charts.items():
            _draw(panels[key], chart)
    return figure


def check_figure(well: FittedWell) -> "Figure":
    return _grid(wells.residual_charts(well), 4, (2.8, 2.9), f"Well {well.name}")


def diagnostic_figure(well: FittedWell) -> "Figure":
    return _grid(diagnostics.diagnostic_charts(well), 4, (3.0, 2.8), f"Well {well.name}")


def group_figure(tree: xr.DataTree) -> "Figure":
    table = tables.groups_table(tree)
    if not table["n_wells"].any():
        raise InputError("No wells are pooled in this fit. Use fit.pool(group_by=...).")
    charts = groups.group_charts(tables.summary_table(tree), table)
    if len(contrasts := tables.contrasts_table(tree)):
        charts += groups.contrast_charts(contrasts)
    return _grid(charts, 2, (5.5, 1.9))


def mle_figure(tree: xr.DataTree) -> "Figure":
    if "mle" not in tree.children:
        raise InputError('This fit has no MLE. Fit with mle="step" or mle="sigmoid".')
    return _grid(groups.mle_charts(tables.summary_table(tree)), 2, (4.5, 4.2))


def map_figure(tree: xr.DataTree, column: str) -> "Figure":
    from matplotlib.cm import ScalarMappable
    from matplotlib.patches import Circle, Patch

    cells, scale = maps.colour_cells(tables.summary_table(tree), column)
    grids = maps.find_grids(group(tree, "observed_data"))
    heights = [0.5 * len(grid.rows) + 0.8 for grid in grids]
    width = 0.5 * max(len(grid.columns) for grid in grids) + 2
    with _new_figure(width, max(sum(heights), 2), maps.TITLES[column]) as figure:
        panels = figure.subplots(len(grids), squeeze=False, height_ratios=heights)[:, 0]
        for axes, grid in zip(panels, grids, strict=True):
            for (y, x), row in grid.places.items():
                axes.add_patch(Circle((x, y), 0.46, color=cells[row].colour))
                axes.text(
                    x, y, cells[row].text, color=cells[row].ink, ha="center", va="center", size=8
                )
            axes.set_xticks(range(len(grid.columns)), grid.columns)
            axes.set_yticks(range(len(grid.rows)), grid.rows)
            axes.set(xlim=(-0.5, len(grid.columns) - 0.5), ylim=(len(grid.rows) - 0.5, -0.5))
            axes.set(aspect="equal", frame_on=False, title=grid.title)
            axes.tick_params(length=0, labeltop=True, labelbottom=False)
        if scale is None:
            keys = [Patch(color=colour, label=name) for name, (colour, _) in maps.STATUS.items()]
            figure.legend(handles=keys, loc="outside right center", frameon=False)
        else:
            colours = ScalarMappable(scale, maps.COLOUR_MAP)
            figure.colorbar(colours, ax=panels, label=maps.TITLES[column], shrink=0.8)
    return figure
