"""Sampling the plate's model.

Two errors that the wells share cannot be told from the means: `tau_bias`, and the shift in d that
goes with an experiment's short memory. So they are held at zero here, and added to the draws after.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logit, softmax

from t2cd_bayes.draws import Draws, choose, take
from t2cd_bayes.inference.convergence import Diagnostics, diagnose, worst
from t2cd_bayes.inference.mixture import sample_strata
from t2cd_bayes.inference.native import Density, NativeModel, cached_model
from t2cd_bayes.inference.nuts import Effort, thinned_stats
from t2cd_bayes.inference.signature import Graphs
from t2cd_bayes.inference.strata import Target, find_mode
from t2cd_bayes.inference.target import unconstrained
from t2cd_bayes.model.design.hierarchy import Hierarchy, Plate, PlateForm, bias_sd, make_plate
from t2cd_bayes.model.equilibrium.short_memory import SharedMemory
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.specs import Specification

if TYPE_CHECKING:
    from t2cd_bayes.model.design.pooling import PlateDesign

_PRIORS = ("d", "spread", "tau_spread")
_HYPERPARAMETERS = ("tau_mean", "effect", "interaction", "shrinkage")
_SHIFT_CHOICES = 300


def plate_key(spec: Specification, form: PlateForm) -> str:
    priors = [spec.priors[name] for name in _PRIORS]
    numbers = [sorted(spec.hyperparameters[name].items()) for name in _HYPERPARAMETERS]
    return f"plate-{hashlib.sha256(repr([priors, numbers, form]).encode()).hexdigest()[:12]}"


def compiled_plate(spec: Specification, form: PlateForm) -> NativeModel:
    def graphs() -> Graphs:
        # Only a process that compiles waits for PyMC.
        from t2cd_bayes.inference.templates import plate_graphs

        return plate_graphs(spec, form)

    return cached_model(plate_key(spec, form), graphs)


@dataclass(frozen=True)
class PlatePosterior:
    plate: Plate
    draws: Draws
    """The model's variables, with tau in hours, and with both shared errors at zero."""
    tau_bias: np.ndarray
    """An error that the wells share, of which the data say nothing. It cancels in contrasts."""
    memories: list[SharedMemory]
    """Their draws go with the plate's."""
    stats: dict[str, np.ndarray]
    diagnostics: Diagnostics
    runs: int
    """1 if the first run passed its checks, and otherwise 2."""


def _matched_memories(
    memories: Sequence[SharedMemory], draws: Draws, sigma: float, rng: np.random.Generator
) -> list[SharedMemory]:
    """Experiments differ little in d, which says something of their short memory."""
    if "batch" not in draws:
        return list(memories)
    shifts = np.column_stack([memory.draws["shift"][:_SHIFT_CHOICES] for memory in memories])
    shifts = shifts - shifts.mean(axis=1, keepdims=True)
    log_weights = -(draws["batch"] @ shifts.T + 0.5 * (shifts**2).sum(axis=1)) / sigma**2
    rows = choose(softmax(log_weights, axis=1), rng)
    return [replace(memory, draws=take(memory.draws, rows)) for memory in memories]


def _starts(spec: Specification, part: Hierarchy, experiments: int) -> Draws:
    """For each variable that the part could have, a start in the sampler's coordinates."""
    names, quantity = part.names, part.quantity
    groups = np.zeros(part.guess("group").estimate.size)
    terms = np.zeros(part.arrays["column_sd"].size)
    interaction = np.log(spec.hyperparameters["interaction"][quantity])
    starts = {
        names.plate: np.zeros(()),
        names.between_groups: np.log(spec.hyperparameters["shrinkage"][quantity]),
        names.group_scale: groups,
        names.group: groups,
        names.batch: np.zeros(experiments - 1),
        names.interaction: interaction + terms if part.form.formula else interaction,
        names.cell: np.zeros((groups.size, experiments)),
        names.slope: terms,
        names.experiment_slope: np.zeros((terms.size, experiments)),
        names.spread: np.array(unconstrained(spec.priors[names.spread], 0.7)),
    }
    if quantity == "d":
        # The mean at the top has the bounded prior of d.
        low, high = d_axis(spec).nodes[[0, -1]]
        level = "plate" if part.form.formula or part.form.shrunk else "group"
        share = (part.guess(level).estimate - low) / (high - low)
        starts[getattr(names, level)] = logit(share.clip(0.02, 0.98))
    return starts


