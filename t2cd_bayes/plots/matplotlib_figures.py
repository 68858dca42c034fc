"""Charts as Matplotlib figures."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.plots import (
    arviz_panels,
    effect_charts,
    group_charts,
    plate_maps,
    response_charts,
    well_charts,
)
from t2cd_bayes.plots.chart import Chart, shortened
from t2cd_bayes.plots.mle_charts import mle_charts
from t2cd_bayes.plots.predictive_charts import predictive_charts
from t2cd_bayes.plots.sampler_runs import SamplerRun, well_runs
from t2cd_bayes.plots.well_table import well_table
from t2cd_bayes.result import comparisons
from t2cd_bayes.result.tree import FittedWell, group
from t2cd_bayes.treatment.doses import DoseCurve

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
_MARKERS = {"▲": "^", "◆": "D", "■": "s"}


@contextmanager
def _new_figure(
    width: float, height: float, title: str = "", engine: str = "constrained"
) -> Iterator["Figure"]:
    import matplotlib.pyplot as plt

    with mpl.rc_context(_STYLE):
        figure = plt.figure(figsize=(width, height), layout=engine)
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


def _add_legend(axes: "Axes", chart: Chart, handles: dict[str, Any]) -> None:
    """A long one goes between the title and the plot, where it hides nothing."""
    style: dict[str, Any] = {"fontsize": 8, "framealpha": 0.7, "edgecolor": "none"}
    if chart.categories or len(handles) > 4:
        columns = 3 if chart.categories else 6 if len(handles) > 8 else 4
        style |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
        style |= {"borderaxespad": 0, "columnspacing": 1.0, "handlelength": 1.4}
        axes.set_title(
            chart.title, loc="left", fontsize=10, pad=8 + 12 * -(-len(handles) // columns)
        )
    axes.legend(handles.values(), handles.keys(), **style)


def _draw(axes: "Axes", chart: Chart) -> None:
    handles: dict[str, Any] = {}
    for mark in chart.marks:
        style: Any = {"color": mark.colour, "alpha": mark.opacity}
        if mark.upper is not None:
            drawn: Any = axes.fill_between(mark.x, mark.y, mark.upper, linewidth=0, **style)
        elif mark.symbol:
            marker = _MARKERS[mark.symbol]
            (drawn,) = axes.plot(
                mark.x, mark.y, marker, markersize=0.7 * mark.size, mec="white", **style
            )
        elif mark.kind == "points":
            (drawn,) = axes.plot(
                mark.x, mark.y, "o", markersize=0.8 * mark.size, markeredgewidth=0, **style
            )
        else:
            dashes = "--" if mark.dashed else "-"
            (drawn,) = axes.plot(
                mark.x, mark.y, dashes, linewidth=mark.size, solid_capstyle="butt", **style
            )
        if mark.label:
            handles[mark.label] = drawn
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label, xlim=chart.x_limits, ylim=chart.y_limits)
    axes.set_title(chart.title, loc="left", fontsize=10)
    if chart.categories:
        axes.set_yticks(-np.arange(len(chart.categories)), chart.row_names, parse_math=False)
    if chart.x_ticks:
        axes.set_xticks(*zip(*chart.x_ticks, strict=True))
    if handles:
        _add_legend(axes, chart, handles)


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


def well_figure(tree: xr.DataTree, well: FittedWell, forecast: xr.DataArray | None) -> "Figure":
    row = well_table(tree).set_index("well").loc[well.name].to_dict()
    fit = well_charts.fit_chart(well, row, forecast)
    charts = {
        "F": fit,
        "T": well_charts.tau_chart(well, fit.x_limits),
        "D": well_charts.d_chart(well),
        "E": well_charts.equilibrium_chart(well, fit.x_limits, forecast),
    }
    with _new_figure(10, 6.5, f"Well {well.name}") as figure:
        panels = figure.subplot_mosaic("FD\nED\nTD", width_ratios=(3, 1), height_ratios=(5, 3, 2))
        for key, chart in charts.items():
            _draw(panels[key], chart)
    return figure


def check_figure(well: FittedWell) -> "Figure":
    return _grid(well_charts.residual_charts(well), 4, (2.8, 2.9), f"Well {well.name}")


def diagnostic_figure(tree: xr.DataTree, well: FittedWell) -> "Figure":
    run = well_runs(tree, well)[0]
    width, height = arviz_panels.figure_size(run)
    with _new_figure(width, height + 0.55, f"Well {well.name}", "none") as figure:
        figure.text(0.5, (height + 0.05) / (height + 0.55), run.note, ha="center")
        spare = arviz_panels.draw_run(figure, run, spare=2)
        for axes, chart in zip(spare, predictive_charts(well), strict=True):
            _draw(axes, chart)
    return figure


def run_image(run: SamplerRun) -> bytes:
    """ArviZ's plots of a run as a PNG file, whatever the user's own Matplotlib settings."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The table beside the image has every name in full, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, file = Figure(arviz_panels.figure_size(run)), io.BytesIO()
        arviz_panels.draw_run(figure, run)
        figure.savefig(file, format="png", dpi=120, metadata={"Software": None})
    return file.getvalue()


