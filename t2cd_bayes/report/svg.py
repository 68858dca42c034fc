"""A chart's geometry in pixels. The template writes it out, so that all text is escaped."""

from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from t2cd_bayes.plots.chart import Chart, Limits, Mark

# Coordinates are whole numbers of this fraction of a pixel, which keeps the page small.
UNITS = 4
_TOP, _RIGHT, _BOTTOM, _LETTER = 6, 14, 38, 6.4


@dataclass(frozen=True)
class Drawing:
    chart: Chart
    width: int
    height: int
    left: int
    top: int
    right: int
    bottom: int
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    paths: list[tuple[Mark, str]]
    """In `UNITS`, from the top left corner of the plotting area."""


def _ticks(limits: Limits, count: int) -> list[tuple[float, str]]:
    """Each tick's place from 0 to 1, and its label."""
    low, high = limits
    values = np.asarray(
        MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high)
    )
    values = np.where(np.abs(values) < 1e-9 * (high - low), 0.0, values)
    labels = [
        f"{v:.3g}" if float(f"{v:.3g}") == float(f"{v:.9g}") and abs(v) >= 1e6 else f"{v:.9g}"
        for v in values
    ]
    return [
        ((value - low) / (high - low), label.replace("-", "−"))
        for value, label in zip(values, labels, strict=True)
        if low <= value <= high
    ]


def _path(mark: Mark, chart: Chart, width: int, height: int) -> str:
    x, y = mark.x, mark.y
    if mark.upper is not None:
        x, y = np.concatenate([x, x[::-1]]), np.concatenate([y, mark.upper[::-1]])
    (x0, x1), (y0, y1) = chart.x_limits, chart.y_limits
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        return ""
    shares = np.column_stack([(x - x0) / (x1 - x0), (y1 - y) / (y1 - y0)])[known].clip(-20, 20)
    places = (shares * (UNITS * width, UNITS * height)).round().astype(int)
    if mark.kind == "points":
        # Points within a pixel of one another are drawn once.
        places = places[np.sort(np.unique(places // UNITS, axis=0, return_index=True)[1])]
        return "".join(f"m{dx} {dy}h0" for dx, dy in np.diff(places, axis=0, prepend=0).tolist())
    starts = np.diff(np.flatnonzero(known), prepend=-2) > 1
    steps = zip(starts.tolist(), np.diff(places, axis=0, prepend=0).tolist(), strict=True)
    return "".join(f"{'m' if start else ' '}{dx} {dy}" for start, (dx, dy) in steps)


def draw(chart: Chart, width: int, height: int, left: int = 0) -> Drawing:
    """``left`` is the least margin, for charts that must line up."""
    height += 26 * len(chart.categories)
    inner_height = height - _TOP - _BOTTOM
    y_ticks = _ticks(chart.y_limits, max(3, inner_height // 40))
    if chart.categories:
        low, high = chart.y_limits
        y_ticks = [((-row - low) / (high - low), name) for row, name in enumerate(chart.row_names)]
    longest = max((len(label) for _, label in y_ticks), default=0)
    left = max(left, int(_LETTER * longest) + (28 if chart.y_label else 14))
    inner_width = width - left - _RIGHT
    return Drawing(
        chart,
        width,
        height,
        left,
        _TOP,
        width - _RIGHT,
        height - _BOTTOM,
        [
            (round(left + at * inner_width, 1), text)
            for at, text in _ticks(chart.x_limits, max(4, inner_width // 70))
        ],
        [(round(_TOP + (1 - at) * inner_height, 1), text) for at, text in y_ticks],
        [(mark, _path(mark, chart, inner_width, inner_height)) for mark in chart.marks],
    )
