"""A fit's charts as Matplotlib figures."""

import io
import warnings
from typing import TYPE_CHECKING

import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.report.plots import (
    arviz_panels,
    effect_charts,
    group_charts,
    plate_maps,
    well_charts,
)
from t2cd_bayes.report.plots.drawing import STYLE, draw, grid, new_figure
from t2cd_bayes.report.plots.mle_charts import mle_charts
from t2cd_bayes.report.plots.predictive_charts import predictive_charts, spectrum_charts
from t2cd_bayes.report.plots.sampler_runs import SamplerRun, well_runs
from t2cd_bayes.results.fitted_well import FittedWell
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tree import group
from t2cd_bayes.results.well_table import well_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In inches: a well's fit, and the charts under it.
_HEIGHTS = (2.75, 1.65, 1.1)


def well_figure(tree: xr.DataTree, well: FittedWell, forecast: xr.DataArray | None) -> "Figure":
    row = well_table(tree).set_index("well").loc[well.name].to_dict()
    fit = well_charts.fit_chart(well, row, forecast)
    stacked = [fit, *well_charts.detail_charts(well, fit.x_limits, forecast)]
    beside, heights = well_charts.d_charts(well), _HEIGHTS[: len(stacked)]
    with new_figure(10, 1 + sum(heights), f"Well {well.name}") as figure:
        widths = (3, 1) if beside else (1,)
        cells = figure.add_gridspec(
            len(stacked), len(widths), width_ratios=widths, height_ratios=heights
        )
        for index, chart in enumerate(stacked):
            draw(figure.add_subplot(cells[index, 0]), chart)
        for chart in beside:
            draw(figure.add_subplot(cells[:, 1]), chart)
    return figure


def check_figure(well: FittedWell) -> "Figure":
    charts = [*well_charts.residual_charts(well), *spectrum_charts(well)]
    return grid(charts, len(charts), (2.9, 2.9), f"Well {well.name}")


def diagnostic_figure(tree: xr.DataTree, well: FittedWell) -> "Figure":
    charts = predictive_charts(well)
    if not well.grows:
        # It has no chains: all of it was integrated on a grid.
        return grid(charts, 2, (4.0, 3.0), f"Well {well.name}")
    run = well_runs(tree, well)[0]
    width, height = arviz_panels.figure_size(run)
    with new_figure(width, height + 0.55, f"Well {well.name}", "none") as figure:
        figure.text(0.5, (height + 0.05) / (height + 0.55), run.note, ha="center")
        spare = arviz_panels.draw_run(figure, run, spare=len(charts))
        for axes, chart in zip(spare, charts, strict=True):
            draw(axes, chart)
    return figure


def run_image(run: SamplerRun) -> bytes:
    """ArviZ's plots of a run as a PNG file, whatever the user's own Matplotlib settings."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # The table beside the image has every name in full, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, file = Figure(arviz_panels.figure_size(run)), io.BytesIO()
        arviz_panels.draw_run(figure, run)
        figure.savefig(file, format="png", dpi=120, metadata={"Software": None})
    return file.getvalue()


def group_figure(tree: xr.DataTree) -> "Figure":
    table = stored_table(tree, "groups")
    if not table["n_wells"].any():
        raise InputError("No wells are pooled in this fit. Use fit.pool(group_by=...).")
    charts = group_charts.mean_charts(well_table(tree), table)
    charts += group_charts.contrast_charts(stored_table(tree, "contrasts"))
    if not charts:
        raise InputError("The pooled wells give no tau and no d. Their notes say why.")
    return grid(charts, min(2, len(charts)), (5.5, 1.9))


def effect_figure(tree: xr.DataTree) -> "Figure":
    charts = effect_charts.column_charts(tree, well_table(tree)) + effect_charts.term_charts(tree)
    if not charts:
        raise InputError(
            "This fit has no effects, and no numeric column that varies among its pooled wells. "
            'Use fit.pool(formula="d ~ ...").'
        )
    return grid(charts, min(2, len(charts)), (5.5, 3.2))


def mle_figure(tree: xr.DataTree) -> "Figure":
    if "mle" not in tree.children:
        raise InputError('This fit has no MLE. Fit with mle="step" or mle="sigmoid".')
    if not (charts := mle_charts(well_table(tree))):
        raise InputError("No well has both an MLE and a posterior estimate to set it against.")
    return grid(charts, len(charts), (4.5, 4.2))


def map_figure(tree: xr.DataTree, column: str) -> "Figure":
    from matplotlib.cm import ScalarMappable
    from matplotlib.patches import Circle, Patch

    cells, scale = plate_maps.colour_cells(well_table(tree), column)
    grids = plate_maps.find_maps(group(tree, "plate"))
    heights = [0.5 * len(plate_map.rows) + 0.8 for plate_map in grids]
    width = 0.5 * max(len(plate_map.columns) for plate_map in grids) + 2
    with new_figure(width, max(sum(heights), 2), plate_maps.TITLES[column]) as figure:
        panels = figure.subplots(len(grids), squeeze=False, height_ratios=heights)[:, 0]
        for axes, plate_map in zip(panels, grids, strict=True):
            for (y, x), row in plate_map.places.items():
                axes.add_patch(Circle((x, y), 0.46, color=cells[row].colour))
                axes.text(
                    x, y, cells[row].text, color=cells[row].ink, ha="center", va="center", size=8
                )
            axes.set_xticks(range(len(plate_map.columns)), plate_map.columns)
            axes.set_yticks(range(len(plate_map.rows)), plate_map.rows)
            axes.set(
                xlim=(-0.5, len(plate_map.columns) - 0.5), ylim=(len(plate_map.rows) - 0.5, -0.5)
            )
            axes.set(aspect="equal", frame_on=False, title=plate_map.title)
            axes.tick_params(length=0, labeltop=True, labelbottom=False)
        if scale is None:
            keys = [
                Patch(color=colour, label=name) for name, (colour, _) in plate_maps.STATUS.items()
            ]
            figure.legend(handles=keys, loc="outside right center", frameon=False)
        elif scale.scaled():
            colours = ScalarMappable(scale, plate_maps.COLOUR_MAP)
            figure.colorbar(colours, ax=panels, label=plate_maps.TITLES[column], shrink=0.8)
    return figure
