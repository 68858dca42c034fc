"""Whether readings give d: how many there are, how well they fix it, and if its range holds it."""

import numpy as np

from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.results.flags import Finding
from t2cd_bayes.specs import Specification

# With fewer readings after tau, the last of the growth passes for a long memory. The error is the
# same in every well, so that pooling them gives a narrow interval about a wrong d.
LEAST_FOR_D = 20
# An interval for d says too little if it is wider than this share of the prior's, and than this.
_MOSTLY_PRIOR, _ALWAYS_USEFUL = 0.6, 0.2
# d lies beyond a limit if this outer share of its range has this probability.
_EDGE, _PILE = 0.02, 0.7


def too_few_for_d(well: PreparedWell, start: float, interrupted: bool) -> Finding | None:
    """``start`` is the equilibrium's first hour."""
    count = np.count_nonzero(well.series.observed & (well.time >= start))
    if well.spec.priors["d"].fixed or count >= LEAST_FOR_D:
        return None
    advice = "record for longer, or more often"
    if interrupted:
        advice = "try --model equilibrium on the later hours"
    note = f"{count} settled readings are too few for d: {advice}."
    return Finding("d_undetermined", note, ("d",), is_fault=False)


def d_not_found(spec: Specification, d: np.ndarray) -> Finding | None:
    """For the draws of a well's d, pooled or not, or of a group's."""
    axis = d_axis(spec)
    low, high = axis.nodes[[0, -1]]
    if low == high:
        return None
    for bound, side in ((low, "below"), (high, "above")):
        if np.mean(np.abs(d - bound) < _EDGE * (high - low)) > _PILE:
            return Finding("d_at_bound", f"d lies {side} its limit of {bound:g}.", ("d",))
    prior = np.ptp(np.interp([0.05, 0.95], np.exp(axis.log_prior).cumsum(), axis.centres))
    if np.ptp(np.quantile(d, [0.05, 0.95])) <= max(_MOSTLY_PRIOR * prior, _ALWAYS_USEFUL):
        return None
    note = "The readings leave d close to its prior: pool more replicates, or record for longer."
    return Finding("d_undetermined", note, ("d",), is_fault=False)
