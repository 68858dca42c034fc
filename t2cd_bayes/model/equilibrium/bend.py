"""The bend in the equilibrium's level: a cubic spline, less its chord from tau to the run's end.

Its coefficients are a second-order random walk. So it is a sum of smooth hinges, one at each knot,
whose sizes are the walk's independent steps.
"""

from dataclasses import dataclass

import numpy as np

from t2cd_bayes.model.growth.splines import knot_spacing
from t2cd_bayes.preparation import Series
from t2cd_bayes.specs import Specification

# The steps' sd takes this many values, evenly spaced in its log.
_SIZES = 7
# The work grows with the cube of the knots.
_MOST_KNOTS = 48


def bend_sizes(spec: Specification) -> np.ndarray:
    """The sds that the steps can have where there is a bend, in units of nu, and rising."""
    prior = spec.hyperparameters["bend"]
    return np.unique(np.geomspace(prior["least"], prior["most"], _SIZES).round(9))


def _hinge(x: np.ndarray) -> np.ndarray:
    """Zero below -1, x above 1, and cubic in between."""
    return np.maximum(x, 0) + np.maximum(1 - np.abs(x), 0) ** 3 / 6


@dataclass(frozen=True)
class Bend:
    """Its knots are counted back from the last slot. Positions are slots."""

    last: int
    spacing: float
    knots: int

    @classmethod
    def of(cls, series: Series, spec: Specification) -> "Bend":
        last, elapsed = series.time.size - 1, series.time - series.time[0]
        spacing = round(knot_spacing(spec.knots["bend"], elapsed) / series.interval, 6)
        spacing = max(spacing, last / _MOST_KNOTS)
        return cls(last, spacing, int(last / spacing + 1e-3) + 1)

    def hinges(self, slots: np.ndarray, future: int = 0) -> np.ndarray:
        """Over (slot, knot). Each is zero at the last slot. ``future`` knots beyond it go first."""
        knots = -np.arange(-future, self.knots)
        return _hinge(knots - (slots[:, None] - self.last) / self.spacing) - _hinge(knots)

    def curves(self, steps: np.ndarray, starts: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Over (draw, slot), for each draw's ``steps`` and the slot at which it ``starts``."""
        future = steps.shape[1] - self.knots
        at_start = (steps * self.hinges(starts, future)).sum(axis=1)
        chords = (at_start / (self.last - starts))[:, None] * (self.last - slots)
        return steps @ self.hinges(slots, future).T - chords
