"""Where a response stands in a tree: alone, in ArviZ's groups, or beside a fit's."""

import json
from collections.abc import Mapping

import pandas as pd
import xarray as xr

from t2cd_bayes.result.tree import FIT, RESPONSE, group, make_tree

# Its groups' names when it stands alone, and in a fit.
IN_FIT = {
    "posterior": "response",
    "sample_stats": "response_stats",
    "aligned": "response_aligned",
    "tables": "response_tables",
}
REMARKS = "response_remarks"


def response_of(tree: xr.DataTree) -> xr.DataTree | None:
    """A fit's response, as a tree of its own. A response alone is its own."""
    if tree.attrs["format"] != FIT:
        return tree
    if IN_FIT["posterior"] not in tree.children:
        return None
    names = IN_FIT | {"plate": "plate"}
    groups = {name: group(tree, in_fit) for name, in_fit in names.items()}
    return make_tree(groups, tree.attrs | {"format": RESPONSE, "remarks": "[]"})


def response_remarks(tree: xr.DataTree) -> list[str]:
    return json.loads(tree.attrs.get(REMARKS, "[]"))


def tables_dataset(tables: Mapping[str, pd.DataFrame]) -> xr.Dataset:
    """The tables are saved as they were made, so that no later release can change their numbers."""
    variables = {
        f"{name}.{column}": (
            f"{name}_row",
            cells.to_numpy() if cells.dtype.kind in "bif" else cells.to_numpy(str),
        )
        for name, table in tables.items()
        for column, cells in table.items()
        if len(table)
    }
    columns = {name: list(table) for name, table in tables.items()}
    return xr.Dataset(variables, attrs={"columns": json.dumps(columns)})


def response_table(tree: xr.DataTree, name: str) -> pd.DataFrame:
    """Empty if the response has no such table."""
    tables = tree["tables"]
    columns = json.loads(tables.attrs["columns"]).get(name, [])
    present = {x: tables[f"{name}.{x}"].values for x in columns if f"{name}.{x}" in tables}
    return pd.DataFrame(present, columns=columns)
