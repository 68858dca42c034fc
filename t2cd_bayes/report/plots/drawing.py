"""Drawing a chart with Matplotlib."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np

from t2cd_bayes.report.plots.chart import Chart
from t2cd_bayes.report.plots.fonts import font_families

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STYLE: Any = {
    # Users' names can hold dollar signs, and must stay text.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}
_MARKERS = {"▲": "^", "◆": "D", "■": "s"}
_DASHES = ((4, 2), (1, 1.2), (5, 1.5, 1, 1.5), (8, 2))


@contextmanager
def new_figure(
    width: float, height: float, title: str = "", engine: str = "constrained", font_size: int = 9
) -> Iterator["Figure"]:
    import matplotlib.pyplot as plt

    # A notebook's first figure turns interactive plotting on, which leaving rc_context would undo.
    figure = plt.figure(figsize=(width, height), layout=engine)
    with mpl.rc_context(STYLE | {"font.size": font_size, "font.family": font_families()}):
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


def _add_legend(axes: "Axes", chart: Chart, handles: list[tuple[Any, str]]) -> None:
    """A long one goes between the title and the plot, where it hides nothing."""
    style: dict[str, Any] = {"fontsize": 8, "framealpha": 0.7, "edgecolor": "none"}
    if chart.categories or len(handles) > 4:
        columns = 3 if chart.categories else 6 if len(handles) > 8 else 4
        style |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
        style |= {"borderaxespad": 0, "columnspacing": 1.0, "handlelength": 1.4}
        axes.set_title(
            chart.title, loc="left", fontsize=10, pad=8 + 12 * -(-len(handles) // columns)
        )
    axes.legend(*zip(*handles, strict=True), **style)


def draw(axes: "Axes", chart: Chart, legend: bool = True) -> list[tuple[Any, str]]:
    """Returns each key of the legend with its label."""
    handles: list[tuple[Any, str]] = []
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
            dashes = _DASHES[max(mark.pattern - 1, 0) % len(_DASHES)]
            style["linestyle"] = (0, dashes) if mark.dashed else "-"
            (drawn,) = axes.plot(
                mark.x, mark.y, linewidth=mark.size, solid_capstyle="butt", **style
            )
        if mark.label:
            handles.append((drawn, mark.label))
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label, xlim=chart.x_limits, ylim=chart.y_limits)
    axes.set_title(chart.title, loc="left", fontsize=10)
    if chart.categories:
        axes.set_yticks(-np.arange(len(chart.categories)), chart.row_names, parse_math=False)
    if chart.x_ticks:
        axes.set_xticks(*zip(*chart.x_ticks, strict=True))
    if handles and legend:
        _add_legend(axes, chart, [*{label: (key, label) for key, label in handles}.values()])
    return handles


def grid(
    charts: Sequence[Chart], columns: int, size: tuple[float, float], title: str = ""
) -> "Figure":
    rows = -(-len(charts) // columns)
    heights = [size[1] + 0.28 * len(chart.categories) for chart in charts[::columns]]
    with new_figure(columns * size[0], sum(heights), title) as figure:
        cells = figure.add_gridspec(rows, columns, height_ratios=heights)
        for index, chart in enumerate(charts):
            draw(figure.add_subplot(cells[divmod(index, columns)]), chart)
    return figure
