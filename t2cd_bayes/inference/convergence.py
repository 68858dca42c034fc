"""Whether chains can be trusted. nutpie itself checks nothing.

These are ArviZ's R-hat and effective size (Vehtari and others, 2021), for all parameters at once.
ArviZ takes them one at a time, which together with its import would slow a plate by a tenth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from t2cd_bayes.draws import Draws

MAX_R_HAT, MIN_ESS, MAX_DIVERGING = 1.01, 400, 0.05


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


def _normal_scores(table: np.ndarray) -> np.ndarray:
    """Each row's rank normalisation. Equal values share their mean rank."""
    size, found = table.shape[1], np.empty(table.shape)
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    for row, values in zip(found, table, strict=True):
        _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = scores[2 * ties.cumsum() - ties - 1][which]
    return found


def _split(table: np.ndarray, chains: int) -> np.ndarray:
    """Over (row, half of a chain, draw)."""
    whole = table.reshape(len(table), chains, -1)
    half = whole.shape[2] // 2
    return np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)


def _variances(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's variance within a chain, and the estimate of its whole variance."""
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / halves.shape[2]) + halves.mean(axis=2).var(axis=1, ddof=1)


def _effective_sizes(halves: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of the autocorrelations' pairs."""
    rows, chains, draws = halves.shape
    within, whole = _variances(halves)
    spectrum = np.fft.rfft(halves - halves.mean(axis=2, keepdims=True), 2 * draws)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :draws] / draws
    correlation = 1 - (within[:, None] - covariance) / whole[:, None]
    correlation[:, 0], used = 1, 2 * max((draws - 3) // 2, 0)
    pairs = np.minimum.accumulate(correlation[:, 0:used:2] + correlation[:, 1:used:2], axis=1)
    after = correlation[np.arange(rows), 2 * (pairs > 0).sum(axis=1)]
    time = 2 * np.maximum(pairs, 0).sum(axis=1) + np.maximum(after, 0) - 1
    return chains * draws / np.maximum(time, 1 / np.log10(chains * draws))


def diagnose(draws: Draws, chains: int, diverging: np.ndarray | float = 0.0) -> Diagnostics:
    """The worst rank-normalised R-hat and bulk effective size of every entry of every variable."""
    table = np.hstack([x.reshape(len(x), -1) for x in draws.values()]).T
    share, table = float(np.mean(diverging)), table[np.ptp(table, axis=1) != 0]
    if not len(table):
        return Diagnostics(1.0, table.shape[1], share)
    if not np.isfinite(table).all():
        return Diagnostics(np.inf, 0.0, share)
    folded = np.abs(table - np.median(table, axis=1, keepdims=True))
    # Folding two values about their median leaves a constant, which has no R-hat.
    scores = _normal_scores(np.vstack([table, folded[np.ptp(folded, axis=1) != 0]]))
    halves = _split(scores, chains)
    with np.errstate(invalid="ignore", divide="ignore"):
        (within, whole), ess = _variances(halves), _effective_sizes(halves[: len(table)])
        return Diagnostics(float(np.sqrt(whole / within).max()), float(ess.min()), share)
