"""The splines of the growth's trend and of its noise."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from t2cd_bayes.errors import UnusableWell

_MOST_KNOTS = {"trend": 2000, "noise": 200}


@dataclass(frozen=True)
class Spline:
    """A cubic B-spline on even knots, the first of them at the first reading."""

    spacing: float
    size: int

    @property
    def anchors(self) -> np.ndarray:
        """The elapsed hours at which each coefficient has most weight."""
        return self.spacing * (np.arange(self.size) - 1)

    def basis(self, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The index of each time's first active coefficient, and the four weights."""
        knots = np.arange(-3.0, self.size + 1)
        position = np.minimum(elapsed / self.spacing, self.size - 3)
        matrix = BSpline.design_matrix(position, knots, 3)
        return matrix.indices[::4], matrix.data.reshape(-1, 4)

    def matrix(self, elapsed: np.ndarray) -> np.ndarray:
        first, weights = self.basis(elapsed)
        dense = np.zeros((elapsed.size, self.size))
        np.put_along_axis(dense, first[:, None] + np.arange(4), weights, axis=1)
        return dense


def knot_spacing(rule: Mapping[str, float], elapsed: np.ndarray) -> float:
    """In hours, for one of a specification's ``[knots]``."""
    spacing = rule.get("hours") or elapsed[-1] / rule["per_run"]
    return max(spacing, rule.get("min_readings", 0) * elapsed[-1] / (elapsed.size - 1))


def place_knots(name: str, rule: Mapping[str, float], elapsed: np.ndarray, reach: int) -> Spline:
    """A spline that covers the first ``reach`` slots."""
    spacing = knot_spacing(rule, elapsed)
    size = int(elapsed[reach - 1] / spacing) + 4
    if size > _MOST_KNOTS[name]:
        raise UnusableWell(
            f"Knots every {spacing:g} h give the {name} {size} coefficients, and the limit is "
            f"{_MOST_KNOTS[name]}. Check the time unit, or set the knots with per_run."
        )
    return Spline(float(spacing), size)
