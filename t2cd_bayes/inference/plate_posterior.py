"""Sampling the plate's model."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit, softmax

from t2cd_bayes.draws import Draws, choose, take
from t2cd_bayes.inference.convergence import Diagnostics
from t2cd_bayes.inference.mixture import run_until_converged
from t2cd_bayes.inference.native import Density, Graphs, NativeModel, cached_model
from t2cd_bayes.inference.nuts import Effort, thinned_stats
from t2cd_bayes.inference.strata import Target, find_mode
from t2cd_bayes.inference.target import unconstrained
from t2cd_bayes.model.equilibrium.short_memory import SharedMemory
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.specs import Specification

if TYPE_CHECKING:
    from t2cd_bayes.model.design.effects import Coefficients, Effects
    from t2cd_bayes.model.design.pooling import PlateDesign

_PRIORS = ("d", "spread", "tau_spread")
_SHIFT_CHOICES = 300
_SURELY_SETTLED = 0.8
# Where a censored well is taken to settle in rough guesses, in runs after its end.
_LATER = np.array([0.04, 0.24])
# A small plate can afford a third, longer run.
_SMALL = 48


def plate_key(spec: Specification) -> str:
    priors = repr([spec.priors[name] for name in _PRIORS])
    return f"plate-{hashlib.sha256(priors.encode()).hexdigest()[:12]}"


def compiled_plate(spec: Specification) -> NativeModel:
    def graphs() -> Graphs:
        # Only a process that compiles waits for PyMC.
        from t2cd_bayes.inference.templates import plate_graphs

        return plate_graphs(spec)

    return cached_model(plate_key(spec), graphs)


@dataclass(frozen=True)
class PlatePosterior:
    d: "Coefficients"
    """At the experiments' likely short memory."""
    tau: "Coefficients"
    tau_bias: np.ndarray
    """An error that the wells share, of which the data say nothing. It cancels in contrasts."""
    memories: list[SharedMemory]
    """Their draws go with the plate's."""
    stats: dict[str, np.ndarray]
    diagnostics: Diagnostics


def _matched_memories(
    memories: Sequence[SharedMemory], batch: np.ndarray, sigma: float, rng: np.random.Generator
) -> list[SharedMemory]:
    """Experiments differ little in d, which says something of their short memory."""
    if not batch.size:
        return list(memories)
    shifts = np.column_stack([memory.draws["shift"][:_SHIFT_CHOICES] for memory in memories])
    shifts = shifts - shifts.mean(axis=1, keepdims=True)
    log_weights = -(batch @ shifts.T + 0.5 * (shifts**2).sum(axis=1)) / sigma**2
    rows = choose(softmax(log_weights, axis=1), rng)
    return [replace(memory, draws=take(memory.draws, rows)) for memory in memories]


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
    # It needs pandas, which a worker that only compiles the model should not wait for.
    from t2cd_bayes.model.design.effects import make_effects

    given, middle, length = spec.hyperparameters, (run[0] + run[1]) / 2, run[1] - run[0]
    data = wells | {
        "points": (wells["points"] - (middle, 0, 0)) / (length, 1, 1),
        "widths": wells["widths"] / (1, length),
        "later": (wells["later"] - (middle, 0)) / (length, 1 / length),
    }
    # At the likely short memory, an experiment's shift includes the error in that.
    batch = np.hypot(given["batch"]["sigma"], [memory.draws["shift"].std() for memory in memories])
    batches = {"d": batch, "tau": np.full(batch.size, given["tau_batch"]["sigma"])}
    moments, late = _moments(spec, data), wells["points"][..., 1].sum(axis=1) < _SURELY_SETTLED
    d, tau = (
        make_effects(predictor, name, given, batches[name], *moments[name], late * (name == "tau"))
        for name, predictor in design.predictors.items()
    )
    data |= _design_arrays(d, tau, given["tau_mean"]["sigma"])
    data |= {"partial": np.full(len(d.means), float(partial)), "ones": np.ones(len(d.means))}

    start = _start(spec, data, moments)
    mode = find_mode(Target(np.zeros(0), Density(compiled_plate(spec), data, start.size), start))
    tune, accept = max(spec.tune, 150), max(spec.target_accept, 0.9)
    # The whole chains are judged: among hundreds of effects, few draws would fail by chance.
    longer = 3 if data["scales"].shape[1] > 1 else 2
    usual = Effort(spec.chains, longer * spec.draws, tune, accept, depth=6, cores=cores)
    careful = replace(usual, draws=4 * usual.draws, tune=2 * tune, target_accept=max(accept, 0.96))
    longest = [replace(careful, draws=4 * careful.draws)] * (len(d.means) <= _SMALL)
    found = run_until_converged(mode, [usual, careful, *longest], rng)
    thin = found.effort.draws // spec.draws
    values = take(found.values, slice(None, None, thin))

    def split(name: str, *parts: np.ndarray) -> list[np.ndarray]:
        return np.hsplit(values[name], np.cumsum([x.shape[1] for x in parts]))

    of_d, tau_means, of_tau = split("effect", d.common.design, tau.means)
    varying = split("varying", d.varying.design, tau.varying.design)
    scales = split("scale", *(x.scales for x in (d.common, tau.common, d.varying, tau.varying)))
    in_d = d.coefficients(
        np.hstack([values["group_d"], of_d, varying[0]]),
        (scales[0], scales[2]),
        values["spread"] * partial,
    )
    in_tau = tau.coefficients(
        np.hstack([given["tau_mean"]["sigma"] * tau_means, of_tau, varying[1]]),
        (scales[1], scales[3]),
        values["tau_spread"],
    )
    bias = given["tau_bias"]["sigma"] * length * np.sqrt(np.median(moments["tau"][1]))
    return PlatePosterior(
        in_d,
        in_tau.in_units(middle, length),
        rng.normal(0, bias, in_d.spread.size),
        _matched_memories(memories, in_d.batch, given["batch"]["sigma"], rng),
        thinned_stats(found.chains.stats, thin),
        found.diagnostics,
    )


