"""The alternative to a change point: an equilibrium from the first reading on."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from t2cd_bayes.model.change_point.candidates import Candidates
from t2cd_bayes.model.equilibrium.quadrature import fine_table, rough_table
from t2cd_bayes.model.prepared.prepared_well import PreparedWell

# With a drift or a large d, an equilibrium can imitate a whole growth curve. So one that climbs
# steadily counts only up to about this `Shape.rise_over_walk`, give or take this much in its log.
_GREATEST_RISE, _SOFTNESS = 2.5, 0.1
# Beyond these log odds, a closer calculation would change nothing.
DECISIVE = 15.0


def log_evidence_without_change(well: PreparedWell, with_change: float) -> float:
    """Of the standardised readings. ``with_change`` is the well's own model's, roughly."""
    shape, log_factor = well.series.shape, 0.0
    if shape.climbs:
        log_factor = float(log_ndtr(np.log(_GREATEST_RISE / shape.rise_over_walk) / _SOFTNESS))
    if log_factor < -3 * DECISIVE:
        return -np.inf
    first, zero = np.zeros(1, np.int64), np.zeros(1)
    from_start = Candidates(first, zero, zero, np.zeros((1, 3), np.int64), zero)
    equilibrium = replace(well.equilibrium, candidates=from_start)
    table = rough_table(equilibrium, first)
    if table.log_marginal[0] + log_factor > with_change - 2 * DECISIVE:
        table = fine_table(equilibrium, table, np.ones(1), first)
    return float(table.log_marginal[0]) + log_factor
