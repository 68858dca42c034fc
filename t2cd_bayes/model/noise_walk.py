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

from t2cd_bayes.model.problem import Problem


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


def walk_matrix(size: int) -> np.ndarray:
    """G: from increments to a walk with mean zero."""
    steps = np.tri(size, size - 1, -1)
    return steps - steps.mean(axis=0)


def rough_log_variance(problem: Problem) -> np.ndarray:
    """A running estimate of the trend noise's log variance, from second differences."""
    seen = np.flatnonzero(problem.series.observed)
    local = uniform_filter1d(np.diff(problem.y[seen], 2) ** 2 / 6, 15, mode="mirror")
    local = np.maximum(local, max(problem.constants[2], 1e-3 * problem.scales.trend_noise**2))
    return np.interp(np.arange(problem.reach), seen[1:-1], np.log(local))


def walk_coordinates(
    problem: Problem,
    in_trend: np.ndarray,
    log_variance: np.ndarray,
    slope: np.ndarray | None = None,
) -> WalkCoordinates:
    """Coordinates for a log likelihood that is quadratic about ``log_variance``.

    ``in_trend`` is each slot's probability of belonging to the trend, and ``slope`` the log
    likelihood's gradient in theta there.
    """
    design = problem.noise.matrix(problem.elapsed[: problem.reach])
    weighted = 0.5 * design.T * (in_trend * problem.series.observed[: problem.reach])
    curvature = weighted @ design
    linear = weighted @ (log_variance - 2 * np.log(problem.scales.trend_noise))
    if slope is not None:
        linear += slope
    walk, prior = walk_matrix(problem.noise.size), problem.spec.priors["noise_level"]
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
