"""A normal approximation at a density's mode, which starts and preconditions NUTS."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

# On the unconstrained scale nothing is flatter than its prior, whatever the Hessian says.
_WIDEST_SD = 2.0
_STEP = 1e-4


@dataclass(frozen=True)
class Laplace:
    """The density is near that of ``point + root @ standard normal``."""

    point: np.ndarray
    root: np.ndarray
    log_evidence: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.point + rng.standard_normal((count, self.point.size)) @ self.root.T


def laplace(log_density: LogDensity, start: np.ndarray) -> Laplace:
    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e12, np.zeros(point.size)
        return -value, -gradient

    found = minimize(
        loss, start, jac=True, method="L-BFGS-B", options={"gtol": 0.05, "maxiter": 150}
    )
    hessian = np.array([loss(found.x + move)[1] - found.jac for move in _STEP * np.eye(start.size)])
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / (2 * _STEP))
    curvature = np.maximum(curvature, _WIDEST_SD**-2)
    log_evidence = -found.fun + 0.5 * np.log(2 * np.pi / curvature).sum()
    return Laplace(found.x, axes / np.sqrt(curvature) @ axes.T, float(log_evidence))
