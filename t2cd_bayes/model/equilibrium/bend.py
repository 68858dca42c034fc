"""The bend in the equilibrium's level: a cubic spline, less its chord from tau to the run's end.

Its coefficients are a second-order random walk. So it is a sum of smooth hinges, one at each knot,
whose sizes are the walk's independent steps.
"""

from dataclasses import dataclass

import numpy as np

from t2cd_bayes.model.growth.splines import knot_spacing
from t2cd_bayes.preparation import Series
from t2cd_bayes.preparation.spectrum import difference_gain, filled, periodogram
from t2cd_bayes.specs import Specification

# The steps' sd takes this many values, evenly spaced in its log.
_SIZES = 7
# The work grows with the cube of the knots.
_MOST_KNOTS = 48
# Knots are doubled only if the equilibrium has this many, and they stay this many readings apart.
_LEAST_KNOTS, _CLOSEST = 4, 8
# The opening's larger steps fade by a factor of e over this share of the run.
_OPENING = 0.1


def bend_sizes(spec: Specification) -> np.ndarray:
    """The sds that the steps can have where there is a bend, in units of nu, and rising."""
    prior = spec.hyperparameters["bend"]
    return np.unique(np.geomspace(prior["least"], prior["most"], _SIZES).round(9))


def _hinge(x: np.ndarray) -> np.ndarray:
    """Zero below -1, x above 1, and cubic in between."""
    return np.maximum(x, 0) + np.maximum(1 - np.abs(x), 0) ** 3 / 6


def _outruns(series: Series, spec: Specification, spacing: float) -> bool:
    """Whether the settled level plainly moves faster than knots this far apart could follow.

    What they miss would pass for memory. It shows in the spectrum of the readings' steps, as more
    power just beyond the knots' reach than at faster frequencies.
    """
    value, shape = series.value, series.shape
    if (ratio := spec.knots["bend"].get("doubled_at")) is None:
        return False
    if spec.transition != "none":
        if not shape.rests:
            return False
        value = value[shape.arrival() + shape.duration // 2 :]
    if (knots := int(value.size / spacing)) < _LEAST_KNOTS:
        return False
    power = periodogram(filled(value), degree=1) * difference_gain(value.size)
    return bool(power[knots : 2 * knots].mean() > ratio * power[3 * knots : 8 * knots].mean())


@dataclass(frozen=True)
class Bend:
    """Its knots are counted back from the last slot. Positions are slots."""

    last: int
    spacing: float
    knots: int
    opening: float
    """How many times as large the steps are at the first slot."""

    @classmethod
    def of(cls, series: Series, spec: Specification) -> "Bend":
        last, elapsed = series.time.size - 1, series.time - series.time[0]
        spacing = round(knot_spacing(spec.knots["bend"], elapsed) / series.interval, 6)
        closest = max(_CLOSEST, last / _MOST_KNOTS)
        spacing = min(spacing, max(spacing / spec.loosened("knots"), closest))
        while spacing / 2 >= closest and _outruns(series, spec, spacing):
            spacing /= 2
        spacing = max(spacing, last / _MOST_KNOTS)
        return cls(last, spacing, int(last / spacing + 1e-3) + 1, spec.loosened("opening"))

    def hinges(self, slots: np.ndarray, future: int = 0) -> np.ndarray:
        """Over (slot, knot). Each is zero at the last slot. ``future`` knots beyond it go first."""
        knots = -np.arange(-future, self.knots)
        shapes = _hinge(knots - (slots[:, None] - self.last) / self.spacing) - _hinge(knots)
        share_of_run = 1 + knots * self.spacing / self.last
        return shapes * (1 + (self.opening - 1) * np.exp(-share_of_run / _OPENING))

    def curves(self, steps: np.ndarray, starts: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Over (draw, slot), for each draw's ``steps`` and the slot at which it ``starts``."""
        future = steps.shape[1] - self.knots
        at_start = (steps * self.hinges(starts, future)).sum(axis=1)
        chords = (at_start / (self.last - starts))[:, None] * (self.last - slots)
        return steps @ self.hinges(slots, future).T - chords