def _design_arrays(d: "Effects", tau: "Effects", mean_sd: float) -> Draws:
    """Both quantities' effects side by side. tau's means are effects like any other."""
    means = tau.common.standard(mean_sd * tau.means)
    common = d.common.beside(means.beside(tau.common, same_wells=True))
    varying = d.varying.beside(tau.varying)
    # The sampler takes no empty vector, so one departure and one scale always stand idle.
    varying = varying.beside(varying.standard(np.zeros((len(varying.design), 1))), same_wells=True)
    scales = np.pad(block_diag(common.scales, varying.scales), ((0, 0), (0, 1)))
    overlap = block_diag(d.overlap, np.pad(tau.overlap, ((tau.means.shape[1], 0), (0, 1))))
    arrays = vars(common) | {f"varying_{name}": x for name, x in vars(varying).items()}
    arrays["scales"], arrays["varying_scales"] = np.split(scales, [common.pull.size])
    return arrays | {"groups": d.means, "overlap": overlap}


def _moments(spec: Specification, data: Draws) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Roughly, each well's own mean and variance."""

    def moments(values: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.average(values, axis=1, weights=mass)
        return mean, np.average((values - mean[:, None]) ** 2, axis=1, weights=mass)

    points, (end, density) = data["points"], data["later"].T
    later = np.maximum(1 - points[..., 1].sum(axis=1, keepdims=True), 0) * (density[:, None] > 0)
    stretches = points[..., 2, None] == np.arange(data["profiles"].shape[2])
    by_d = np.einsum("wcb,wpb,wp->wc", data["profiles"], stretches, points[..., 1], optimize=True)
    by_d += later
    hours = np.c_[points[..., 0], end[:, None] + _LATER]
    mass = np.c_[points[..., 1], later / 2, later / 2]
    return {"d": moments(d_axis(spec).centres + 0 * by_d, by_d), "tau": moments(hours, mass)}


def _start(spec: Specification, data: Draws, moments: dict[str, tuple]) -> np.ndarray:
    """Least squares on the wells' own means. The other effects are standardised already."""
    d, tau = moments["d"][0], moments["tau"][0]
    means = np.linalg.lstsq(data["groups"], d)[0]
    design, left = (
        data["design"] * (data["information"] == 0),
        np.r_[d - data["groups"] @ means, tau],
    )
    effect = np.linalg.solve(design.T @ design + 0.01 * np.eye(design.shape[1]), design.T @ left)
    low, high = d_axis(spec).nodes[[0, -1]]
    spreads = [unconstrained(spec.priors[name], 0.7) for name in _PRIORS[1:]]
    zeros = np.zeros(sum(data["varying_scales"].shape))
    return np.r_[spreads, logit((means - low) / (high - low)), zeros, effect]
