"""Reading tables and arrays into a plate."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import WellFinder, make_plate, select_wells


def _table(source: Any, **options: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    try:
        return pd.read_csv(source, float_precision="round_trip", **options)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {source}: {error}") from error


def with_layout(plate: xr.Dataset, layout: Any) -> xr.Dataset:
    """The plate with the layout's columns as coordinates on ``well``."""
    table = _table(layout, dtype=str, keep_default_na=False).astype(str)
    key = next(name for name in table if name.lower() == "well")
    finder = WellFinder(plate)
    for column in table.columns.drop(key):
        cells = [""] * plate.sizes["well"]
        for well, cell in zip(table[key], table[column], strict=True):
            for row in finder.rows(well):
                cells[row] = cell
        plate = plate.assign_coords({column: ("well", np.array(cells, dtype=str))})
    return plate


def read(
    source: Any, values: Any = None, *, layout: Any = None, wells: Any = None, **_: Any
) -> xr.Dataset:
    """Read a wide or long table, or ``read(time, y)``."""
    if values is not None:
        if not isinstance(values, Mapping):
            values = {f"y{i + 1}": y for i, y in enumerate(np.atleast_2d(values))}
        series, name = {well: (source, y) for well, y in values.items()}, ""
    else:
        source = source[0] if isinstance(source, list) else source
        name = "" if isinstance(source, pd.DataFrame) else Path(source).name
        table = _table(source)
        if "well" in table.columns.str.lower():
            groups = table.rename(columns=str.lower).groupby("well")
            series = {well: (rows["time"], rows["value"]) for well, rows in groups}
        else:
            series = {well: (table.iloc[:, 0], table[well]) for well in table.columns[1:]}
    plate = make_plate(series, source=name, format="table")
    plate = plate if layout is None else with_layout(plate, layout)
    return plate if wells is None else select_wells(plate, wells)
