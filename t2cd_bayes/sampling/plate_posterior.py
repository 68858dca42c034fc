"""Sampling the plate's model.

The wells cannot tell ``tau_bias`` from the means of tau, which makes a ridge that is slow to sample
and whose shape is known. So it is held near zero here, and added to the draws afterwards.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from t2cd_bayes.model.design.hierarchy import Hierarchy, Plate, PlateForm
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.results.convergence import Diagnostics, diagnose, worst
from t2cd_bayes.results.runs import thinned_stats
from t2cd_bayes.sampling.efforts import Effort
from t2cd_bayes.sampling.mixture import sample_strata
from t2cd_bayes.sampling.native import Density, NativeModel, cached_model
from t2cd_bayes.sampling.signature import Graphs
from t2cd_bayes.sampling.strata import Target, find_mode
from t2cd_bayes.sampling.target import unconstrained
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws

_PRIORS = ("d", "spread", "tau_spread")
_HYPERPARAMETERS = ("tau_mean", "effect", "interaction", "shrinkage")


def plate_key(spec: Specification, form: PlateForm) -> str:
    priors = [spec.priors[name] for name in _PRIORS]
    numbers = [sorted(spec.hyperparameters[name].items()) for name in _HYPERPARAMETERS]
    return f"plate-{hashlib.sha256(repr([priors, numbers, form]).encode()).hexdigest()[:12]}"


def compiled_plate(spec: Specification, form: PlateForm) -> NativeModel:
    def graphs() -> Graphs:
        # Only a process that compiles waits for PyMC.
        from t2cd_bayes.sampling.templates import plate_graphs

        return plate_graphs(spec, form)

    return cached_model(plate_key(spec, form), graphs)


@dataclass(frozen=True)
class PlatePosterior:
    plate: Plate
    draws: Draws
    """Of all the model's variables. Those with two dimensions are flattened."""
    stats: dict[str, np.ndarray]
    diagnostics: Diagnostics
    runs: int
    """1 if the first run passed its checks, and otherwise 2."""


def _starts(spec: Specification, part: Hierarchy, experiments: int) -> Draws:
    """For each variable that the part could have, a start in the sampler's coordinates."""
    names, quantity, log_unit = part.names, part.quantity, np.log(part.arrays["unit"])
    groups = np.zeros(part.guess("group").estimate.size)
    terms = np.zeros(part.arrays["column_sd"].size)
    interaction = log_unit + np.log(spec.hyperparameters["interaction"][quantity])
    spread = spec.priors[names.spread]
    starts = {
        names.plate: np.zeros(()),
        names.between_groups: log_unit + np.log(spec.hyperparameters["shrinkage"][quantity]),
        names.group_scale: groups,
        names.group: groups,
        names.batch: np.zeros(experiments - 1),
        names.interaction: interaction + terms if part.form.formula else interaction,
        names.cell: np.zeros((groups.size, experiments)),
        names.slope: terms,
        names.experiment_slope: np.zeros((terms.size, experiments)),
        names.spread: unconstrained(spread, 0.7) + log_unit * (spread.family != "uniform"),
    }
    if quantity == "d":
        # The mean at the top has the bounded prior of d.
        low, high = d_axis(spec).nodes[[0, -1]]
        level = "plate" if part.form.formula or part.form.shrunk else "group"
        share = (part.guess(level).estimate - low) / (high - low)
        starts[getattr(names, level)] = logit(share.clip(0.02, 0.98))
    return starts


def _efforts(plate: Plate, cores: int) -> list[Effort]:
    """The whole chains are judged: among a hundred variables, few draws would fail by chance."""
    spec = plate.spec
    tune, accept = max(spec.tune, 150), max(spec.target_accept, 0.9)
    longer = 3 if any(part.form.shrunk or part.form.experiments for part in plate.parts) else 2
    usual = Effort(spec.chains, longer * spec.draws, tune, accept, depth=6, cores=cores)
    careful = replace(usual, thin=4, tune=2 * tune, target_accept=max(accept, 0.96))
    return [usual, careful, replace(careful, thin=12)]


def _with_tau_bias(draws: Draws, plate: Plate, rng: np.random.Generator) -> Draws:
    if plate.tau is None:
        return draws
    bias = rng.normal(0, plate.tau_bias_sd, draws["tau_bias"].size)
    moved = {name: (draws[name].T + bias).T for name in plate.tau.names.means if name in draws}
    if plate.tau.form.formula:
        intercept = np.arange(draws["tau_effect"].shape[1]) == 0
        moved["tau_effect"] = draws["tau_effect"] + bias[:, None] * intercept
    return draws | moved | {"tau_bias": bias}


def sample_plate(
    plate: Plate, coords: dict[str, list[str]], rng: np.random.Generator, cores: int = 1
) -> PlatePosterior:
    """``coords`` label the model's dimensions."""
    spec = plate.spec
    form = PlateForm(plate.d.form, plate.tau.form if plate.tau else None, plate.partial)
    compiled = compiled_plate(spec, form)
    data = {**plate.wells, **{dim: len(labels) for dim, labels in coords.items()}}
    data |= {"middle": plate.middle, "length": plate.length, "tau_bias_sd": 1e-6 * plate.length}
    starts: Draws = {"tau_bias": np.zeros(())}
    for part in plate.parts:
        data |= {f"{part.quantity}.{name}": x for name, x in part.arrays.items()}
        data[f"{part.quantity}_slope_term"] = part.arrays["column_sd"].size
        starts |= _starts(spec, part, len(coords["experiment"]))
    start = np.concatenate([np.ravel(starts[name]) for name in compiled.signature.variables])
    mode = find_mode(Target(np.zeros(0), Density(compiled, data, start.size), start))

    efforts = _efforts(plate, cores)
    # Wells with two plausible change points can give a group's tau two modes. Each is then sampled
    # alone. Every chain weighs them by its own estimates, so R-hat shows the error in those too.
    found = sample_strata([mode], efforts, rng)
    diagnostics = found.diagnostics
    if len(found.runs) > 1:
        diagnostics = worst(diagnostics, diagnose(found.values, spec.chains))
    thin = efforts[0].draws // spec.draws
    draws = {name.removeprefix("_"): x[::thin] for name, x in found.values.items()}
    return PlatePosterior(
        plate,
        _with_tau_bias(draws, plate, rng),
        thinned_stats(found.stats, thin),
        diagnostics,
        1 if [run.effort for run in found.runs] == efforts[:1] else 2,
    )
