"""Bringing the trees of earlier format versions up to date. No stored number changes."""

import json

import numpy as np
import xarray as xr

from t2cd_bayes.draws import stream
from t2cd_bayes.result import tree as layout
from t2cd_bayes.result.landmarks import find_landmarks


def _from_version_1(tree: xr.DataTree) -> xr.DataTree:
    """It had no terms, events or landmarks, and did not keep the chains as they ran."""
    groups = layout.groups_of(tree)
    plate, prepared = groups["observed_data"], groups["prepared"]
    # A layout column whose name has a space was saved as a variable.
    columns = [name for name, x in plate.data_vars.items() if x.dims == ("well",)]
    groups["observed_data"] = plate.set_coords(columns)
    notes = groups["verdicts"]["preparation"].sel(well=prepared["well"]).values
    groups["prepared"] = prepared.assign(
        interrupted=("well", np.zeros(len(notes), bool)),
        from_zero=("well", np.array(["leading reading" in note for note in notes])),
    )
    newer = layout.make_tree(groups, tree.attrs | {"format_version": 2, "events": "{}"})
    spec = layout.specification_of(newer)
    newer.attrs["specification"] = json.dumps(spec.to_dict())
    wells = (layout.find_well(newer, name) for name in prepared["well"].values.tolist())
    landmarks = {
        well.name: find_landmarks(well.prepared, well.draws, False, stream(0, well.name))
        for well in wells
    }
    newer["landmarks"] = xr.DataTree(layout.draws_dataset(landmarks, spec.chains))
    return newer


_MIGRATIONS = {1: _from_version_1}


def migrate(tree: xr.DataTree) -> xr.DataTree:
    while (found := int(tree.attrs["format_version"])) < layout.FORMAT_VERSION:
        tree = _MIGRATIONS[found](tree)
    return tree
