"""The top of a curve that rises steadily, and the two ways in which its growth can end there.

It may just level off, with no change in its noise. The readings then cannot say at which hour of
the top it did, so that is all that is known of tau. Or its noise changes sharply, as in the paper.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from t2cd_bayes.preparation.shape import Shape

# The top is averaged over heights this far above and below the stated ones, so that a second hump
# which just reaches one of them moves only a part of it.
_HEIGHT_SHIFTS = np.linspace(-0.02, 0.02, 5)
# The equilibrium is taken from where tau has this much of its probability behind it. Sooner, the
# last of the growth would pass for memory; later, d would lose readings.
_HANDOVER = 0.75
# A curve that quickly moves by this share of its rise is still settling, as after an overshoot.
_SETTLING = 0.02
# Settling lasts at most this many durations of the rise after the last move by that share.
_LONGEST_SETTLING, _FALLING = 1.5, 0.08


@dataclass(frozen=True)
class Top:
    probability: np.ndarray
    """Of tau at each slot, if the curve just levels off."""
    handover: int
    """The slot from which such a curve's readings count as its equilibrium."""
    at_rest: int
    """No sharp change after this slot can be the end of growth."""

    @classmethod
    def of(cls, shape: Shape, prior: Mapping[str, float]) -> "Top":
        slots, lingering = np.arange(shape.time.size), prior["lingering"] * shape.duration
        probability = np.zeros(slots.size)
        for shift in _HEIGHT_SHIFTS:
            first, last = (shape.arrival(prior[end] + shift) for end in ("first", "last"))
            inside = (first <= slots) & (slots <= max(last + lingering, first + 1))
            probability += inside / inside.sum() / _HEIGHT_SHIFTS.size
        handover, end = np.searchsorted(np.cumsum(probability), [_HANDOVER, 0.95])

        if not shape.rests:
            return cls(probability, int(handover), slots.size)
        latest = max(end, shape.last_move(_FALLING)) + _LONGEST_SETTLING * shape.duration
        at_rest = max(end, min(shape.last_move(_SETTLING) + lingering, latest))
        return cls(probability, int(handover), int(at_rest))
