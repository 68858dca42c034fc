"""Fitted values and standardised residuals of both regimes."""

from dataclasses import dataclass

import numpy as np

from t2cd_bayes.model.equilibrium import paths
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.support.draws import Draws


@dataclass(frozen=True)
class Residuals:
    """Over the slots, at the median tau and the typical parameters of the draws near it."""

    tau_slot: int
    fitted: np.ndarray
    """The prediction of each reading from those before it, in the data's units."""
    standardised: np.ndarray
    """Standard normal if the model holds; NaN for missing readings."""

    @property
    def regimes(self) -> dict[str, np.ndarray]:
        return {
            "trend": self.standardised[: self.tau_slot],
            "equilibrium": self.standardised[self.tau_slot :],
        }


def _typical(draws: Draws, near: np.ndarray) -> Draws:
    """Medians, but of draws with like terms: d, ar, ma and the bend make sense only together."""
    if "bend" in draws:
        near = near & (draws["bend"] == np.quantile(draws["bend"][near], 0.5, method="lower"))
    if "ar" in draws or "ma" in draws:
        shape = np.array([draws[name] for name in ("d", "ar", "ma") if name in draws])
        middle = np.flatnonzero(near)[np.argsort(draws["d"][near])[near.sum() // 2]]
        distance = np.abs(shape - shape[:, [middle]]).max(axis=0)
        near = near & (distance <= np.quantile(distance[near], 0.25))
    typical = {name: np.median(x[near], axis=0) for name, x in draws.items() if name != "beta"}
    if "bend" in draws:
        # Steps offset one another, which their means keep and their medians do not.
        typical["bend_steps"] = draws["bend_steps"][near].mean(axis=0, keepdims=True)
    return typical


def find_residuals(well: PreparedWell, draws: Draws) -> Residuals:
    candidates = well.candidates_of(draws)
    slots = well.candidates.slot[candidates]
    slot = int(np.quantile(slots, 0.5, method="inverted_cdf"))
    distance = np.abs(well.time[slots] - well.time[slot])
    candidate = np.bincount(candidates[distance == 0]).argmax(keepdims=True)
    near = distance <= np.quantile(distance, 0.1)
    draw = _typical(draws, near)
    if not draw.get("bend"):
        draw["mu"] = np.median(draws["mu"][distance == 0])
    (error,), (sd,) = paths.one_step(well.equilibrium, draw, candidate, well.time.size - slot)
    if well.grows:
        before = well.growth.one_step(draw, slot)
        error, sd = np.r_[before[0], error], np.r_[before[1], sd]
    value = well.series.value
    return Residuals(slot, value - error, np.where(np.isfinite(value), error / sd, np.nan))


def autocorrelation(scores: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to ``lags`` slots. A pair with a missing reading is left out."""
    centred = np.nan_to_num(scores - np.nanmean(scores))
    products = [centred[:-lag] @ centred[lag:] for lag in range(1, lags + 1)]
    return np.array(products) / max(centred @ centred, 1e-300)
