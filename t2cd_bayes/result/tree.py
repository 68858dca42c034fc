"""The groups of a fit's DataTree, which docs/saved-fits.md describes."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.draws import Draws, thinned
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.formulas import parse_formulas
from t2cd_bayes.model.design.pooling import PlateDesign, Pooling, make_design
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.plate import (
    WellFinder,
    former_name,
    layout_columns,
    listed,
    remarks,
    second_names,
    split_names,
    with_second_names,
)
from t2cd_bayes.preparation import Series
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.result.residuals import Residuals, find_residuals
from t2cd_bayes.result.runs import whole_run
from t2cd_bayes.specs import Specification, specification

FORMAT_VERSION = 4
FIT, RESPONSE = "t2cd_bayes fit", "t2cd_bayes response"
_COEFFICIENTS = {
    "beta": "trend_coefficient",
    "theta": "noise_coefficient",
    "theta_steps": "noise_interval",
    "jump": "event",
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
        # Only the wells whose growth ran through an event have a jump.
        by_well = [draws[name] if name in draws else example[:, :0] for draws in wells.values()]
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
            draws[str(name)] = values[:, ~np.isnan(values[0])] if values.ndim > 1 else values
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
    """A tree cannot hold a name with a slash, nor netCDF a coordinate's with a space.

    Such a column stands under a plain name, and again as a variable under its former one.
    """
    plate = plate.drop_vars(second_names(plate))
    for name in layout_columns(plate):
        if not re.fullmatch(r"[A-Za-z]\w{0,99}", name, re.ASCII):
            plain = "layout_" + re.sub(r"\W+", "_", name[:60], flags=re.ASCII).strip("_")
            while plain in plate.variables:
                plain += "_"
            column = plate[name].variable.copy()
            column.attrs = {"heading": name}
            plate = plate.rename({name: plain}).assign_coords({plain: column})
            if (former := former_name(name)) not in plate.variables and former.isprintable():
                plate[former] = "well", column.values, {"repeats": plain}
    return plate


def make_tree(groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any]) -> xr.DataTree:
    plain = {"observed_data": _with_plain_names(groups["observed_data"])}
    tree = xr.DataTree.from_dict({**groups, **plain})
    tree.attrs = dict(attrs)
    return tree


def group(tree: xr.DataTree, name: str) -> xr.Dataset:
    """The plate comes back with its layout's names as they were typed."""
    dataset = tree.children[name].to_dataset()
    dataset = dataset.drop_vars(
        [key for key, x in dataset.variables.items() if "repeats" in x.attrs]
    )
    typed = {
        key: x.attrs["heading"] for key, x in dataset.variables.items() if "heading" in x.attrs
    }
    bare = {key: dataset[key].drop_attrs(deep=False).variable for key in typed}
    return with_second_names(dataset.assign_coords(bare).rename(typed)) if typed else dataset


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
        "unsettled": {},
        "failed": False,
    }
    if "pooling" not in tree.children:
        return blank
    return blank | json.loads(tree["pooling"].attrs["settings"])


def design_of(tree: xr.DataTree) -> PlateDesign | None:
    """The groups, formulas and experiments of the wells that were pooled, if any were."""
    if "pool_stats" not in tree.children:
        return None
    settings, plate = pooling_of(tree), group(tree, "observed_data")
    formulas = parse_formulas(settings["formulas"], plate)
    pooling = Pooling(settings["pool"], settings["group_by"], formulas, settings["control"])
    pooled_in = group(tree, "pooling")["pooled_in"].to_series()
    return make_design(plate, pooling, sorted(pooled_in.index[pooled_in != ""]))


def pool_failed(tree: xr.DataTree) -> bool:
    """Whether the plate's model did not converge. Up to format version 3, its wells said so."""
    if "pooling" not in tree.children:
        return False
    flags = group(tree, "pooling")["flags"].values.tolist()
    return pooling_of(tree)["failed"] or any("not_converged" in text for text in flags)


def all_remarks(tree: xr.DataTree) -> list[str]:
    of_fit = json.loads(tree.attrs["remarks"])
    return [*remarks(group(tree, "observed_data")), *of_fit, *pooling_of(tree)["remarks"]]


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
    )


def events_by_experiment(tree: xr.DataTree) -> dict[str, list[float]]:
    """The hours at which each plate was handled. One file's experiment is ``""``."""
    return json.loads(tree.attrs["events"])


def timelines_of(tree: xr.DataTree) -> dict[str, Timeline]:
    """By experiment. Format versions 1 and 2 have none, since each well chose its own hours."""
    return {name: Timeline(**line) for name, line in json.loads(tree.attrs["timelines"]).items()}


@dataclass(frozen=True)
class FittedWell:
    """All that a fit holds about one fitted well."""

    name: str
    series: Series
    spec: Specification
    draws: Draws
    stats: Draws
    tau_probability: np.ndarray
    readings: tuple[np.ndarray, np.ndarray]
    """As read, before preparation."""
    label: str
    """The quantity and its unit."""
    events: Sequence[float]
    chains: xr.Dataset
    """Over (chain, draw): the sampled parameters and statistics of its likeliest run, as it ran."""

    @cached_property
    def prepared(self) -> PreparedWell:
        return PreparedWell.of(self.series, self.spec)

    @cached_property
    def residuals(self) -> Residuals:
        return find_residuals(self.prepared, self.draws)

    def thinned(self, count: int) -> Draws:
        if count < 1:
            raise InputError(f"The number of draws must be at least 1, not {count}.")
        return thinned(self.draws, count)


def value_label(plate: xr.Dataset) -> str:
    quantity, unit = plate.attrs.get("quantity", "value"), plate.attrs.get("unit", "")
    return f"{quantity} ({unit or 'file units'})"


def likeliest_run(tree: xr.DataTree, well: str) -> xr.Dataset:
    if "chains" not in tree.children:
        # Format version 1 kept only the draws that were mixed from the runs.
        draws = group(tree, "unpooled" if "unpooled" in tree.children else "posterior")
        sampled = draws[["trend_step", "rho", "noise_step", "noise_sd", "theta"]]
        run = sampled.merge(group(tree, "well_stats")).sel(well=well, drop=True)
    else:
        chains = group(tree, "chains")
        weights = np.where(chains["of_well"].values == well, chains["weight"].values, -1)
        run = whole_run(tree, int(weights.argmax()))
    return run.isel(noise_coefficient=np.isfinite(run["theta"].values[0, 0]))


def find_well(tree: xr.DataTree, typed: str) -> FittedWell:
    plate = group(tree, "observed_data")
    names = plate["well"].values.tolist()
    rows = [names.index(typed)] if typed in names else WellFinder(plate).rows(typed)
    if len(rows) != 1:
        raise InputError(f"{typed!r} does not name one well. The wells are {listed(names)}.")
    name = names[rows[0]]
    if name not in tree["posterior"].indexes["well"]:
        raise InputError(
            f"Well {name} was skipped. {group(tree, 'verdicts')['advice'].values[rows[0]]}"
        )
    series = prepared_series(tree, name)
    return FittedWell(
        name,
        series,
        specification_of(tree),
        well_draws(group(tree, "posterior"), name),
        well_draws(group(tree, "well_stats"), name),
        group(tree, "prepared")["tau_probability"].sel(well=name).values[: series.time.size],
        (plate["time"].values[rows[0]], plate["value"].values[rows[0]]),
        value_label(plate),
        events_by_experiment(tree).get(split_names(plate)[rows[0]][0], ()),
        likeliest_run(tree, name),
    )
