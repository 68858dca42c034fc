"""Which hours a well's tau and d describe, on a plate that was handled. Nothing is sampled."""

from collections.abc import Sequence

import numpy as np

from t2cd_bayes.draws import choose_in_rows
from t2cd_bayes.inference.well_posterior import Survey, survey
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation import Series
from t2cd_bayes.preparation.rise import share_of_rise
from t2cd_bayes.result.settling import STILL_GROWING, growing_probability
from t2cd_bayes.specs import Specification

_DRAWS = 64
# A well has settled by an event if it drifts up by less than this many ranges a run, for this
# many readings and this share of them. Less is asked of one that never grows again.
_SETTLED, _SETTLED_AT_ITS_TOP = (0.15, 30), (STILL_GROWING, 15)
_LEAST_SHARE = 0.15
# After an event, the curve's highest point over its highest before.
_GROWS_ON, _KNOCKED_DOWN = 1.03, 0.85


def _regained(whole: Series, event: float) -> float:
    height, later = share_of_rise(whole), whole.observed & (whole.time > event)
    return float(height[later].max() / max(height[whole.time <= event].max(), 1e-9))


def _has_settled(found: Survey, slow: float, readings: int, rng: np.random.Generator) -> bool:
    well, rows = found.well, choose_in_rows(found.mass[None], np.zeros(_DRAWS, int), rng)
    if np.median(well.equilibrium.counts[rows]) < max(readings, _LEAST_SHARE * well.time.size):
        return False
    sums = found.rough.complete(well.equilibrium, rows, found.rough.draw_cells(rows, rng)[0], rng)[
        1
    ]
    return growing_probability(well, sums, slow) < 0.5


def choose_stage(stages: Sequence[Series], spec: Specification, rng: np.random.Generator) -> Survey:
    """The first stage by whose end the well has settled, or after which it cannot."""
    for series in stages[:-1]:
        found = survey(PreparedWell.of(series, spec), rng)
        regained = _regained(stages[-1], series.time[-1])
        rule = _SETTLED if regained > _GROWS_ON else _SETTLED_AT_ITS_TOP
        if regained < _KNOCKED_DOWN or _has_settled(found, *rule, rng):
            return found
    return survey(PreparedWell.of(stages[-1], spec), rng)
