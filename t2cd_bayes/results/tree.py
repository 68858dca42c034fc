"""The groups of a fit's DataTree, which docs/saved-fits.md describes."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import layout_columns, remarks
from t2cd_bayes.preparation import Series
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.specs import Specification, specification
from t2cd_bayes.support.draws import Draws

FORMAT_VERSION = 5
FIT, RESPONSE = "t2cd_bayes fit", "t2cd_bayes response"
_COEFFICIENTS = {
    "beta": "trend_coefficient",
    "theta": "noise_coefficient",
    "theta_steps": "noise_interval",
    "jump": "event",
    "bend_steps": "bend_knot",
}


def padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stack arrays of different shapes, with NaN beyond each one's ends."""
    shape = np.max([array.shape for array in arrays], axis=0)
    out = np.full((len(arrays), *shape), np.nan, dtype=arrays[0].dtype)
    for row, array in zip(out, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return out


def draws_dataset(wells: Mapping[str, Draws], chains: int) -> xr.Dataset:
    """Each well's draws over ``(chain, draw, well)``."""
    variables = {}
    for name, example in {k: x for draws in wells.values() for k, x in draws.items()}.items():
        # A well may have no growth, or none that ran through an event.
        absent = example[:, :0] if example.ndim > 1 else np.full(example.shape, np.nan)
        by_well = [draws.get(name, absent) for draws in wells.values()]
        extra = (_COEFFICIENTS[name],) if example.ndim > 1 else ()
        stacked = np.moveaxis(padded(by_well) if extra else np.array(by_well), 0, 1)
        variables[name] = (
            ("chain", "draw", "well", *extra),
            stacked.reshape(chains, -1, *stacked.shape[1:]),
        )
    dataset = xr.Dataset(variables, coords={"well": np.array(list(wells), dtype=str)})
    return dataset.assign_coords(
        {dim: np.arange(n) for dim, n in dataset.sizes.items() if dim != "well"}
    )


def well_draws(dataset: xr.Dataset, well: str) -> Draws:
    """The inverse of `draws_dataset`, for one well."""
    row, draws = dataset.indexes["well"].get_loc(well), {}
    for name, variable in dataset.variables.items():
        if variable.dims[:3] == ("chain", "draw", "well"):
            values = variable.values[:, :, row].reshape(-1, *variable.shape[3:])
            known = ~np.isnan(values[0])
            if known.any() or name == "tau":
                draws[str(name)] = values[:, known] if values.ndim > 1 else values
    return draws


def table_dataset(table: pd.DataFrame) -> xr.Dataset:
    """A table indexed by well, in types that netCDF takes."""
    columns = {
        name: column.to_numpy(float)
        if pd.api.types.is_numeric_dtype(column)
        else column.fillna("").to_numpy(str)
        for name, column in table.items()
    }
    variables = {name: ("well", values) for name, values in columns.items()}
    return xr.Dataset(variables, coords={"well": table.index.to_numpy(str)})


def _with_plain_names(plate: xr.Dataset) -> xr.Dataset:
    """A tree cannot hold a name with a slash, nor netCDF a coordinate's with a space."""
    for name in layout_columns(plate):
        if not re.fullmatch(r"[A-Za-z]\w{0,99}", name, re.ASCII):
            plain = "layout_" + re.sub(r"\W+", "_", name[:60], flags=re.ASCII).strip("_")
            while plain in plate.variables:
                plain += "_"
            column = plate[name].variable.copy()
            column.attrs = {"heading": name}
            plate = plate.rename({name: plain}).assign_coords({plain: column})
    return plate


def make_tree(groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any]) -> xr.DataTree:
    plain = {"plate": _with_plain_names(groups["plate"])}
    tree = xr.DataTree.from_dict({**groups, **plain})
    tree.attrs = dict(attrs)
    return tree


