"""Coordinates in which a posterior is nearly standard normal, so that NUTS takes few steps.

A scale near zero, or a correlation near one, has a long exponential tail on the unconstrained
scale. So besides undoing the covariance, a preconditioner draws each long tail in.
"""

from dataclasses import dataclass

import numpy as np

from t2cd_bayes.sampling.density_kernels import tail_map
from t2cd_bayes.sampling.laplace import Laplace, LogDensity

# A tail is drawn in until the log density has fallen by this much at this many sds.
_FALL, _AT = 5.5, 3.0
_DISPERSION, _JITTER = 1.5, 0.5
_PROBES = np.array([3.0, 4.5, 7.0, 12.0, 20.0])


@dataclass(frozen=True)
class Preconditioner:
    """The sampler's position w stands for the point ``centre + root @ tail_map(w, *tails)``."""

    centre: np.ndarray
    root: np.ndarray
    """Lower triangular."""
    tails: np.ndarray

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return tuple(np.array(x, order="C") for x in (self.centre, self.root, self.tails))

    def points(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points, and the log Jacobian that the sampler's density includes."""
        z, slope, _ = tail_map(w, *self.tails)
        return self.centre + z @ self.root.T, np.log(slope).sum(axis=-1)

    def start(self, normals: np.ndarray) -> np.ndarray:
        """Chains start wider than the approximation, so that R-hat can tell when it is wrong."""
        return _DISPERSION * normals


@dataclass(frozen=True)
class NoPreconditioner:
    """The model's own coordinates, for many variables: a root's work grows with their square."""

    centre: np.ndarray
    arrays = np.zeros(0), np.zeros((0, 0)), np.zeros((2, 0))

    def points(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return w, np.zeros(w.shape[:-1])

    def start(self, normals: np.ndarray) -> np.ndarray:
        return self.centre + _JITTER * normals


def find_preconditioner(log_density: LogDensity, normal: Laplace) -> Preconditioner:
    centre = normal.point
    root = np.linalg.cholesky(normal.root @ normal.root.T)
    peak = log_density(centre)[0]
    tails = np.zeros((2, centre.size))
    for side, axis in np.ndindex(tails.shape):
        falls: list[float] = []
        for distance in _PROBES:
            fall = peak - log_density(centre + (2 * side - 1) * distance * root[:, axis])[0]
            falls.append(max(fall, *falls, 0) if np.isfinite(fall) else 10 * _FALL)
            if falls[-1] > _FALL:
                break
        reach = np.interp(_FALL, falls, _PROBES[: len(falls)])
        # On a normal the fall comes at 3.3 sds, which needs no correction.
        tails[side, axis] = (reach - _AT) / _AT**2 if reach > 1.25 * _AT else 0.0
    return Preconditioner(centre, root, tails)
