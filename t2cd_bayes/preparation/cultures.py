"""Which wells hold a culture, which have stayed empty beside those, and which have lost theirs.

``sign`` is always that of growth.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from t2cd_bayes.preparation.jolts import Readings, growing_wells
from t2cd_bayes.preparation.series import MIN_READINGS
from t2cd_bayes.preparation.shape import LEFT, Shape, movement

# A clear rise is this many times as far as a random walk with the curve's own steps would go.
# One that is small beside the readings must go that many times as far.
_CLEAR_RISE, _CLEAR_SMALL_RISE = 2.5, 6.0
# A small rise in under this share of the wells is a fault or a treatment on a confluent plate.
_FEW = 0.25
# An empty well stays under this share of the cultures' rise, but for that share of its readings.
_BARE, _SPIKES = 1 / 3, 0.1


def _is_a_culture(shape: Shape, sign: float) -> bool:
    """Confluent wells may drift as steadily, but neither as far nor to a halt."""
    if shape.direction != sign or not shape.climbs:
        return False
    if shape.is_large:
        return shape.rise_over_walk > _CLEAR_RISE
    return shape.has_levelled_off and shape.rise_over_walk > _CLEAR_SMALL_RISE


def bare_readings(wells: Sequence[Readings], value: np.ndarray, sign: float) -> np.ndarray:
    """Over ``value``'s (well, reading): whether the well has so far stayed where cultures start.

    The cultures are sought in ``wells``, which are its readings up to the first event.
    """
    shapes = [well and Shape(*well) for well in growing_wells(wells)]
    cultures = [bool(shape and _is_a_culture(shape, sign)) for shape in shapes]
    if np.mean(cultures) < _FEW and not any(x and x.is_large for x in compress(shapes, cultures)):
        return np.zeros(value.shape, bool)
    levels = [sign * own for _, own in compress(wells, cultures)]
    start, rise = np.array([(np.median(x[:3]), movement(x)) for x in levels]).T
    # Not the highest rise, which may be a faulty electrode's.
    grew = rise >= np.quantile(rise, 0.75, method="lower") / 2
    above = np.cumsum(sign * value >= np.median((start + _BARE * rise)[grew]), axis=1)
    seen = np.maximum(np.cumsum(np.isfinite(value), axis=1), 2 * MIN_READINGS)
    return np.logical_and.accumulate(above < _SPIKES * seen, axis=1)


def has_fallen_back(well: Readings, hour: float, sign: float) -> bool:
    """Whether the well was a culture by ``hour``, and ends near where it began."""
    shape = Shape(*well)
    grew = shape.time[shape.arrival(0.5)] < hour and _is_a_culture(shape, sign)
    return bool(grew and shape.height[-1] < LEFT)
