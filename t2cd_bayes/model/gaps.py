"""An equilibrium's innovations where readings are missing."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.signal import fftconvolve


@dataclass(frozen=True)
class Innovations:
    """The standardised innovations, as a linear function of the missing deviations."""

    deviation: np.ndarray
    """From the mean, with 0 where a reading is missing."""
    missing: np.ndarray
    lag_weight: np.ndarray
    sd: np.ndarray
    known: np.ndarray
    """The innovations, if every missing deviation were 0."""
    q: np.ndarray
    r: np.ndarray
    """The QR factors of the missing readings' columns."""

    def weighted_past(self, rng: np.random.Generator) -> np.ndarray:
        """The deviations as later readings feel them, the missing ones drawn given the rest."""
        deviation, noise = self.deviation.copy(), rng.standard_normal(self.missing.size)
        deviation[self.missing] = solve_triangular(self.r, noise - self.q.T @ self.known)
        return self.lag_weight * deviation

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """Beside a gap the missing readings absorb part of an innovation, and of its variance."""
        remainder = self.known - self.q @ (self.q.T @ self.known)
        share = np.maximum(1 - (self.q**2).sum(axis=1), 1e-9)
        return self.sd * remainder, self.sd * np.sqrt(share)


def innovations_with_gaps(
    deviation: np.ndarray, weights: np.ndarray, sd: np.ndarray, lag_weight: np.ndarray
) -> Innovations:
    """``deviation`` is NaN in gaps. ``lag_weight`` is the transition's w, all ones for a step."""
    observed, size = np.isfinite(deviation), deviation.size
    deviation, missing = np.nan_to_num(deviation), np.flatnonzero(~observed)
    known = fftconvolve(lag_weight * deviation, weights)[:size] + (1 - lag_weight) * deviation
    columns = np.zeros((size, missing.size))
    for column, slot in enumerate(missing):
        columns[slot:, column] = lag_weight[slot] * weights[: size - slot]
        columns[slot, column] = 1.0
    own = np.sqrt(np.where(observed, lag_weight, 1.0)) / sd
    q, r = np.linalg.qr(own[:, None] * columns)
    return Innovations(deviation, missing, lag_weight, sd, own * known, q, r)