def group(tree: xr.DataTree, name: str) -> xr.Dataset:
    """The plate comes back with its layout's names as they were typed."""
    dataset = tree.children[name].to_dataset()
    typed = {
        key: x.attrs["heading"] for key, x in dataset.variables.items() if "heading" in x.attrs
    }
    bare = {key: dataset[key].drop_attrs(deep=False).variable for key in typed}
    return dataset.assign_coords(bare).rename(typed) if typed else dataset


def groups_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {name: group(tree, name) for name in tree.children}


@lru_cache(maxsize=8)
def _specification(text: str) -> Specification:
    return specification(json.loads(text))


def specification_of(tree: xr.DataTree) -> Specification:
    return _specification(tree.attrs["specification"])


def pooling_of(tree: xr.DataTree) -> dict[str, Any]:
    """How the wells were pooled."""
    blank: dict[str, Any] = {
        "pool": "none",
        "group_by": [],
        "formulas": [],
        "control": None,
        "within": None,
        "remarks": [],
        "groups": [],
        "without_tau": {},
        "without_d": {},
        "later_than": {},
        "unsettled": {},
        "failed": False,
    }
    if "pooling" not in tree.children:
        return blank
    return blank | json.loads(tree["pooling"].attrs["settings"])


def formulas_of(tree: xr.DataTree) -> dict[str, dict[str, Any]]:
    """By quantity: the layout's ``columns`` in its formula, and each term's ``conditions``."""
    return json.loads(tree["design"].attrs["formulas"])


def pool_failed(tree: xr.DataTree) -> bool:
    """Whether the plate's model did not converge."""
    return pooling_of(tree)["failed"]


def own_draws(tree: xr.DataTree) -> xr.Dataset:
    """The wells' draws before any pooling."""
    name = "unpooled" if "unpooled" in tree.children else "posterior"
    return group(tree, name).drop_vars("tau_probability", errors="ignore")


def require_model(tree: xr.DataTree) -> None:
    """Refuse a fit whose model has a successor, and is gone."""
    if "successor" in tree.attrs:
        release = json.loads(tree.attrs["versions"])["t2cd_bayes"]
        raise InputError(
            f"This needs the model of t2cd_bayes {release}, which made this fit, and this release "
            "no longer has it. Fit the saved readings again: with fit.refit() in Python, or with "
            "t2cd refit DIR --out NEW."
        )


def all_remarks(tree: xr.DataTree) -> list[str]:
    of_fit = json.loads(tree.attrs["remarks"])
    return [*remarks(group(tree, "plate")), *of_fit, *pooling_of(tree)["remarks"]]


def prepared_series(tree: xr.DataTree, well: str) -> Series:
    prepared = group(tree, "prepared").sel(well=well)
    slots = np.isfinite(prepared["time"].values)
    events = prepared["events"].values if "events" in prepared else np.zeros(0)
    return Series(
        prepared["time"].values[slots],
        prepared["value"].values[slots],
        events=tuple(events[np.isfinite(events)].tolist()),
        interrupted=bool(prepared["interrupted"]),
        from_zero=bool(prepared["from_zero"]),
        growing_until=float(prepared["growing_until"]),
        instrument_sd=float(prepared["instrument_sd"]),
    )


def events_by_experiment(tree: xr.DataTree) -> dict[str, list[float]]:
    """The hours at which each plate was handled. One file's experiment is ``""``."""
    return json.loads(tree.attrs["events"])


def timelines_of(tree: xr.DataTree) -> dict[str, Timeline]:
    """By experiment."""
    return {name: Timeline(**line) for name, line in json.loads(tree.attrs["timelines"]).items()}


def ends_untreated(tree: xr.DataTree) -> bool:
    """Whether every experiment was treated, and fitted only up to then."""
    lines = timelines_of(tree).values()
    return bool(lines) and all(
        line.end is not None and line.treatment is not None and line.end <= line.treatment
        for line in lines
    )


def value_label(plate: xr.Dataset) -> str:
    quantity, unit = plate.attrs.get("quantity", "value"), plate.attrs.get("unit", "")
    return f"{quantity} ({unit or 'file units'})"
