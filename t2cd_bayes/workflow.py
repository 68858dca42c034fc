"""The Bayesian workflow for one well: its PyMC model, prior draws, comparison and sensitivity."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from t2cd_bayes.api import as_plate, checked_seed
from t2cd_bayes.errors import InputError
from t2cd_bayes.fitting.well import stream
from t2cd_bayes.kernels import trend
from t2cd_bayes.model import predictive
from t2cd_bayes.model.conditionals import choose
from t2cd_bayes.model.draws import SCALARS, complete, kernel_parameters
from t2cd_bayes.model.equilibrium import tabulate
from t2cd_bayes.model.problem import Problem, build_problem
from t2cd_bayes.plate import readings
from t2cd_bayes.preparation import Preparation, prepare
from t2cd_bayes.preparation.series import Span
from t2cd_bayes.result.tables import estimate
from t2cd_bayes.result.tree import group
from t2cd_bayes.result.views import series_groups, single_well
from t2cd_bayes.specs import DEFAULT, ModelChoice, Specification, specification

if TYPE_CHECKING:
    import pymc as pm

_PROBLEMS: WeakKeyDictionary[Any, Problem] = WeakKeyDictionary()
_NORMALISING_DRAWS = 200_000


def _problem(
    well: Any,
    model: ModelChoice = DEFAULT,
    priors: Mapping[str, Any] | None = None,
    tau_range: Span | None = None,
    window: Span | None = None,
    exclude: Sequence[Span] = (),
    interval: float | None = None,
) -> Problem:
    spec = specification(model, priors=priors, tau_range=tau_range)
    preparation = spec.preparing(Preparation(window, tuple(exclude), interval))
    return build_problem(prepare(*readings(as_plate(well)), preparation), spec)


def build_model(
    well: Any, *, explicit: bool = False, d: Any = None, name: str = "", **options: Any
) -> "pm.Model":
    """One well as a plain ``pm.Model``, for ``pm.sample``.

    tau is summed out; ``tau_mean`` is its mean given the other variables. beta, mu and nu are
    integrated out too, and `draw_back` recovers them, unless ``explicit`` makes them variables.
    Called inside another model with a ``name``, it adds the well there, and ``d`` may then be
    that model's variable. ``options`` are `fit`'s ``model``, ``priors``, ``tau_range``,
    ``window``, ``exclude`` and ``interval``.
    """
    import pymc as pm

    from t2cd_bayes.model.explicit import add_explicit_well
    from t2cd_bayes.model.integrated import add_well, d_variable

    problem = _problem(well, **options)
    with pm.Model(name=name) as model:
        d = d_variable(problem.spec) if d is None else pm.Deterministic("d", pm.math.as_tensor(d))
        (add_explicit_well if explicit else add_well)(problem, d)
    if not explicit:
        _PROBLEMS[model] = problem
    return model


def draw_back(model: "pm.Model", idata: xr.DataTree, *, seed: int = 0) -> xr.Dataset:
    """All of the well's parameters in the data's units, from ``pm.sample`` on `build_model`."""
    if model not in _PROBLEMS:
        raise InputError("draw_back takes a model from build_model that is not explicit.")
    problem, posterior, rng = (
        _PROBLEMS[model],
        group(idata, "posterior"),
        stream(checked_seed(seed)),
    )
    chains = posterior.sizes["chain"]
    values = [
        posterior[model.name_for(name)].values for name in ("d", *SCALARS, "theta_standardised")
    ]
    table = np.hstack([x.reshape(chains * posterior.sizes["draw"], -1) for x in values])
    d, sampled, equilibrium = table[:, 0], table[:, 1:], tabulate(problem)
    if not ((d >= equilibrium.grid.nodes[0]) & (d <= equilibrium.grid.nodes[-1])).all():
        raise InputError("Some draws of d lie outside the range of its prior in the specification.")
    joint = trend.log_likelihoods(
        kernel_parameters(sampled), *problem.kernel_inputs(problem.candidates)
    )
    joint += problem.candidates.log_prior + equilibrium.grid.weights(d) @ equilibrium.log_b.T
    candidate = choose(softmax(joint, axis=1), rng)
    return single_well(complete(problem, equilibrium, sampled, candidate, d, rng), chains)


def prior_predictive(well: Any, *, draws: int = 200, seed: int = 0, **options: Any) -> xr.DataTree:
    """Parameters and series from the prior, on the well's times and scale, for ArviZ."""
    if draws < 1:
        raise InputError(f"The number of draws must be at least 1, not {draws}.")
    problem, rng = _problem(well, **options), stream(checked_seed(seed))
    prior = predictive.draw_prior(problem, draws, rng)
    replicates = predictive.replicate(problem, prior, rng)
    groups = series_groups(problem.series, replicates, "prior_predictive")
    return xr.DataTree.from_dict({"prior": single_well(prior, 1), **groups})


