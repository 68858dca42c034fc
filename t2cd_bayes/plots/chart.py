"""What a chart shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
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
INK, GREY, PALE = "#222222", "#777777", "#BBBBBB"

_LONGEST_CATEGORY = 30

type Limits = tuple[float, float]


@dataclass(frozen=True)
class Mark:
    """Points, a line that NaN breaks, or a band from ``y`` to ``upper``."""

    kind: Literal["points", "line", "band"]
    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""
    size: float = 1.5
    opacity: float = 1.0
    upper: np.ndarray | None = None
    dashed: bool = False


def points(x: ArrayLike, y: ArrayLike, colour: str, label: str = "", size: float = 3.0) -> Mark:
    return Mark("points", np.asarray(x, float), np.asarray(y, float), colour, label, size)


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


def bars(
    edges: np.ndarray, heights: np.ndarray, colour: str, label: str = "", opacity: float = 0.8
) -> Mark:
    return band(np.repeat(edges, 2)[1:-1], 0, np.repeat(heights, 2), colour, label, opacity)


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


def limits(*arrays: ArrayLike, margin: float = 0.04) -> Limits:
    values = np.concatenate([np.ravel(array) for array in arrays])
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
        most = _LONGEST_CATEGORY
        return [
            name if len(name) <= most else f"{name[:14]}…{name[-15:]}" for name in self.categories
        ]
