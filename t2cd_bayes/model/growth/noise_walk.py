"""Coordinates in which the log variance's random walk is easy to sample.

``theta = 2 (reference + level) + G increments``: the increments are independent normals with sd
s, and G sums them into a walk of mean zero. Sampled as they stand, the increments form a funnel
when s is small; divided by s, they form one when the data pin them down. So they are rotated to
the eigenvectors of an approximate information matrix, and each is standardised by its
approximate posterior given s. The approximation changes the coordinates only, never the prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from t2cd_bayes.model.growth.growth_regime import Growth


@dataclass(frozen=True)
class WalkCoordinates:
    basis: np.ndarray
    """From rotated increments to theta, with the shift of the level that they imply."""
    shift: np.ndarray
    information: np.ndarray
    pull: np.ndarray
    """The approximate log likelihood of increment c is ``pull c - information c^2 / 2``."""
    level: float
    """Where the data put the level, less its shift."""

    def arrays(self, growth: Growth) -> dict[str, np.ndarray]:
        names = ("basis", "shift", "information", "pull")
        level = (np.log(growth.scales.trend_noise), *growth.spec.priors["noise_level"].arguments)
        return {f"walk_{name}": getattr(self, name) for name in names} | {
            "walk_level": np.array(level)
        }


def rough_log_variance(growth: Growth) -> np.ndarray:
    """A running estimate of the trend noise's log variance, from second differences."""
    seen = np.flatnonzero(growth.series.observed)
    y = growth.scales.standardise(growth.series.value[seen])
    local = uniform_filter1d(np.diff(y, 2) ** 2 / 6, 15, mode="mirror")
    local = np.maximum(local, max(growth.constants[2], 1e-3 * growth.scales.trend_noise**2))
    return np.interp(np.arange(growth.reach), seen[1:-1], np.log(local))


def share_in_growth(growth: Growth, mass: np.ndarray) -> np.ndarray:
    """Each slot's probability of lying before tau, from the candidates' ``mass``."""
    by_slot = np.bincount(growth.candidates.slot, mass / mass.sum(), growth.reach)
    return np.clip(1 - np.cumsum(by_slot)[: growth.reach], 0, 1)


def walk_coordinates(
    growth: Growth,
    in_trend: np.ndarray,
    log_variance: np.ndarray,
    slope: np.ndarray | None = None,
) -> WalkCoordinates:
    """Coordinates for a log likelihood that is quadratic about ``log_variance``.

    ``in_trend`` is each slot's probability of belonging to the trend, and ``slope`` the log
    likelihood's gradient in theta there.
    """
    design = growth.noise_design
    weighted = 0.5 * design.T * (in_trend * growth.series.observed[: growth.reach])
    curvature = weighted @ design
    linear = weighted @ (log_variance - 2 * np.log(growth.scales.trend_noise))
    if slope is not None:
        linear += slope
    walk, prior = growth.walk, growth.spec.priors["noise_level"]
    level, shift = prior.arguments[0], np.zeros(walk.shape[1])
    if not prior.fixed:
        precision = 4 * curvature.sum() + prior.arguments[1] ** -2
        level = (2 * linear.sum() + level * prior.arguments[1] ** -2) / precision
        shift = -2 * curvature.sum(axis=0) @ walk / precision
    basis = walk + 2 * shift
    information, rotation = np.linalg.eigh(basis.T @ curvature @ basis)
    basis = basis @ rotation
    pull = basis.T @ (linear - 2 * level * curvature.sum(axis=1))
    return WalkCoordinates(basis, shift @ rotation, np.maximum(information, 0), pull, float(level))
