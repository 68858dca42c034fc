"""One fitted well as labelled arrays: for ArviZ, as residuals, and carried into the future."""

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.equilibrium.bend import bend_sizes
from t2cd_bayes.model.equilibrium.paths import forecast as forecast_paths
from t2cd_bayes.model.prepared import predictive
from t2cd_bayes.preparation import Series
from t2cd_bayes.priors import number
from t2cd_bayes.results.fitted_well import FittedWell
from t2cd_bayes.results.tree import draws_dataset
from t2cd_bayes.results.units import with_units
from t2cd_bayes.specs import LIMITS, TERMS
from t2cd_bayes.support.draws import Draws, stream

_MOST_STEPS = 100_000


def single_well(draws: Draws, chains: int) -> xr.Dataset:
    return with_units(draws_dataset({"": draws}, chains).squeeze("well", drop=True))


def series_groups(series: Series, replicates: np.ndarray, name: str) -> dict[str, xr.Dataset]:
    """The group ``name`` of replicated readings, as one chain, and the observed ones."""
    seen = series.observed
    coords = {"chain": [0], "draw": np.arange(len(replicates)), "time": series.time[seen]}
    new = xr.Dataset({"value": (("chain", "draw", "time"), replicates[None][..., seen])}, coords)
    observed = xr.Dataset({"value": ("time", series.value[seen])}, {"time": coords["time"]})
    return {name: with_units(new), "observed_data": with_units(observed)}


def _for_the_whole_model(well: FittedWell, rng: np.random.Generator) -> Draws:
    """The well's draws, with those of the further variables of ``model/whole_well.py``.

    The readings say nothing of an absent term's size, so that is drawn from its prior.
    """
    draws = {name: x.astype(float) for name, x in well.draws.items()}
    equilibrium, size = well.prepared.equilibrium, draws["d"].size
    for name in (name for name in TERMS if well.spec.terms[name] == "averaged"):
        if name == "drift":
            drift_sd = draws["nu"] / np.sqrt(equilibrium.prior.drift_precision) / equilibrium.hours
            from_prior = rng.normal(0, drift_sd)
        elif name == "bend":
            from_prior = rng.choice(bend_sizes(well.spec), size)
        else:
            from_prior = well.spec.priors[name].draw_within(*LIMITS[name], size, rng)
        present = draws[name] != 0
        draws[f"has_{name}"] = present.astype(np.int64)
        draws[f"{name}_size"] = np.where(present, draws[name], from_prior)
    if "bend" in draws:
        away = np.abs(draws.get("bend_size", draws["bend"])[:, None] - bend_sizes(well.spec))
        draws["bend_index"] = away.argmin(axis=1)
    if "sharp" in draws:
        draws["sharp"] = draws["sharp"].astype(np.int64)
    if not well.grows:
        del draws["tau"]
    elif well.spec.priors["noise_level"].fixed:
        draws["theta_steps"] = draws["theta"] @ np.linalg.pinv(well.prepared.growth.walk).T
    return draws


def well_tree(well: FittedWell, predictive_draws: int, seed: int) -> xr.DataTree:
    rng = stream(seed, well.name, "replicates")
    replicates = predictive.replicate(well.prepared, well.thinned(predictive_draws), rng)
    of_sampler = {}
    if well.grows:
        of_sampler = {
            "sample_stats": single_well(well.stats, well.spec.chains),
            "chains": well.chains,
        }
    return xr.DataTree.from_dict(
        {
            "posterior": single_well(_for_the_whole_model(well, rng), well.spec.chains),
            **of_sampler,
            **series_groups(well.series, replicates, "posterior_predictive"),
        }
    )


def residual_table(well: FittedWell) -> pd.DataFrame:
    slots = np.arange(well.series.time.size)
    table = pd.DataFrame(
        {
            "time": well.series.time,
            "value": well.series.value,
            "regime": np.where(slots < well.start, "trend", "equilibrium"),
            "fitted": well.curves["fitted"],
            "residual": well.curves["residual"],
        }
    )
    return table[well.series.observed].reset_index(drop=True)


def forecast(well: FittedWell, hours: float, draws: int, seed: int) -> xr.DataArray:
    if not well.gives("level"):
        raise InputError(
            f"Well {well.name} has no equilibrium to carry on. Its note in the summary says why."
        )
    hours = number(hours, "The forecast's hours", positive=True)
    steps = max(1, round(hours / well.series.interval))
    if steps > _MOST_STEPS:
        raise InputError(f"{hours:g} h is {steps} readings ahead, and the limit is {_MOST_STEPS}.")
    kept, rng = well.thinned(draws), stream(seed, well.name, "forecast")
    paths = forecast_paths(
        well.prepared.equilibrium, kept, well.prepared.candidates_of(kept), steps, rng
    )
    time = well.series.time[-1] + well.series.interval * np.arange(1, steps + 1)
    return xr.DataArray(paths, {"draw": np.arange(draws), "time": time}, name="value")
