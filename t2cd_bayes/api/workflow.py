"""The Bayesian workflow for one well: its PyMC model, prior draws, comparison and sensitivity."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from t2cd_bayes.api.arguments import Events, as_plate, checked_seed, specified
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.prepared import predictive
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.plate import readings
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.series import Span
from t2cd_bayes.results.tables import estimate
from t2cd_bayes.results.tree import group
from t2cd_bayes.results.views import series_groups, single_well
from t2cd_bayes.sampling.running.first_stage import prepare_tasks
from t2cd_bayes.sampling.well_posterior import sample_well, survey
from t2cd_bayes.specs import (
    DEFAULT,
    LIMITS,
    SHORT_MEMORY,
    TERMS,
    ModelChoice,
    Specification,
    specification,
)
from t2cd_bayes.support.draws import stream

if TYPE_CHECKING:
    import pymc as pm


def prepare(
    well: Any,
    model: ModelChoice = DEFAULT,
    priors: Mapping[str, Any] | None = None,
    tau_range: Span | None = None,
    window: Span | None = None,
    exclude: Sequence[Span] = (),
    interval: float | None = None,
    events: Events = None,
    treated_at: Events = None,
) -> PreparedWell:
    """One well, ready for `t2cd_bayes.blocks`.

    Parameters
    ----------
    well : xarray.Dataset
        One well, such as ``plate.sel(well="A01")``.
    model : str, Path, dict or Specification
        A model of the suite by name, a TOML file, or the result of `specification`.
    priors : dict, optional
        Priors to change in that model, by name.
    tau_range : pair of float, optional
        The first and last hour at which tau is sought. By default the model's, or else one that is
        derived from each well's run.
    window : pair of float, optional
        Use only these hours of the run.
    exclude : list of pairs of float
        Treat these hours as missing.
    interval : float, optional
        Use only readings that are this many hours apart.
    events : str or list of float, optional
        When the plate was handled: ``"auto"``, ``"none"`` or hours. By default the model's choice.
    treated_at : str, float or list of float, optional
        When it was treated: ``"auto"``, ``"none"``, ``"start"``, or one hour for all experiments or
        for each. tau and d describe the hours before that. By default it is sought among the
        events.

    Returns
    -------
    PreparedWell
        It has ``time``, the standardised readings ``y`` (NaN where missing), the candidates' hours
        ``tau``, and ``scales.center`` and ``scales.sd`` to return to the data's units. On a plate
        with events it covers the hours that `fit` would choose.
    """
    if isinstance(well, PreparedWell):
        raise InputError("This well is prepared already. Give the well of the plate.")
    plate, spec = as_plate(well), specified(model, priors, tau_range, events, treated_at)
    readings(plate)  # Refuses several wells.
    tasks, failures = prepare_tasks(plate, spec, Preparation(window, tuple(exclude), interval), 0)
    for error in failures.values():
        raise error
    (task,) = tasks.values()
    return PreparedWell.of(task.series, spec)


def build_model(well: Any, *, d: Any = None, name: str = "", **options: Any) -> "pm.Model":
    """The model that is sampled for one well, for ``pm.sample`` or ``blocks.sample``.

    tau is summed out of the readings' density, and ``tau`` is a draw given the other variables.
    beta, mu, nu and the equilibrium's terms are integrated out, and `draw_back` recovers them. With
    ``model="equilibrium"`` only d is left. For the model with every variable, on which ``pm.do``
    and log priors work, use `Fit.build_model`.

    Parameters
    ----------
    well : xarray.Dataset
        One well, such as ``plate.sel(well="A01")``.
    d : tensor or float, optional
        Use this for d, such as a variable of an enclosing model.
    name : str
        Inside another model, add the well there with this prefix.
    **options
        Any options of `prepare`, such as ``model``, ``priors`` and ``tau_range``.

    Returns
    -------
    pymc.Model
        The readings are its observed variable ``value``.
    """
    import pymc as pm

    from t2cd_bayes.model.blocks.variables import in_double_precision, prior
    from t2cd_bayes.model.well import add_well

    prepared = prepare(well, **options)
    with in_double_precision(), pm.Model(name=name) as model:
        d = prior(prepared, "d") if d is None else pm.Deterministic("d", pm.math.as_tensor(d))
        add_well(prepared, d)
    return model


def draw_back(model: "pm.Model", idata: xr.DataTree, *, seed: int = 0) -> xr.Dataset:
    """Draw tau, and whatever else a model integrated out.

    Parameters
    ----------
    model : pymc.Model
        From `build_model`, or made of `t2cd_bayes.blocks`.
    idata : xarray.DataTree
        From ``pm.sample`` on that model.
    seed : int
        The same seed gives the same numbers.

    Returns
    -------
    xarray.Dataset
        One draw for each of ``idata``, in the data's units. A model of several wells gives the
        dimension ``well``, with their models' names.
    """
    from t2cd_bayes.sampling.draw_back import change_points, draw_from_posterior

    if "posterior" not in getattr(idata, "children", ()):
        raise InputError("draw_back takes the result of pm.sample, with its group posterior.")
    posterior, seed = group(idata, "posterior"), checked_seed(seed)
    wells = {
        point.generator.prefix: single_well(
            draw_from_posterior(model, point, posterior, seed), posterior.sizes["chain"]
        )
        for point in change_points(model)
    }
    if len(wells) == 1:
        return wells.popitem()[1]
    together = xr.concat(list(wells.values()), "well", data_vars="all", join="outer")
    return together.assign_coords(well=list(wells)).transpose("chain", "draw", "well", ...)


def _well_stream(well: PreparedWell, seed: int) -> np.random.Generator:
    return stream(checked_seed(seed), hashlib.sha256(well.y.tobytes()).hexdigest())


def prior_predictive(well: Any, *, draws: int = 200, seed: int = 0, **options: Any) -> xr.DataTree:
    """Draw parameters and series from the prior, on a well's times and scale.

    Parameters
    ----------
    well : xarray.Dataset
        One well, such as ``plate.sel(well="A01")``.
    draws : int
        The number of series.
    seed : int
        The same seed gives the same numbers.
    **options
        Any options of `prepare`, such as ``model``, ``priors`` and ``tau_range``.

    Returns
    -------
    xarray.DataTree
        The groups ``prior``, ``prior_predictive`` and ``observed_data``, for ArviZ.
    """
    if draws < 1:
        raise InputError(f"The number of draws must be at least 1, not {draws}.")
    prepared = prepare(well, **options)
    rng = _well_stream(prepared, seed)
    prior = predictive.draw_prior(prepared, draws, rng)
    replicates = predictive.replicate(prepared, prior, rng)
    groups = series_groups(prepared.series, replicates, "prior_predictive")
    return xr.DataTree.from_dict({"prior": single_well(prior, 1), **groups})


def _sampled_row(well: PreparedWell, seed: int, evidence: bool = False) -> dict[str, Any]:
    rng = _well_stream(well, seed)
    if well.grows:
        with threadpool_limits(1):
            posterior = sample_well(survey(well, rng), rng, evidence)
        draws, converged = posterior.draws, posterior.converged
        by_chain = posterior.mixture.log_evidence
    else:
        # All of it is integrated on a grid.
        rows = np.zeros(well.spec.chains * well.spec.draws, int)
        draws, converged = well.change_point_draws(rows) | well.table.draw(rows, rng), True
        by_chain = well.table.log_marginal.repeat(well.spec.chains)
    row: dict[str, Any] = {}
    if evidence and by_chain is not None:
        # The model saw standardised readings.
        row["log_evidence"] = by_chain.mean() - well.series.observed.sum() * np.log(well.scales.sd)
        row["error"] = by_chain.std(ddof=1) / np.sqrt(well.spec.chains)
    row |= estimate("tau", draws["tau"]) | estimate("d", draws["d"])
    return row | {"converged": converged}


def compare(
    well: Any,
    models: Sequence[ModelChoice] | Mapping[str, ModelChoice] = ("ecis", "paper"),
    *,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Rank specifications by their evidence on one well, with equal prior odds.

    The evidence is valid for dependent readings, where leave-one-out is not. The priors are scaled
    from the whole series, so it compares specifications and is no test of prediction.

    Parameters
    ----------
    well : xarray.Dataset
        One well, such as ``plate.sel(well="A01")``.
    models : list or dict
        The specifications, by label if in a dict. All get the readings of the first that uses
        events.
    seed : int
        The same seed gives the same numbers.
    **options
        Any other options of `prepare`.

    Returns
    -------
    pandas.DataFrame
        One row a model, best first, with its ``log_evidence``, the Monte Carlo ``error`` of that,
        its ``probability``, and its tau and d.
    """
    choices = list(models.values()) if isinstance(models, Mapping) else list(models)
    if isinstance(models, str) or not choices:
        raise InputError("compare takes a list or a dictionary of models.")
    wells = [prepare(well, model, **options) for model in choices]
    names = list(models) if isinstance(models, Mapping) else [each.spec.name for each in wells]
    for name, each in zip(names, wells, strict=True):
        if each.spec.transition == "sigmoid":
            raise InputError(
                f"{name} has a generalised posterior, so it has no evidence to compare."
            )
        if each.spec.spike_threshold != wells[0].spec.spike_threshold and not np.array_equal(
            each.series.value, wells[0].series.value, equal_nan=True
        ):
            raise InputError(
                f"{name} masks other readings than {names[0]}. Give them one spike_threshold."
            )
    series = next((each.series for each in wells if each.spec.events != "none"), wells[0].series)
    rows = []
    for each in wells:
        # The instrument's noise is part of a model, and not of the readings.
        own = replace(series, instrument_sd=each.series.instrument_sd)
        rows.append(_sampled_row(PreparedWell.of(own, each.spec), seed, evidence=True))
    table = pd.DataFrame(rows, pd.Index(names, name="model"))
    table.insert(1, "difference", table["log_evidence"] - table["log_evidence"].max())
    table.insert(3, "probability", softmax(table["log_evidence"]))
    return table.sort_values("log_evidence", ascending=False)


