"""Tables as a saved file holds them: as they were made, so that no later release changes them."""

import json
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr


def tables_dataset(tables: Mapping[str, pd.DataFrame]) -> xr.Dataset:
    """A column is the variable ``table.column``, or has its number if netCDF refuses its name."""
    variables = {}
    contents: dict[str, list[tuple[str, str, str]]] = {}
    for name, table in tables.items():
        contents[name] = []
        for number, (heading, column) in enumerate(table.items()):
            is_plain = re.fullmatch(r"[A-Za-z]\w{0,99}", str(heading), re.ASCII)
            variable = f"{name}.{heading if is_plain else number}"
            if not pd.api.types.is_numeric_dtype(column):
                values, kind = column.fillna("").to_numpy(str), "str"
            elif isinstance(column.dtype, np.dtype):
                values, kind = column.to_numpy(), str(column.dtype)
            else:
                values, kind = column.to_numpy(float, na_value=np.nan), str(column.dtype)
            contents[name].append((str(heading), variable, kind))
            if len(table):
                variables[variable] = (f"{name}_row", values)
    return xr.Dataset(variables, attrs={"contents": json.dumps(contents)})


def stored_table(tree: xr.DataTree, name: str) -> pd.DataFrame:
    """A new copy of one of a fit's tables."""
    tables = tree["tables"]
    columns = {
        heading: pd.Series(tables.variables[variable].values if variable in tables else []).astype(
            kind
        )
        for heading, variable, kind in json.loads(tables.attrs["contents"])[name]
    }
    return pd.DataFrame(columns)


def stored_column(tree: xr.DataTree, name: str, heading: str) -> np.ndarray:
    """One with a plain heading, without the cost of making its table."""
    return tree["tables"].variables[f"{name}.{heading}"].values
