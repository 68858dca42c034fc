"""The layout of a fit's DataTree, which docs/saved-fits.md describes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes import __version__
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.draws import Draws
from t2cd_bayes.model.equilibrium import d_grid
from t2cd_bayes.model.problem import Problem, build_problem
from t2cd_bayes.model.residuals import Residuals, find_residuals
from t2cd_bayes.plate import WellFinder, listed, remarks
from t2cd_bayes.preparation import Preparation, Series
from t2cd_bayes.specs import Specification, specification

FORMAT_VERSION = 1
_COEFFICIENTS = {"beta": "trend_coefficient", "theta": "noise_coefficient"}
_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stack arrays whose last axes differ in length, with NaN after each one's end."""
    longest = max(array.shape[-1] for array in arrays)
    out = np.full((len(arrays), *arrays[0].shape[:-1], longest), np.nan, dtype=arrays[0].dtype)
    for row, array in zip(out, arrays, strict=True):
        row[..., : array.shape[-1]] = array
    return out


def draws_dataset(wells: Mapping[str, Draws], chains: int) -> xr.Dataset:
    """Each well's draws over ``(chain, draw, well)``."""
    variables = {}
    for name, example in next(iter(wells.values())).items():
        own = [draws[name] for draws in wells.values()]
        extra = (_COEFFICIENTS[name],) if example.ndim > 1 else ()
        stacked = np.moveaxis(padded(own) if extra else np.array(own), 0, 1)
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


def assemble_tree(
    plate: xr.Dataset,
    spec: Specification,
    preparation: Preparation,
    seed: int,
    series: Mapping[str, Series],
    fits: Mapping[str, Any],
    skipped: Mapping[str, str],
    fit_remarks: Sequence[str],
) -> xr.DataTree:
    order = plate["well"].values.tolist()
    fits = {name: fits[name] for name in order if name in fits}
    rows = {name: {"advice": reason} for name, reason in skipped.items()}
    seconds = pd.DataFrame([fit.facts["seconds"] for fit in fits.values()]).sum()
    for name, fit in fits.items():
        rows[name] = {key: fact for key, fact in fit.facts.items() if key != "seconds"} | {
            "preparation": " ".join(series[name].notes),
            "interval": series[name].interval,
            "n_readings": series[name].observed.sum(),
        }
    flat_stats = {name: {k: x.ravel() for k, x in fit.stats.items()} for name, fit in fits.items()}
    stats = draws_dataset(flat_stats, spec.chains)
    by_slot = {
        "time": [series[name].time for name in fits],
        "value": [series[name].value for name in fits],
        "tau_probability": [fit.curves["tau_probability"] for fit in fits.values()],
    }
    prepared = xr.Dataset(
        {name: (("well", "slot"), padded(arrays)) for name, arrays in by_slot.items()},
        coords={"well": stats["well"], "d_cell": d_grid(spec.priors["d"]).centres},
    )
    prepared["d_log_likelihood"] = (
        ("well", "d_cell"),
        [fit.curves["d_log_likelihood"] for fit in fits.values()],
    )
    tree = xr.DataTree.from_dict(
        {
            "posterior": draws_dataset(
                {name: fit.draws for name, fit in fits.items()}, spec.chains
            ),
            # ArviZ wants one value a draw. The wells are independent, so their energies add up.
            "sample_stats": stats[["energy", "lp"]]
            .sum("well")
            .assign(diverging=stats["diverging"].any("well")),
            "well_stats": stats.assign(
                {name: stats[name].astype("int16") for name in ("tree_depth", "n_steps")}
            ),
            "observed_data": plate,
            "prepared": prepared,
            "verdicts": table_dataset(pd.DataFrame([rows[name] for name in order], index=order)),
        }
    )
    options = {key: value for key, value in asdict(preparation).items() if key != "spike_threshold"}
    versions = {"t2cd_bayes": __version__} | {name: version(name) for name in _LIBRARIES}
    tree.attrs = {
        "format": "t2cd_bayes fit",
        "format_version": FORMAT_VERSION,
        "seed": seed,
        "specification": json.dumps(spec.to_dict()),
        "preparation": json.dumps(options),
        "remarks": json.dumps(list(fit_remarks)),
        "versions": json.dumps(versions),
        "cpu_seconds": json.dumps(seconds.round(3).to_dict()),
    }
    return tree


def group(tree: xr.DataTree, name: str) -> xr.Dataset:
    return tree.children[name].to_dataset()


def specification_of(tree: xr.DataTree) -> Specification:
    return specification(json.loads(tree.attrs["specification"]))


def pooling_of(tree: xr.DataTree) -> dict[str, Any]:
    """How the wells were pooled: ``pool``, ``group_by`` and ``remarks``."""
    if "pooling" not in tree.children:
        return {"pool": "none", "group_by": [], "remarks": []}
    return json.loads(tree["pooling"].attrs["settings"])


def all_remarks(tree: xr.DataTree) -> list[str]:
    own = json.loads(tree.attrs["remarks"])
    return [*remarks(group(tree, "observed_data")), *own, *pooling_of(tree)["remarks"]]


def prepared_series(tree: xr.DataTree, well: str) -> Series:
    prepared = group(tree, "prepared").sel(well=well)
    slots = np.isfinite(prepared["time"].values)
    return Series(prepared["time"].values[slots], prepared["value"].values[slots])


@dataclass(frozen=True)
class Well:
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

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.series, self.spec)

    @cached_property
    def residuals(self) -> Residuals:
        return find_residuals(self.problem, self.draws)

    def thinned(self, count: int) -> Draws:
        if count < 1:
            raise InputError(f"The number of draws must be at least 1, not {count}.")
        rows = np.linspace(0, self.draws["d"].size - 1, count).astype(int)
        return {name: values[rows] for name, values in self.draws.items()}


def value_label(plate: xr.Dataset) -> str:
    quantity, unit = plate.attrs.get("quantity", "value"), plate.attrs.get("unit", "")
    return f"{quantity} ({unit or 'file units'})"


def find_well(tree: xr.DataTree, typed: str) -> Well:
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
    return Well(
        name,
        series,
        specification_of(tree),
        well_draws(group(tree, "posterior"), name),
        well_draws(group(tree, "well_stats"), name),
        group(tree, "prepared")["tau_probability"].sel(well=name).values[: series.time.size],
        (plate["time"].values[rows[0]], plate["value"].values[rows[0]]),
        value_label(plate),
    )
