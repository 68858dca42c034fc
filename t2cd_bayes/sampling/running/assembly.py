"""Putting the wells' fits together as one tree."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.preparation import Preparation, Series
from t2cd_bayes.results.flags import findings_in, gives
from t2cd_bayes.results.landmarks import LANDMARKS
from t2cd_bayes.results.observed import observed_readings
from t2cd_bayes.results.runs import thinned_stats
from t2cd_bayes.results.tree import FORMAT_VERSION, draws_dataset, make_tree, padded, table_dataset
from t2cd_bayes.results.units import with_units
from t2cd_bayes.specs import Specification
from t2cd_bayes.version import __version__

_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
# Every fit has these, even if no well has a value for them.
_ALWAYS = {"advice": "", "censored": 0.0, "p_sharp": np.nan, "p_equilibrium": np.nan}
_CURVE_DIMS = {
    "time": ("slot",),
    "value": ("slot",),
    "events": ("event",),
    "tau_probability": ("slot",),
    "d_log_likelihood": ("d_cell",),
    "log_equilibrium": ("candidate",),
}


def _compact_stats(stats: xr.Dataset) -> xr.Dataset:
    return stats.assign({name: stats[name].astype("int16") for name in ("tree_depth", "n_steps")})


def _run_groups(fits: Mapping[str, Any], spec: Specification) -> dict[str, xr.Dataset]:
    """A well has one run for each of its strata. They differ in length until they are thinned."""
    whole, rows = [], []
    for well, fit in fits.items():
        steps = {name: x for name, x in fit.runs.items() if name not in ("weight", "thin")}
        stops = spec.draws * np.cumsum(fit.runs["thin"])
        for weight, thin, stop in zip(fit.runs["weight"], fit.runs["thin"], stops, strict=True):
            whole.append({name: x[:, stop - spec.draws * thin : stop] for name, x in steps.items()})
            rows.append((well, weight, thin))
    wells, weights, thins = map(np.array, zip(*rows, strict=True))
    kept = {
        str(number): {
            name: x.reshape(-1, *x.shape[2:]) for name, x in thinned_stats(run, thin).items()
        }
        for number, (run, thin) in enumerate(zip(whole, thins, strict=True))
    }
    chains = _compact_stats(draws_dataset(kept, spec.chains)).rename(well="run")
    chains = chains.assign_coords(
        run=np.arange(len(rows)),
        of_well=("run", wells),
        weight=("run", weights),
        thin=("run", thins),
    )
    for run in whole:
        beyond = chains.sizes["noise_coefficient"] - run["theta"].shape[2]
        run["theta"] = np.pad(run["theta"], ((0, 0), (0, 0), (0, beyond)), constant_values=np.nan)
    unthinned = xr.Dataset(
        {
            name: (
                ("chain", "step", "noise_coefficient")[: x.ndim],
                np.concatenate([run[name] for run in whole], axis=1),
            )
            for name, x in whole[0].items()
        },
        {dim: chains[dim].values for dim in ("chain", "noise_coefficient")}
        | {"of_run": ("step", np.repeat(np.arange(len(rows), dtype="int32"), spec.draws * thins))},
    )
    return {"chains": with_units(chains), "unthinned": with_units(_compact_stats(unthinned))}


def _sampler_groups(fits: Mapping[str, Any], spec: Specification) -> dict[str, xr.Dataset]:
    """For the wells that have a growth, which is all that NUTS samples."""
    if not fits:
        steps = {"chain": np.arange(spec.chains), "draw": np.arange(spec.draws)}
        return {
            "sample_stats": xr.DataArray(False, steps, list(steps)).to_dataset(name="diverging")
        }
    flat_stats = {name: {k: x.ravel() for k, x in fit.stats.items()} for name, fit in fits.items()}
    stats = draws_dataset(flat_stats, spec.chains)
    # ArviZ wants one value a draw. The wells are independent, so their energies add up.
    overall = stats[["energy", "lp"]].sum("well").assign(diverging=stats["diverging"].any("well"))
    return {"sample_stats": overall, "well_stats": _compact_stats(stats), **_run_groups(fits, spec)}


def _prepared(
    spec: Specification, series: Mapping[str, Series], fits: Mapping[str, Any]
) -> xr.Dataset:
    curves = [
        fit.curves
        | {"time": series[name].time, "value": series[name].value}
        | {"events": np.array(series[name].events, float)}
        for name, fit in fits.items()
    ]
    variables: dict[str, tuple] = {
        name: (
            ("well", *dims),
            padded([of_well.get(name, np.zeros([0] * len(dims))) for of_well in curves]),
        )
        for name, dims in _CURVE_DIMS.items()
        if any(np.size(of_well.get(name, ())) for of_well in curves)
    }
    for name in ("interrupted", "from_zero", "growing_until", "instrument_sd"):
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
        findings = findings_in(fit.facts["findings"])
        rows[name] = {key: fact for key, fact in fit.facts.items() if key != "seconds"} | {
            "preparation": json.dumps([*series[name].disturbances, *series[name].notes]),
            "n_disturbances": len(series[name].disturbances),
            "informs_tau": float(gives(findings, "tau") or fit.facts.get("censored") == 1),
            "informs_d": float(gives(findings, "d")),
            "interval": series[name].interval,
            "n_readings": series[name].observed.sum(),
        }
    verdicts = pd.DataFrame([_ALWAYS | rows[name] for name in order], index=order)
    no_landmarks = dict.fromkeys(LANDMARKS, np.full(spec.chains * spec.draws, np.nan))
    groups = {
        "posterior": with_units(
            draws_dataset({name: fit.draws for name, fit in fits.items()}, spec.chains)
        ),
        **_sampler_groups({name: fit for name, fit in fits.items() if fit.runs}, spec),
        "landmarks": draws_dataset(
            {name: no_landmarks | fit.landmarks for name, fit in fits.items()}, spec.chains
        ),
        "plate": plate,
        "observed_data": observed_readings(plate),
        "prepared": _prepared(spec, series, fits),
        "verdicts": table_dataset(verdicts),
    }
    options = {key: value for key, value in asdict(preparation).items() if key != "spike_threshold"}
    versions = {"t2cd_bayes": __version__} | {name: version(name) for name in _LIBRARIES}
    as_json: dict[str, Any] = {
        "specification": spec.to_dict(),
        "preparation": options,
        "versions": versions,
    }
    as_json |= {"cpu_seconds": seconds.round(3).to_dict(), **described}
    attrs = {"format": "t2cd_bayes fit", "format_version": FORMAT_VERSION, "seed": seed}
    return make_tree(groups, attrs | {name: json.dumps(value) for name, value in as_json.items()})
