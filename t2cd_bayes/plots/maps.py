"""Wells laid out as on their plate, and coloured by a result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Normalize, to_hex, to_rgb

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import split_names
from t2cd_bayes.plots import chart as c

COLOUR_MAP = "cividis"
TITLES = {"status": "Status", "tau": "tau (h)", "d": "d (no unit)"}
STATUS = {"ok": (c.BLUE, "✓"), "flagged": (c.ORANGE, "!"), "skipped": ("#DDDDDD", "×")}
_PLATE_SHAPES = ((4, 6), (8, 12), (16, 24))


@dataclass(frozen=True)
class Grid:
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


def find_grids(plate: xr.Dataset) -> list[Grid]:
    wells = pd.DataFrame(split_names(plate), columns=["experiment", "name"])
    wells["position"] = plate["position"].values if "position" in plate.coords else ""
    grids = []
    for (experiment, placed), table in wells.groupby(
        ["experiment", wells["position"] != ""], sort=False
    ):
        if placed:
            places = {(ord(p[0]) - 65, int(p[1:]) - 1): row for row, p in table["position"].items()}
            needed = np.max(list(places), axis=0) + 1
            height, width = next(shape for shape in _PLATE_SHAPES if (needed <= shape).all())
            rows, columns = [chr(65 + i) for i in range(height)], [str(i + 1) for i in range(width)]
            grids.append(Grid(experiment, rows, columns, places))
        else:
            width = 12 if len(table) <= 120 else 20
            places = {divmod(i, width): row for i, row in enumerate(table.index)}
            title = f"{experiment}: wells" if experiment else "Wells"
            rows = [""] * -(-len(table) // width)
            grids.append(
                Grid(f"{title} with no plate position, in their order", rows, [""] * width, places)
            )
    return grids


def colour_cells(summary: pd.DataFrame, column: str) -> tuple[list[Cell], Normalize | None]:
    """One cell a well. A well that never grew has no tau or d worth a colour."""
    if column not in TITLES:
        raise InputError(f"A plate map shows one of {', '.join(TITLES)}, not {column!r}.")
    if column == "status":
        return [Cell(*STATUS[status]) for status in summary["status"]], None
    values = summary[column].where(~summary["flags"].str.contains("no_growth"))
    scale = Normalize(*c.limits(values, margin=0))
    cells = [
        Cell("#EEEEEE", "–")
        if np.isnan(value)
        else Cell(
            to_hex(colormaps[COLOUR_MAP](scale(value))),
            f"{value:.{2 if column == 'd' else int(value < 100)}f}",
        )
        for value in values
    ]
    return cells, scale
