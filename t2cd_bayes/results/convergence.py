"""Whether chains can be trusted, by ArviZ's R-hat and effective size. nutpie checks nothing."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from t2cd_bayes.support.draws import Draws

MAX_R_HAT, MIN_ESS, MAX_DIVERGING = 1.01, 400, 0.01


@dataclass(frozen=True)
class Diagnostics:
    r_hat: float
    ess: float
    diverging: float = 0.0

    @property
    def converged(self) -> bool:
        return self.r_hat <= MAX_R_HAT and self.ess >= MIN_ESS and self.diverging <= MAX_DIVERGING


def worst(*parts: Diagnostics) -> Diagnostics:
    return Diagnostics(
        float(np.max([part.r_hat for part in parts])),
        float(np.min([part.ess for part in parts])),
        max(part.diverging for part in parts),
    )


def _normal_scores(rows: np.ndarray) -> np.ndarray:
    """Of each row's ranks, with ties at their mean rank. SciPy's stable sort is far slower."""
    size, scores = rows.shape[1], np.empty(rows.shape)
    half_ranks = np.arange(2, 2 * size + 1) / 2
    quantiles = ndtri((half_ranks - 3 / 8) / (size + 1 / 4))
    for row, values in enumerate(rows):
        _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
        scores[row] = quantiles[2 * ties.cumsum() - ties - 1][place]
    return scores


def diagnose(draws: Draws, chains: int, diverging: np.ndarray | float = 0.0) -> Diagnostics:
    """The worst rank-normalised R-hat and bulk effective size of every entry of every variable."""
    # Only a process that samples waits for this import.
    from arviz_stats.base import array_stats

    table = np.hstack([x.reshape(len(x), x[0].size) for x in draws.values()]).T
    share, table = float(np.mean(diverging)), table[np.ptp(table, axis=1) != 0]
    if not len(table):
        return Diagnostics(1.0, table.shape[1], share)
    if not np.isfinite(table).all():
        return Diagnostics(np.inf, 0.0, share)
    folded = np.abs(table - np.median(table, axis=1, keepdims=True))
    # Folding two values about their median leaves a constant, which has no R-hat.
    rows = np.vstack([table, folded[np.ptp(folded, axis=1) != 0]])
    # ArviZ's methods "rank" and "bulk" give the same, but rank each parameter thrice, one by one.
    scores = _normal_scores(rows).reshape(len(rows), chains, -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = array_stats.rhat(scores, method="split")
        ess = array_stats.ess(scores[: len(table)], method="mean")
    return Diagnostics(float(r_hat.max()), float(ess.min()), share)
