"""Putting the wells' fits together as one tree."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes import __version__
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.preparation import Preparation, Series
from t2cd_bayes.result.tree import FORMAT_VERSION, draws_dataset, make_tree, padded, table_dataset
from t2cd_bayes.specs import Specification

_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
_CURVE_DIMS = {
    "time": ("slot",),
    "value": ("slot",),
    "events": ("event",),
    "tau_probability": ("slot",),
    "d_log_likelihood": ("d_cell",),
    "log_equilibrium": ("candidate",),
    "short_memory": ("summary", "ar_node", "ma_node"),
}


def _compact_stats(stats: xr.Dataset) -> xr.Dataset:
    return stats.assign({name: stats[name].astype("int16") for name in ("tree_depth", "n_steps")})


def _chains(fits: Mapping[str, Any], chains: int) -> xr.Dataset:
    """A well has one run for each of its strata."""
    owners = [(name, i) for name, fit in fits.items() for i in range(fit.runs["weight"].size)]
    runs = {
        str(number): {key: x[i] for key, x in fits[name].runs.items() if key != "weight"}
        for number, (name, i) in enumerate(owners)
    }
    dataset = _compact_stats(draws_dataset(runs, chains)).rename(well="run")
    return dataset.assign_coords(
        run=np.arange(len(owners)),
        of_well=("run", np.array([name for name, _ in owners], dtype=str)),
        weight=("run", [fits[name].runs["weight"][i] for name, i in owners]),
    )


def _prepared(
    spec: Specification, series: Mapping[str, Series], fits: Mapping[str, Any]
) -> xr.Dataset:
    curves = [
        fit.curves
        | {"time": series[name].time, "value": series[name].value}
        | {"events": np.array(series[name].events, float)}
        for name, fit in fits.items()
    ]
    variables = {
        name: (
            ("well", *dims),
            padded([own.get(name, np.zeros([0] * len(dims))) for own in curves]),
        )
        for name, dims in _CURVE_DIMS.items()
        if any(np.size(own.get(name, ())) for own in curves)
    }
    for name in ("interrupted", "from_zero", "growing_until"):
        variables[name] = (("well",), np.array([getattr(series[well], name) for well in fits]))
    coords = {"well": np.array(list(fits), dtype=str), "d_cell": d_axis(spec).centres}
    return xr.Dataset(variables, coords)


def assemble_tree(
    plate: xr.Dataset,
    spec: Specification,
    preparation: Preparation,
    seed: int,
    series: Mapping[str, Series],
    fits: Mapping[str, Any],
    skipped: Mapping[str, str],
    described: Mapping[str, Any],
) -> xr.DataTree:
    """``described`` holds further attributes, which are stored as JSON."""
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
    groups = {
        "posterior": draws_dataset({name: fit.draws for name, fit in fits.items()}, spec.chains),
        # ArviZ wants one value a draw. The wells are independent, so their energies add up.
        "sample_stats": stats[["energy", "lp"]]
        .sum("well")
        .assign(diverging=stats["diverging"].any("well")),
        "well_stats": _compact_stats(stats),
        "chains": _chains(fits, spec.chains),
        "landmarks": draws_dataset(
            {name: fit.landmarks for name, fit in fits.items()}, spec.chains
        ),
        "observed_data": plate,
        "prepared": _prepared(spec, series, fits),
        "verdicts": table_dataset(pd.DataFrame([rows[name] for name in order], index=order)),
    }
    options = {key: value for key, value in asdict(preparation).items() if key != "spike_threshold"}
    versions = {"t2cd_bayes": __version__} | {name: version(name) for name in _LIBRARIES}
    as_json = {"specification": spec.to_dict(), "preparation": options, "versions": versions}
    as_json |= {"cpu_seconds": seconds.round(3).to_dict(), **described}
    attrs = {"format": "t2cd_bayes fit", "format_version": FORMAT_VERSION, "seed": seed}
    return make_tree(groups, attrs | {name: json.dumps(value) for name, value in as_json.items()})
