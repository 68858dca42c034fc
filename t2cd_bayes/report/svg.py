"""A chart's geometry in pixels. The template writes it out, so that all text is escaped."""

from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from t2cd_bayes.report.plots.chart import Chart, Limits, Mark

# Coordinates are whole numbers of this fraction of a pixel, which keeps the page small.
UNITS = 4
_TOP, _RIGHT, _BOTTOM, _LETTER = 6, 14, 38, 6.4
_SYMBOLS = {"▲": "m0-28l26 46h-52z", "◆": "m0-28l28 28-28 28-28-28z", "■": "m-19-19h38v38h-38z"}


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


def _relative(places: np.ndarray) -> list[list[int]]:
    return np.diff(places, axis=0, prepend=0).tolist()


def _outlines(mark: Mark) -> tuple[np.ndarray, np.ndarray]:
    """A band as one closed line for each span between its gaps."""
    assert mark.upper is not None
    known = np.flatnonzero(np.isfinite(mark.x + mark.y + mark.upper))
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    x = [part for run in runs for part in (mark.x[run], mark.x[run[::-1]], [np.nan])]
    y = [part for run in runs for part in (mark.y[run], mark.upper[run[::-1]], [np.nan])]
    return np.concatenate(x), np.concatenate(y)


def _path(mark: Mark, chart: Chart, width: int, height: int) -> str:
    x, y = _outlines(mark) if mark.kind == "band" else (mark.x, mark.y)
    (x0, x1), (y0, y1) = chart.x_limits, chart.y_limits
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        return ""
    shares = np.column_stack([(x - x0) / (x1 - x0), (y1 - y) / (y1 - y0)])[known].clip(-20, 20)
    places = (shares * (UNITS * width, UNITS * height)).round().astype(int)
    if mark.symbol:
        return "".join(f"M{px} {py}{_SYMBOLS[mark.symbol]}" for px, py in places.tolist())
    if mark.kind == "points":
        # Points within a pixel of one another are drawn once.
        pixels = (places // UNITS) @ (1 << 20, 1)
        places = places[np.sort(np.unique(pixels, return_index=True)[1])]
        return "".join(f"m{dx} {dy}h0" for dx, dy in _relative(places))
    starts = np.diff(np.flatnonzero(known), prepend=-2) > 1
    steps = zip(starts.tolist(), _relative(places), strict=True)
    return "".join(f"{'m' if start else ' '}{dx} {dy}" for start, (dx, dy) in steps)


def paths(chart: Chart, width: int, height: int) -> list[tuple[Mark, str]]:
    """In `UNITS`, from the top left corner of a plotting area of this many pixels."""
    return [(mark, _path(mark, chart, width, height)) for mark in chart.marks]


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
    low, high = chart.x_limits
    x_ticks = [((x - low) / (high - low), text) for x, text in chart.x_ticks if low <= x <= high]
    x_ticks = x_ticks or _ticks(chart.x_limits, max(4, inner_width // 55))
    return Drawing(
        chart,
        width,
        height,
        left,
        _TOP,
        width - _RIGHT,
        height - _BOTTOM,
        [(round(left + at * inner_width, 1), text) for at, text in x_ticks],
        [(round(_TOP + (1 - at) * inner_height, 1), text) for at, text in y_ticks],
        paths(chart, inner_width, inner_height),
    )
