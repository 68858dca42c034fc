"""A normal approximation at a density's mode, which starts and preconditions NUTS."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

# On the unconstrained scale nothing is flatter than its prior, whatever the Hessian says.
_WIDEST_SD = 2.0
_STEP = 1e-4
# The optimiser goes on while this many times its gain in the last few steps would be enough.
_HOPE, _PATIENCE = 5, 4


@dataclass(frozen=True)
class Laplace:
    """The density is near that of ``point + root @ standard normal``."""

    point: np.ndarray
    root: np.ndarray
    log_evidence: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.point + rng.standard_normal((count, self.point.size)) @ self.root.T


def laplace(log_density: LogDensity, start: np.ndarray, needed: float = -np.inf) -> Laplace:
    """A mode whose log evidence will clearly stay below ``needed`` is given up early."""

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e12, np.zeros(point.size)
        return -value, -gradient

    heights = []

    def give_up(intermediate_result: Any) -> None:
        heights.append(-intermediate_result.fun)
        if (
            len(heights) > _PATIENCE
            and heights[-1] + _HOPE * (heights[-1] - heights[-_PATIENCE]) + widest < needed
        ):
            raise StopIteration

    widest, options = start.size * np.log(np.sqrt(2 * np.pi)), {"gtol": 0.05, "maxiter": 150}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options=options, callback=give_up)
    if widest - found.fun < needed:
        return Laplace(found.x, np.eye(start.size), -np.inf)
    hessian = np.array([loss(found.x + move)[1] - found.jac for move in _STEP * np.eye(start.size)])
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / (2 * _STEP))
    curvature = np.maximum(curvature, _WIDEST_SD**-2)
    log_evidence = -found.fun + 0.5 * np.log(2 * np.pi / curvature).sum()
    return Laplace(found.x, axes / np.sqrt(curvature) @ axes.T, float(log_evidence))
