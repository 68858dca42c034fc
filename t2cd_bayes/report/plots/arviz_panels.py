"""ArviZ's trace, rank and energy plots, side by side on one figure."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots.sampler_runs import SamplerRun

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMNS = 4
_WIDTH, _ROW = 12.0, 2.0


def _rows(run: SamplerRun) -> tuple[int, int]:
    """How many rows each block of `COLUMNS` parameters takes, and how many there are in all."""
    blocks = -(-len(run.names) // COLUMNS)
    return (1, blocks) if run.stats is None else (2, 2 * blocks + 1)


def figure_size(run: SamplerRun) -> tuple[float, float]:
    return _WIDTH, _ROW * _rows(run)[1]


def _collection(data: xr.Dataset, dim: str, axes: Sequence["Axes"], by: str, **aes: Any) -> Any:
    """Has ArviZ draw on our axes, one for each label of ``dim``, with colours ``by`` another."""
    import arviz as az

    cells = np.empty(len(axes), object)
    cells[:] = axes
    figure = np.array(axes[0].figure, object)
    viz = xr.DataTree(xr.Dataset({"figure": figure, "plot": (dim, cells)}, {dim: data[dim]}))
    colours = c.colours(data.sizes[by])
    return az.PlotCollection(
        data, viz, aes={"color": [by], **aes}, backend="matplotlib", color=colours
    )


def _draw_energy(run: SamplerRun, bfmi: "Axes", energy: "Axes") -> None:
    import arviz as az
    from matplotlib.patches import Patch

    kinds = ["marginal", "transition"]
    cells = xr.Dataset(
        {"Energy": (("column", "energy"), np.zeros((2, 2)))},
        {"column": ["bfmi", "energy"], "energy": kinds},
    )
    collection = _collection(cells, "column", [bfmi, energy], "energy")
    az.plot_energy(
        run.tree, kind="kde", plot_collection=collection, visuals={"legend": False, "title": False}
    )
    keys = [Patch(color=x, label=kind) for x, kind in zip(c.colours(2), kinds, strict=True)]
    energy.legend(handles=keys, fontsize=8, frameon=False, handlelength=1, loc="upper right")
    energy.set_xlabel("energy (nats)")
    energy.set_title("Energy", loc="left", fontsize=10)
    bfmi.set(xlabel="BFMI (above 0.3 is good)", yticks=range(len(run.draws)))
    bfmi.set_title("BFMI", loc="left", fontsize=10)


def draw_run(figure: "Figure", run: SamplerRun, spare: int = 0) -> list["Axes"]:
    """Traces above their ranks, then the energy. Gives up to two ``spare`` axes beside that."""
    import arviz as az

    (step, rows), height = _rows(run), figure.get_figheight()
    # Fixed margins: a layout engine would take longer than ArviZ does.
    edges: Any = {"left": 0.05, "right": 0.985, "bottom": 0.45 / height}
    top = _ROW * rows / height - 0.27 / height
    cells = figure.add_gridspec(rows, COLUMNS, top=top, wspace=0.27, hspace=0.62, **edges)
    posterior = run.tree["posterior"].to_dataset()
    plots = [("Trace", az.plot_trace, {"trace": {"width": 0.6, "alpha": 0.8}})]
    if run.stats is not None:
        plots.append(("Ranks", az.plot_rank, {"ecdf_lines": {"width": 1.0}}))
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        for offset, (kind, plot, visuals) in enumerate(plots if run.names else []):
            places = (divmod(i, COLUMNS) for i in range(len(run.names)))
            panels = [figure.add_subplot(cells[step * y + offset, x]) for y, x in places]
            collection = _collection(posterior, "parameter", panels, "chain", overlay=["chain"])
            plot(run.tree, plot_collection=collection, visuals=visuals | {"title": False})
            for axes, name in zip(panels, run.names, strict=True):
                axes.set_title(f"{kind}: {c.shortened(name)}", loc="left", fontsize=10)
        if run.stats is not None:
            _draw_energy(run, *(figure.add_subplot(cells[-1, x]) for x in (0, 1)))
    return [figure.add_subplot(cells[-1, 2 + x]) for x in range(spare)]