def group_figure(tree: xr.DataTree) -> "Figure":
    table = comparisons.groups_table(tree)
    if not table["n_wells"].any():
        raise InputError("No wells are pooled in this fit. Use fit.pool(group_by=...).")
    charts = group_charts.mean_charts(well_table(tree), table)
    charts += group_charts.contrast_charts(comparisons.contrasts_table(tree))
    return _grid(charts, 2, (5.5, 1.9))


def effect_figure(tree: xr.DataTree) -> "Figure":
    charts = effect_charts.column_charts(tree, well_table(tree)) + effect_charts.term_charts(tree)
    if not charts:
        raise InputError(
            "This fit has no effects, and no numeric column that varies among its pooled wells. "
            'Use fit.pool(formula="d ~ ...").'
        )
    return _grid(charts, min(2, len(charts)), (5.5, 3.2))


def response_figure(
    tree: xr.DataTree,
    curves: pd.DataFrame,
    summary: pd.DataFrame,
    groups: str | Sequence[str] | None,
) -> "Figure":
    known = summary["group"].tolist()
    names = [groups] if isinstance(groups, str) else list(groups or known)
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"There is no response of {unknown[0]!r}. The groups are {listed(known)}.")
    charts = response_charts.group_charts(tree, curves, summary[summary["group"].isin(names)])
    charts = [replace(chart, title=shortened(chart.title)) for chart in charts]
    title = f"Less {summary['reference'][0]}. Blue is clear; thin lines are experiments' means"
    columns = min(len(charts), 3 if len(charts) < 10 else 5)
    return _grid(charts, columns, (max(3.0, 6.5 / columns), 2.4 if columns > 2 else 3.2), title)


def dose_figure(tree: xr.DataTree, curves: list[DoseCurve]) -> "Figure":
    if not curves:
        raise InputError("This response has no doses. Name their column with dose=.")
    return _grid(response_charts.dose_charts(tree, curves), min(3, len(curves)), (4.2, 3.2))


def mle_figure(tree: xr.DataTree) -> "Figure":
    if "mle" not in tree.children:
        raise InputError('This fit has no MLE. Fit with mle="step" or mle="sigmoid".')
    return _grid(mle_charts(well_table(tree)), 2, (4.5, 4.2))


def map_figure(tree: xr.DataTree, column: str) -> "Figure":
    from matplotlib.cm import ScalarMappable
    from matplotlib.patches import Circle, Patch

    cells, scale = plate_maps.colour_cells(well_table(tree), column)
    grids = plate_maps.find_maps(group(tree, "observed_data"))
    heights = [0.5 * len(grid.rows) + 0.8 for grid in grids]
    width = 0.5 * max(len(grid.columns) for grid in grids) + 2
    with _new_figure(width, max(sum(heights), 2), plate_maps.TITLES[column]) as figure:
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
            keys = [
                Patch(color=colour, label=name) for name, (colour, _) in plate_maps.STATUS.items()
            ]
            figure.legend(handles=keys, loc="outside right center", frameon=False)
        else:
            colours = ScalarMappable(scale, plate_maps.COLOUR_MAP)
            figure.colorbar(colours, ax=panels, label=plate_maps.TITLES[column], shrink=0.8)
    return figure
