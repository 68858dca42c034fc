"""Wells laid out as on their plate, and coloured by a result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Normalize, to_hex, to_rgb

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import split_names
from t2cd_bayes.report.plots import chart as c

COLOUR_MAP = "cividis"
TITLES = {"status": "Status", **c.LABELS}
STATUS = {"ok": (c.BLUE, "✓"), "flagged": (c.ORANGE, "!"), "skipped": ("#DDDDDD", "×")}
_PLATE_SHAPES = ((4, 6), (8, 12), (16, 24))
_FEW = 16


@dataclass(frozen=True)
class PlateMap:
    title: str
    rows: list[str]
    columns: list[str]
    """Both are blank for wells that have no position, which are laid out in their order."""
    places: dict[tuple[int, int], int]
    """The row of the summary at each (row, column)."""


@dataclass(frozen=True)
class Cell:
    colour: str
    text: str

    @property
    def ink(self) -> str:
        return "#000000" if np.dot(to_rgb(self.colour), (0.3, 0.59, 0.11)) > 0.5 else "#FFFFFF"


def _in_order(title: str, rows: Sequence[int], width: int) -> PlateMap:
    places = {divmod(i, width): row for i, row in enumerate(rows)}
    return PlateMap(title, [""] * -(-len(rows) // width), [""] * width, places)


def find_maps(plate: xr.Dataset) -> list[PlateMap]:
    """One map for each experiment, and a further one for each series that shares a position."""
    wells = pd.DataFrame(split_names(plate), columns=["experiment", "name"])
    wells["position"] = plate["position"].values if "position" in plate.coords else ""
    layer = wells.groupby(["experiment", "position"]).cumcount() + 1
    wells["layer"], maps = layer.where(wells["position"] != "", 0), []
    for (experiment, number), table in wells.groupby(["experiment", "layer"], sort=False):
        if not number:
            title = f"{experiment}: wells" if experiment else "Wells"
            title += " with no plate position, in their order"
            maps.append(_in_order(title, table.index.tolist(), 12 if len(table) <= 120 else 20))
            continue
        places = {(ord(p[0]) - 65, int(p[1:]) - 1): row for row, p in table["position"].items()}
        needed = np.max(list(places), axis=0) + 1
        height, width = next(shape for shape in _PLATE_SHAPES if (needed <= shape).all())
        rows, columns = [chr(65 + i) for i in range(height)], [str(i + 1) for i in range(width)]
        layers = wells.loc[wells["experiment"] == experiment, "layer"].max()
        which = f"Series {number} of {layers} at each position" if layers > 1 else ""
        maps.append(PlateMap(": ".join(filter(None, (experiment, which))), rows, columns, places))
    return maps


def compact(plate: PlateMap) -> PlateMap:
    """Without its unused rows and columns. A few wells are laid out in order, to be larger."""
    if (count := len(plate.places)) <= _FEW:
        rows = [row for _, row in sorted(plate.places.items())]
        return _in_order(
            plate.title, rows, count if count < 4 else 4 if count > 6 else -(-count // 2)
        )
    ys, xs = (sorted(set(used)) for used in zip(*plate.places, strict=True))
    places = {(ys.index(y), xs.index(x)): row for (y, x), row in plate.places.items()}
    return PlateMap(
        plate.title, [plate.rows[y] for y in ys], [plate.columns[x] for x in xs], places
    )


def colour_cells(wells: pd.DataFrame, column: str) -> tuple[list[Cell], Normalize | None]:
    """One cell a well. A well that still grows shows the hour after which its tau lies."""
    if column not in TITLES:
        raise InputError(f"A plate map shows one of {', '.join(TITLES)}, not {column!r}.")
    if column == "status":
        return [Cell(*STATUS[status]) for status in wells["status"]], None
    values = wells[column].where(wells["grew"])
    later = wells["tau_lo"].where(wells["censored"] & (column == "tau"))
    low, high = c.limits(values, margin=0)
    # Wells that differ by less than their usual interval must not get opposite colours.
    widths = (wells[f"{column}_hi"] - wells[f"{column}_lo"])[values.notna()]
    scale = Normalize()
    if len(widths):
        slack = max(widths.median() - (high - low), 0) / 2
        scale = Normalize(low - slack, high + slack)
    cells = [
        Cell("#EEEEEE", "–" if np.isnan(bound) else f">{np.floor(bound):.0f}")
        if np.isnan(value)
        else Cell(
            to_hex(colormaps[COLOUR_MAP](scale(value))),
            f"{value:.{2 if column == 'd' else int(value < 100)}f}",
        )
        for value, bound in zip(values, later, strict=True)
    ]
    return cells, scale
