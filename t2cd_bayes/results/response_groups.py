"""Where a response stands in a tree: alone, in ArviZ's groups, or beside a fit's."""

import json
import re
from collections.abc import Iterable, Mapping

import pandas as pd
import xarray as xr

from t2cd_bayes.results.stored_tables import tables_dataset
from t2cd_bayes.results.tree import FIT, RESPONSE, group, make_tree
from t2cd_bayes.support.wording import hours, joined

# Its groups' names when it stands alone, and in a fit.
IN_FIT = {
    "posterior": "response",
    "sample_stats": "response_stats",
    "observed_data": "response_observed",
    "aligned": "response_aligned",
    "tables": "response_tables",
}
REMARKS = "response_remarks"
# Every response has these tables, though some may be empty.
TABLES = (
    *("curves", "curves_before", "summary", "experiments", "at"),
    *("interactions", "interaction_curves", "doses", "dose_curves"),
)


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


def observed_curves(aligned: xr.Dataset) -> xr.Dataset:
    """The group ``observed_data``. PyMC would impute a NaN, so a bin without readings is zero."""
    return xr.Dataset({"curves": aligned["change"].fillna(0)})


def shown_dataset(
    tables: Mapping[str, pd.DataFrame],
    wells: pd.DataFrame,
    methods: str,
    caveat: str,
    converged: bool,
) -> xr.Dataset:
    """The group ``tables``: all that a response shows, so that no later release can change it."""
    # As one array, since netCDF is slow with a variable for each of many wells.
    array = xr.DataArray(wells.to_numpy(float), dims=("wells_row", "wells_column"))
    dataset = tables_dataset(tables).assign(wells=array)
    dataset = dataset.assign_coords(wells_column=wells.columns.to_numpy(str))
    return dataset.assign_attrs(methods=methods, caveat=caveat, converged=int(converged))


def stored_wells(tree: xr.DataTree) -> pd.DataFrame:
    array = tree["tables"]["wells"]
    return pd.DataFrame(array.values, columns=array["wells_column"].values, copy=True)


def display_unit(tree: xr.DataTree) -> tuple[float, str]:
    """What to multiply a difference by for people to read, and the unit that it then has."""
    if tree["aligned"].attrs["relative"]:
        return 100.0, "% of baseline"
    return 1.0, tree["plate"].attrs.get("unit") or "file units"


def displayed(tree: xr.DataTree, table: pd.DataFrame) -> pd.DataFrame:
    """One of a response's tables, with its differences in the `display_unit`."""
    names = "peak|mean|end|common|common_peak|before|background|difference|max_effect"
    differences = table.filter(regex=f"^({names})(_lo|_hi)?$").astype(float)
    return table.assign(**display_unit(tree)[0] * differences)


def shared_notes(notes: Iterable[str]) -> tuple[str, list[str]]:
    """The sentences that all of several notes have, and the notes without them."""
    parts = [re.split(r"(?<=\.) (?=[A-Z])", note) for note in notes]
    shared = [x for x in parts[0] if all(x in own for own in parts)] if len(parts) > 1 else []
    rest = [" ".join(x for x in own if x not in shared) for own in parts]
    return " ".join(shared), rest


def treatment_hours(aligned: xr.Dataset) -> str:
    """Such as ``20.0 h in run_1 and 21.5 h in run_2``."""
    pairs = zip(aligned["experiment"].values, aligned["treated_at"].values, strict=True)
    return joined(f"{hours([time])} in {name}" if name else hours([time]) for name, time in pairs)