def _sampled_row(problem: Problem, seed: int, evidence: bool = False) -> dict[str, Any]:
    from t2cd_bayes.sampling.well import sample_well

    rng = stream(checked_seed(seed))
    with threadpool_limits(1):
        posterior = sample_well(problem, rng, evidence)
    row: dict[str, Any] = {}
    if posterior.log_evidence is not None and evidence:
        # The wander prior is not normalised, and the sampler saw standardised readings.
        allowed = predictive.equilibrium_prior(problem, _NORMALISING_DRAWS, rng)[3].mean()
        units = problem.series.observed.sum() * np.log(problem.scales.spread)
        row["log_evidence"] = posterior.log_evidence.mean() - np.log(allowed) - units
        row["error"] = posterior.log_evidence.std(ddof=1) / np.sqrt(problem.spec.chains)
    row |= estimate("tau", posterior.draws["tau"]) | estimate("d", posterior.draws["d"])
    return row | {"converged": posterior.converged}


def compare(
    well: Any,
    models: Sequence[ModelChoice] | Mapping[str, ModelChoice] = ("ecis", "paper"),
    *,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Specifications ranked by their evidence on one well, with equal prior odds.

    The evidence is the product of all one-step-ahead predictive densities, so it is valid for
    dependent readings, where leave-one-out is not. ``error`` is its Monte Carlo standard error.
    """
    choices = list(models.values()) if isinstance(models, Mapping) else list(models)
    if isinstance(models, str) or not choices:
        raise InputError("compare takes a list or a dictionary of models.")
    problems = [_problem(well, model, **options) for model in choices]
    names = list(models) if isinstance(models, Mapping) else [p.spec.name for p in problems]
    for name, problem in zip(names, problems, strict=True):
        if problem.spec.transition == "sigmoid":
            raise InputError(
                f"{name} has a generalised posterior, so it has no evidence to compare."
            )
        if not np.array_equal(problem.series.value, problems[0].series.value, equal_nan=True):
            raise InputError(
                f"{name} masks other readings than {names[0]}. Give them one spike_threshold."
            )
    table = pd.DataFrame(
        [_sampled_row(problem, seed, True) for problem in problems], pd.Index(names, name="model")
    )
    table.insert(1, "difference", table["log_evidence"] - table["log_evidence"].max())
    table.insert(3, "probability", softmax(table["log_evidence"]))
    return table.sort_values("log_evidence", ascending=False)


def _variants(spec: Specification) -> dict[str, dict[str, Any]]:
    """Each prior moved or rescaled by a factor of three either way, and tilts on the rest."""
    settings, variants = spec.to_dict()["priors"], {}
    for name in ("trend_step", "noise_step", "noise_level", "mu", "nu", "wander", "width"):
        setting = settings[name]
        if isinstance(setting, dict) and (name != "width" or spec.transition == "sigmoid"):
            key = next(k for k in ("median", "scale", "sigma", "limit", "upper") if k in setting)
            for label, factor in (("/ 3", 1 / 3), ("x 3", 3)):
                value = setting[key] * factor
                if key == "upper":
                    value = setting["lower"] + (setting["upper"] - setting["lower"]) * factor
                variants[f"{name}: {key} {label}"] = {name: setting | {key: value}}
    if not spec.priors["rho"].fixed:
        variants["rho: towards 0"] = {"rho": {"dist": "beta", "alpha": 1, "beta": 3}}
        variants["rho: towards 1"] = {"rho": {"dist": "beta", "alpha": 3, "beta": 1}}
    if not spec.priors["d"].fixed:
        for centre in (0, 1):
            variants[f"d: normal({centre}, 0.5)"] = {
                "d": {"dist": "normal", "mu": centre, "sigma": 0.5}
            }
    return variants


def sensitivity(
    well: Any,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """How far tau and d move when the well is fitted again with each prior changed.

    ``variants`` maps a label to the priors that it changes; by default each prior is changed in
    turn. A row is ``sensitive`` if a median leaves the first row's 90% interval.
    """
    base = _problem(well, **options)
    changes = {"as specified": {}, **(_variants(base.spec) if variants is None else variants)}
    specs = [specification(base.spec, priors=priors) for priors in changes.values()]
    rows = [_sampled_row(build_problem(base.series, spec), seed) for spec in specs]
    table = pd.DataFrame(rows, pd.Index(changes, name="prior"))
    first, inside = table.iloc[0], []
    for name in ("tau", "d"):
        table[f"{name}_shift"] = table[name] - first[name]
        inside.append(table[name].between(first[f"{name}_lo"], first[f"{name}_hi"]))
    return table.assign(sensitive=~(inside[0] & inside[1]))
