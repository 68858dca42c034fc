"""Coordinates in which a posterior is nearly standard normal, so that NUTS takes few steps.

A scale near zero, or a correlation near one, has a long exponential tail on the unconstrained
scale. So besides undoing the covariance, a frame draws each long tail in.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from t2cd_bayes.sampling.laplace import Laplace, LogDensity

# A tail is drawn in until the log density has fallen by this much at this many sds.
_FALL, _AT = 5.5, 3.0
_DISPERSION, _JITTER = 1.5, 0.5
_PROBES = np.array([3.0, 4.5, 7.0, 12.0, 20.0])


def stretch(w: Any, below: Any, above: Any) -> tuple[Any, Any, Any]:
    """A map that is quadratic in each tail, and its first two derivatives."""
    length = np.sqrt(1 + w * w)
    down, up = below * (length - w) ** 2 / 4, above * (length + w) ** 2 / 4
    slope = 2 * (up + down) / length
    return w + up - down, 1 + slope, (4 * (up - down) - slope * w) / (length * length)


@dataclass(frozen=True)
class Frame:
    """A point is ``centre + root @ stretch(w)``. The arrays are contiguous, and root is lower."""

    centre: np.ndarray
    root: np.ndarray
    tails: np.ndarray

    def points(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points, and the log Jacobian that the density in this frame includes."""
        z, slope, _ = stretch(w, *self.tails)
        return self.centre + z @ self.root.T, np.log(slope).sum(axis=-1)

    def start(self, normals: np.ndarray) -> np.ndarray:
        """Chains start wider than the approximation, so that R-hat can tell when it is wrong."""
        return _DISPERSION * normals

    def inside(self, density: LogDensity, w: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient in these coordinates."""
        z, slope, bend = stretch(w, *self.tails)
        value, gradient = density(self.centre + self.root @ z)
        return float(value + np.log(slope).sum()), (gradient @ self.root) * slope + bend / slope


@dataclass(frozen=True)
class NoFrame:
    """The model's own coordinates. A frame's work grows with the square of the variables."""

    centre: np.ndarray

    def points(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return w, np.zeros(w.shape[:-1])

    def start(self, normals: np.ndarray) -> np.ndarray:
        return self.centre + _JITTER * normals

    def inside(self, density: LogDensity, w: np.ndarray) -> tuple[float, np.ndarray]:
        return density(w)


def find_frame(log_density: LogDensity, normal: Laplace) -> Frame:
    centre, root = np.array(normal.point), np.linalg.cholesky(normal.root @ normal.root.T)
    peak, tails = log_density(centre)[0], np.zeros((2, centre.size))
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
    return Frame(centre, np.ascontiguousarray(root), tails)
