"""Bringing the trees of earlier format versions up to date. No stored number changes."""

import json

import numpy as np
import xarray as xr

from t2cd_bayes.draws import stream
from t2cd_bayes.result import tree as trees
from t2cd_bayes.result import version_3_response
from t2cd_bayes.result.landmarks import find_landmarks
from t2cd_bayes.result.response_groups import IN_FIT


def _from_version_1(tree: xr.DataTree) -> xr.DataTree:
    """It had no terms, events or landmarks, and did not keep the chains as they ran."""
    groups = trees.groups_of(tree)
    plate, prepared = groups["observed_data"], groups["prepared"]
    # A layout column whose name has a space was saved as a variable.
    columns = [name for name, x in plate.data_vars.items() if x.dims == ("well",)]
    groups["observed_data"] = plate.set_coords(columns)
    notes = groups["verdicts"]["preparation"].sel(well=prepared["well"]).values
    groups["prepared"] = prepared.assign(
        interrupted=("well", np.zeros(len(notes), bool)),
        growing_until=("well", np.full(len(notes), -np.inf)),
        from_zero=("well", np.array(["leading reading" in note for note in notes])),
    )
    if "pooling" in groups:
        # It ordered the groups as text, also those that are numbers.
        order = sorted(set(groups["pooling"]["belongs_to"].values.tolist()) - {""})
        settings = json.loads(groups["pooling"].attrs["settings"]) | {"order": order}
        groups["pooling"] = groups["pooling"].assign_attrs(settings=json.dumps(settings))
    newer = trees.make_tree(groups, tree.attrs | {"format_version": 2, "events": "{}"})
    spec = trees.specification_of(newer)
    newer.attrs["specification"] = json.dumps(spec.to_dict())
    wells = (trees.find_well(newer, name) for name in prepared["well"].values.tolist())
    landmarks = {}
    for well in wells:
        growing = well.prepared.later[well.prepared.candidates_of(well.draws)].mean() > 0.5
        rng = stream(0, well.name)
        landmarks[well.name] = find_landmarks(well.prepared, well.draws, growing, rng)
    newer["landmarks"] = xr.DataTree(trees.draws_dataset(landmarks, spec.chains))
    return newer


def _from_version_2(tree: xr.DataTree) -> xr.DataTree:
    """Each well chose its own hours, none was censored, and no tau lay in an event's recovery."""
    groups = trees.groups_of(tree)
    prepared = groups["prepared"]
    if "growing_until" not in prepared:
        events = (
            prepared["events"].fillna(-np.inf).max("event") if "events" in prepared else -np.inf
        )
        recovered = prepared["time"].where(
            prepared["value"].notnull() & (prepared["time"] > events)
        )
        until = prepared["time"].where(prepared["time"] < recovered.min("slot")).max("slot")
        groups["prepared"] = prepared.assign(growing_until=until.fillna(-np.inf))
    groups["verdicts"] = groups["verdicts"].assign(censored=0 * groups["verdicts"]["interval"])
    newer = trees.make_tree(groups, tree.attrs | {"format_version": 3, "timelines": "{}"})
    newer.attrs["specification"] = json.dumps(trees.specification_of(newer).to_dict())
    return newer


def _from_version_3(tree: xr.DataTree) -> xr.DataTree:
    """It had no ``p_change``, and every well in a pool that had settled informed d.

    Its response had another model, and no tables.
    """
    groups = trees.groups_of(tree)
    if "verdicts" in groups:
        verdicts = groups["verdicts"]
        groups["verdicts"] = verdicts.assign(p_change=np.nan * verdicts["interval"])
    if "pooling" in groups:
        groups["pooling"] = groups["pooling"].assign(lacks_d=groups["verdicts"]["censored"])
    names = IN_FIT if tree.attrs["format"] == trees.FIT else {name: name for name in IN_FIT}
    if names["aligned"] in groups:
        posterior, aligned = groups[names["posterior"]], groups[names["aligned"]]
        newer_groups = version_3_response.updated(posterior, aligned, dict(tree.attrs))
        groups[names["aligned"]], groups[names["tables"]] = newer_groups
    newer = trees.make_tree(groups, tree.attrs | {"format_version": 4})
    newer.attrs["specification"] = json.dumps(trees.specification_of(newer).to_dict())
    return newer


_MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}


def migrate(tree: xr.DataTree) -> xr.DataTree:
    while (found := int(tree.attrs["format_version"])) < trees.FORMAT_VERSION:
        tree = _MIGRATIONS[found](tree)
    return tree
