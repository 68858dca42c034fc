"""Fitted values and standardised residuals of both regimes."""

from dataclasses import dataclass

import numpy as np

from t2cd_bayes.draws import Draws
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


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
    """Medians, but of draws with like short memory: d, ar and ma make sense only together."""
    if "ar" in draws or "ma" in draws:
        shape = np.array([draws[name] for name in ("d", "ar", "ma") if name in draws])
        middle = np.flatnonzero(near)[np.argsort(draws["d"][near])[near.sum() // 2]]
        distance = np.abs(shape - shape[:, [middle]]).max(axis=0)
        near = near & (distance <= np.quantile(distance[near], 0.25))
    return {name: np.median(x[near], axis=0) for name, x in draws.items() if name != "beta"}


def find_residuals(well: PreparedWell, draws: Draws) -> Residuals:
    tau = np.quantile(draws["tau"], 0.5, method="inverted_cdf")
    distance = np.abs(draws["tau"] - tau)
    candidate = int(np.bincount(well.candidates_of(draws)[distance == 0]).argmax())
    slot = int(well.candidates.slot[candidate])
    draw = _typical(draws, distance <= np.quantile(distance, 0.1))
    draw["mu"] = np.median(draws["mu"][distance == 0])
    after = well.equilibrium.one_step(draw, np.array([candidate]), well.time.size - slot)
    error, sd = (
        np.r_[a, b[0]] for a, b in zip(well.growth.one_step(draw, slot), after, strict=True)
    )
    value = well.series.value
    return Residuals(slot, value - error, np.where(np.isfinite(value), error / sd, np.nan))


def autocorrelation(scores: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to ``lags`` slots. A pair with a missing reading is left out."""
    centred = np.nan_to_num(scores - np.nanmean(scores))
    products = [centred[:-lag] @ centred[lag:] for lag in range(1, lags + 1)]
    return np.array(products) / max(centred @ centred, 1e-300)
