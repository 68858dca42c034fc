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
from t2cd_bayes.inference.nuts import Effort
from t2cd_bayes.inference.strata import Target, find_mode
from t2cd_bayes.inference.target import unconstrained
from t2cd_bayes.model.equilibrium.short_memory import SharedMemory
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.specs import Specification

if TYPE_CHECKING:
    from t2cd_bayes.model.design.pooling import PlateDesign, Predictor

_PRIORS = ("d", "spread", "tau_spread")
_SHIFT_CHOICES = 300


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
class Coefficients:
    """Draws of one quantity's predictor, in its own units. The terms are centred."""

    predictor: "Predictor"
    means: np.ndarray
    slopes: np.ndarray
    batch: np.ndarray
    spread: np.ndarray

    @property
    def _centred(self) -> np.ndarray:
        return (self.predictor.terms - self.predictor.terms.mean()).to_numpy()

    def expected(self) -> np.ndarray:
        """Over (draw, well), in an average experiment."""
        return self.means @ self.predictor.means.to_numpy().T + self.slopes @ self._centred.T

    def centres(self) -> np.ndarray:
        return self.expected() + self.batch @ self.predictor.batches.to_numpy().T

    def effects(self) -> np.ndarray:
        """A formula's intercept and slopes, for its columns as they stand."""
        origin = self.slopes @ self.predictor.terms.mean().to_numpy()
        return np.column_stack([self.means[:, 0] - origin, self.slopes])

    def shifted(self, by_experiment: np.ndarray, experiments: np.ndarray) -> "Coefficients":
        """With each experiment's wells moved by its draws."""
        if self.batch.size:
            mean = by_experiment.mean(axis=1, keepdims=True)
            return replace(self, means=self.means + mean, batch=self.batch + by_experiment - mean)
        design = np.hstack([self.predictor.means, self._centred])
        moves = by_experiment @ np.linalg.lstsq(design, experiments)[0].T
        means, slopes = np.split(moves, [self.means.shape[1]], axis=1)
        return replace(self, means=self.means + means, slopes=self.slopes + slopes)


@dataclass(frozen=True)
class PlatePosterior:
    d: Coefficients
    """At the experiments' likely short memory."""
    tau: Coefficients
    tau_bias: np.ndarray
    """An error that the wells share, of which the data say nothing. It cancels in contrasts."""
    memories: list[SharedMemory]
    """Their draws go with the plate's."""
    stats: dict[str, np.ndarray]
    diagnostics: Diagnostics


def _scalings(predictor: "Predictor", effect: float, batch: np.ndarray) -> list[np.ndarray]:
    """The matrices from standard normals to the slopes, and to shifts that sum to zero."""
    spreads, count = predictor.terms.std(ddof=0).to_numpy(), predictor.batches.shape[1]
    centring = np.eye(count) - 1 / max(count, 1)
    return [np.diag(effect / np.where(spreads > 0, spreads, np.inf)), centring * batch[:count]]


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
    given, (d, tau) = spec.conjugate, design.predictors.values()
    middle, length = (run[0] + run[1]) / 2, run[1] - run[0]
    # At the likely short memory, an experiment's shift includes the error in that.
    batch = np.hypot(given["batch"]["sigma"], [memory.draws["shift"].std() for memory in memories])
    scalings = [
        *_scalings(d, given["effect"]["d"], batch),
        given["tau_mean"]["sigma"] * np.eye(tau.means.shape[1]),
        *_scalings(tau, given["effect"]["tau"], np.full(batch.size, given["tau_batch"]["sigma"])),
    ]
    scaling = block_diag(*scalings)
    for_d = np.hstack([d.terms - d.terms.mean(), d.batches])
    for_tau = np.hstack([tau.means, tau.terms - tau.terms.mean(), tau.batches])
    d_design, tau_design = np.split(block_diag(for_d, for_tau) @ scaling, 2)
    points = (wells["points"] - (middle, 0, 0)) / (length, 1, 1)
    data = wells | {"points": points, "widths": wells["widths"] / (1, length)}
    data |= {"groups": d.means.to_numpy(), "d_design": d_design, "tau_design": tau_design}
    data |= {"partial": np.full(len(d_design), float(partial)), "ones": np.ones(len(d_design))}

    start = _start(spec, data)
    mode = find_mode(Target(np.zeros(0), Density(compiled_plate(spec), data, start.size), start))
    tune, accept = max(spec.tune, 150), max(spec.target_accept, 0.9)
    usual = Effort(spec.chains, spec.draws, tune, accept, thin=2, cores=cores)
    found = run_until_converged(mode, [usual, replace(usual, thin=8, target_accept=0.95)], rng)

    values = found.values
    parts = np.split(
        values["effect"] @ scaling.T, np.cumsum([len(x) for x in scalings[:-1]]), axis=1
    )
    in_d = Coefficients(d, values["group_d"], parts[0], parts[1], values["spread"] * partial)
    means, slopes, shifts, spread = (length * x for x in (*parts[2:], values["tau_spread"]))
    return PlatePosterior(
        in_d,
        Coefficients(tau, middle + means, slopes, shifts, spread),
        rng.normal(
            0, given["tau_bias"]["sigma"] * np.median(_tau_moments(wells["points"])[1]), spread.size
        ),
        _matched_memories(memories, in_d.batch, given["batch"]["sigma"], rng),
        found.chains.stats,
        found.diagnostics,
    )


def _tau_moments(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each well's own mean and sd."""
    hours, mass = points[..., 0], points[..., 1]
    mean = np.average(hours, axis=1, weights=mass)
    return mean, np.sqrt(np.average((hours - mean[:, None]) ** 2, axis=1, weights=mass))


def _start(spec: Specification, data: Draws) -> np.ndarray:
    """Least squares on the wells' own means."""
    axis, points = d_axis(spec), data["points"]
    stretches = points[..., 2, None] == np.arange(data["profiles"].shape[2])
    by_d = np.einsum("wcb,wpb,wp->wc", data["profiles"], stretches, points[..., 1], optimize=True)
    d = by_d @ axis.centres / by_d.sum(axis=1)
    tau = _tau_moments(points)[0]
    means = np.linalg.lstsq(data["groups"], d)[0]
    design = np.vstack([data["d_design"], data["tau_design"]])
    left = np.r_[d - data["groups"] @ means, tau]
    effect = np.linalg.solve(design.T @ design + 0.01 * np.eye(design.shape[1]), design.T @ left)
    low, high = axis.nodes[[0, -1]]
    spreads = [unconstrained(spec.priors[name], 0.7) for name in _PRIORS[1:]]
    return np.r_[spreads, logit((means - low) / (high - low)), effect]