def _rescaled(name: str, setting: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """One prior with its scale a third as large, and three times."""
    key = next(k for k in ("median", "scale", "sigma", "upper", "most") if k in setting)
    variants = {}
    for label, factor in (("/ 3", 1 / 3), ("x 3", 3)):
        changes: dict[str, float] = {key: setting[key] * factor}
        if key == "upper":
            low, high = LIMITS[name]
            changes = {"lower": max(setting["lower"] * factor, low), key: min(changes[key], high)}
        variants[f"{name}: {key} {label}"] = {name: setting | changes}
    return variants


def _variants(spec: Specification) -> dict[str, dict[str, Any]]:
    """Each prior that the model uses, rescaled or tilted either way."""
    settings, grows = spec.to_dict()["priors"], spec.transition != "none"
    names = ["trend_step", "noise_step", "noise_level"] if grows else []
    names += ["mu", "nu"]
    names += [name for name in TERMS if spec.terms[name] != "off" and name not in SHORT_MEMORY]
    if spec.transition == "sigmoid":
        names.append("width")
    variants: dict[str, dict[str, Any]] = {}
    for name in names:
        if isinstance(settings[name], dict):
            variants |= _rescaled(name, settings[name])
    if grows and "top" in spec.hyperparameters:
        variants["top: off"] = {"top": False}
    if grows and not spec.priors["rho"].fixed:
        low, middle, high = spec.priors["rho"].quantile(np.array([0, 0.5, 1])).tolist()
        variants["rho: towards 0"] = {"rho": {"dist": "uniform", "lower": low, "upper": middle}}
        variants["rho: towards 1"] = {"rho": {"dist": "uniform", "lower": middle, "upper": high}}
    if not spec.priors["d"].fixed:
        for centre in (0, 1):
            tilted = {"dist": "normal", "mu": centre, "sigma": 0.5}
            variants[f"d: normal({centre}, 0.5)"] = {"d": tilted}
    return variants


def sensitivity(
    well: Any,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """How far tau and d move when a well is fitted again with each prior changed.

    Parameters
    ----------
    well : xarray.Dataset
        One well, such as ``plate.sel(well="A01")``.
    variants : dict, optional
        For each label, the priors that it changes. By default each prior is changed in turn.
    seed : int
        The same seed gives the same numbers.
    **options
        Any options of `prepare`, such as ``model``, ``priors`` and ``tau_range``.

    Returns
    -------
    pandas.DataFrame
        One row a variant. It is ``sensitive`` if a median leaves the first row's 90% interval.
    """
    base = prepare(well, **options)
    changes = {"as specified": {}, **(_variants(base.spec) if variants is None else variants)}
    specs = [specification(base.spec, priors=priors) for priors in changes.values()]
    rows = [_sampled_row(PreparedWell.of(base.series, spec), seed) for spec in specs]
    table = pd.DataFrame(rows, pd.Index(changes, name="prior"))
    first, inside = table.iloc[0], []
    for name in ("tau", "d"):
        table[f"{name}_shift"] = table[name] - first[name]
        inside.append(
            table[name].between(first[f"{name}_lo"], first[f"{name}_hi"]) | table[name].isna()
        )
    return table.assign(sensitive=~(inside[0] & inside[1]))
