"""The alternative to a change point: an equilibrium from the first reading on."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from t2cd_bayes.model.equilibrium.quadrature import fine_table, rough_table
from t2cd_bayes.model.prepared.prepared_well import PreparedWell

# With a drift or a large d, an equilibrium can imitate a whole growth curve. So one that climbs
# steadily counts only up to about this `Shape.rise_over_walk`, give or take this much in its log.
_GREATEST_RISE, _SOFTNESS = 2.5, 0.1
# Beyond these log odds, a closer calculation would change nothing.
DECISIVE = 15.0


def log_evidence_without_change(well: PreparedWell, with_change: float) -> float | None:
    """Of the standardised readings. ``with_change`` is the well's own model's, roughly.

    There is none for a curve that rises so clearly that no comparison is made.
    """
    shape, log_factor = well.series.shape, 0.0
    if shape.climbs:
        log_factor = float(log_ndtr(np.log(_GREATEST_RISE / shape.rise_over_walk) / _SOFTNESS))
    if log_factor < -3 * DECISIVE:
        return None
    # Both sides' equilibria have the same priors, since wider ones would count against this side.
    priors = dict(well.spec.hyperparameters)
    priors["without_growth"] = dict.fromkeys(priors["without_growth"], 1.0)
    alike = replace(well, spec=replace(well.spec, hyperparameters=priors))
    equilibrium, first = alike.without_growth().equilibrium, np.zeros(1, np.int64)
    table = rough_table(equilibrium, first)
    if table.log_marginal[0] + log_factor > with_change - 2 * DECISIVE:
        table = fine_table(equilibrium, first, np.ones(1), table)
    return float(table.log_marginal[0]) + log_factor