def _in_runs(wells: Mapping[str, np.ndarray], plate: Plate) -> dict[str, np.ndarray]:
    """With tau in lengths of the run, from its middle."""
    return {
        **wells,
        "points": (wells["points"] - (plate.middle, 0, 0)) / (plate.length, 1, 1),
        "widths": wells["widths"] / (1, plate.length),
        "later": (wells["later"] - (plate.middle, 0)) / (plate.length, 1 / plate.length),
    }


def _in_hours(draws: Draws, plate: Plate) -> Draws:
    names = plate.tau.names
    origins = {name: 0.0 for name in names if name != names.group_scale}
    origins |= dict.fromkeys(names.means, plate.middle)
    return {
        name: origins[name] + plate.length * x if name in origins else x
        for name, x in draws.items()
    }


def _efforts(spec: Specification, form: PlateForm, cores: int) -> list[Effort]:
    """The whole chains are judged: among a hundred variables, few draws would fail by chance."""
    tune, accept = max(spec.tune, 150), max(spec.target_accept, 0.9)
    longer = 3 if any(part.shrunk or part.varying for part in (form.d, form.tau)) else 2
    usual = Effort(spec.chains, longer * spec.draws, tune, accept, depth=6, cores=cores)
    careful = replace(usual, thin=4, tune=2 * tune, target_accept=max(accept, 0.96))
    return [usual, careful]


def sample_plate(
    spec: Specification,
    wells: dict[str, np.ndarray],
    design: "PlateDesign",
    memories: Sequence[SharedMemory],
    run: tuple[float, float],
    partial: bool,
    rng: np.random.Generator,
    cores: int = 1,
) -> PlatePosterior:
    """``wells`` is from `plate_arrays`, and ``run`` holds a typical well's first and last hour."""
    plate = make_plate(spec, design, wells, run, partial)
    # At the likely short memory, an experiment's shift includes the error in that.
    memory_sd = np.sqrt(np.mean([memory.draws["shift"].var() for memory in memories]))
    sampled = make_plate(spec, design, _in_runs(wells, plate), (-0.5, 0.5), partial, memory_sd)
    form = PlateForm.of(design, spec, partial)
    compiled = compiled_plate(spec, form)

    experiments = design.experiments.shape[1]
    data = {**sampled.wells, "group": design.groups.shape[1], "experiment": experiments}
    starts: Draws = {}
    for part in (sampled.d, sampled.tau):
        data |= {f"{part.quantity}.{name}": x for name, x in part.arrays.items()}
        data[f"{part.quantity}_term"] = part.arrays["column_sd"].size
        starts |= _starts(spec, part, experiments)
    start = np.concatenate([starts[name].ravel() for name in compiled.signature.variables])
    mode = find_mode(Target(np.zeros(0), Density(compiled, data, start.size), start))

    efforts = _efforts(spec, form, cores)
    # Wells with two plausible change points can give a group's tau two modes. Each is then sampled
    # alone. Every chain weighs them by its own estimates, so R-hat shows the error in those too.
    found = sample_strata([mode], efforts, rng)
    diagnostics = found.diagnostics
    if len(found.runs) > 1:
        diagnostics = worst(diagnostics, diagnose(found.values, spec.chains))
    thin = efforts[0].draws // spec.draws
    draws = {
        name: x[::thin].reshape(-1, *starts[name].shape) if starts[name].ndim > 1 else x[::thin]
        for name, x in found.values.items()
    }
    return PlatePosterior(
        plate,
        _in_hours(draws, plate),
        rng.normal(0, bias_sd(plate), spec.chains * spec.draws),
        _matched_memories(memories, draws, spec.hyperparameters["batch"]["sigma"], rng),
        thinned_stats(found.stats, thin),
        diagnostics,
        1 if [run.effort for run in found.runs] == efforts[:1] else 2,
    )
