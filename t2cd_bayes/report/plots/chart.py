"""What a chart shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILLION, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
PALETTE = (BLUE, VERMILLION, GREEN, ORANGE, PINK, SKY)
INK, GREY, PALE = "#222222", "#777777", "#BBBBBB"

TIME = "time (h)"
LABELS = {"tau": "tau (h)", "d": "d (no unit)"}
# A legend with more entries than this helps nobody.
MOST_KEYS = 16
_LONGEST_NAME = 30

type Limits = tuple[float, float]
type Symbol = Literal["▲", "◆", "■"]


def colours(count: int) -> list[str]:
    """Distinct colours for a few series, and an ordered ramp for more. Vermillion is tau's."""
    distinct = [BLUE, PINK, GREEN, ORANGE, SKY]
    if count <= len(distinct):
        return distinct[:count]
    return [to_hex(colormaps["viridis"](x)) for x in np.linspace(0, 0.9, count)]


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:14]}…{name[-15:]}"


@dataclass(frozen=True)
class Mark:
    """Points, symbols, a line, or a band from ``y`` to ``upper``. NaN breaks the last two."""

    kind: Literal["points", "symbols", "line", "band"]
    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""
    size: float = 1.5
    opacity: float = 1.0
    upper: np.ndarray | None = None
    dashed: bool = False
    symbol: Symbol | None = None
    pattern: int = 0
    """Which kind of dashes, in a figure that has room for several."""
    optional: bool = False
    """The report shows it only when asked."""


def points(x: ArrayLike, y: ArrayLike, colour: str, label: str = "", size: float = 3.0) -> Mark:
    return Mark("points", np.asarray(x, float), np.asarray(y, float), colour, label, size)


def symbols(x: ArrayLike, y: ArrayLike, symbol: Symbol, colour: str, label: str) -> Mark:
    x, y = (np.atleast_1d(np.asarray(part, float)) for part in (x, y))
    return Mark("symbols", x, y, colour, label, 10.0, symbol=symbol)


def line(
    x: ArrayLike,
    y: ArrayLike,
    colour: str,
    label: str = "",
    size: float = 1.5,
    opacity: float = 1.0,
) -> Mark:
    return Mark("line", np.asarray(x, float), np.asarray(y, float), colour, label, size, opacity)


def guide(x: ArrayLike, y: ArrayLike, colour: str = GREY, label: str = "") -> Mark:
    return Mark("line", np.asarray(x, float), np.asarray(y, float), colour, label, 1.0, dashed=True)


def band(
    x: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    colour: str,
    label: str = "",
    opacity: float = 0.25,
) -> Mark:
    x, low, high = np.broadcast_arrays(*(np.asarray(part, float) for part in (x, low, high)))
    return Mark("band", x, low, colour, label, opacity=opacity, upper=high)


def segments(
    x0: ArrayLike,
    x1: ArrayLike,
    y0: ArrayLike,
    y1: ArrayLike,
    colour: str,
    label: str = "",
    size: float = 1.5,
) -> Mark:
    ends = np.array(np.broadcast_arrays(x0, x1, np.nan, y0, y1, np.nan), float)
    return line(ends[:3].T.ravel(), ends[3:].T.ravel(), colour, label, size)


def events(hours: ArrayLike, y_range: Limits) -> Mark:
    return replace(segments(hours, hours, *y_range, INK, "event", 0.8), dashed=True)


def limits(*arrays: ArrayLike, margin: float = 0.04) -> Limits:
    values = np.concatenate([[], *(np.ravel(array) for array in arrays)])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    pad = margin * (high - low) if high > low else 0.05 * (abs(high) or 1.0)
    return low - pad, high + pad


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    x_range: Limits | None = None
    y_range: Limits | None = None
    categories: Sequence[str] = ()
    """Names for the rows at y = 0, -1, -2 ..."""
    x_ticks: Sequence[tuple[float, str]] = ()
    """Places and labels, where the places are not the numbers that they stand for."""

    @cached_property
    def x_limits(self) -> Limits:
        return self.x_range or limits(*(mark.x for mark in self.marks))

    @cached_property
    def y_limits(self) -> Limits:
        if self.categories:
            return 0.4 - len(self.categories), 0.6
        uppers = [mark.upper for mark in self.marks if mark.upper is not None]
        return self.y_range or limits(*(mark.y for mark in self.marks), *uppers)

    @property
    def row_names(self) -> list[str]:
        return [shortened(name) for name in self.categories]


def histogram(draws: np.ndarray, title: str, label: str) -> Chart:
    heights, edges = np.histogram(draws, 30, limits(draws, margin=0), density=True)
    marks = [
        band(np.repeat(edges, 2)[1:-1], 0, np.repeat(heights, 2), SKY, opacity=0.8),
        line(np.quantile(draws, [0.05, 0.95]), [0.03 * heights.max()] * 2, INK, "90% interval", 3),
    ]
    return Chart(title, label, "density", marks, y_range=(0, 1.25 * heights.max()))
