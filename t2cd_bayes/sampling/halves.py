"""Splitting a stratum whose chains pass too rarely between two modes.

The search tells modes apart by tau. But one segment of tau can hold two explanations of the growth,
such as a trend that follows an early wiggle and a stiffer one that takes it for noise. A linear
discriminant between them splits the density into two that add up to it, and each is a stratum.
"""

import numpy as np

from t2cd_bayes.sampling.strata import Mode, Target, find_mode

_LAG, _LEAST_DRAWS = 5, 20
# In sds within a half. Cutting a normal in two gives 2.65.
_LEAST_SEPARATION = 3.3


def _upper_half(x: np.ndarray) -> np.ndarray:
    """Which values lie above the cut that leaves the least variance on its two sides."""
    ordered, below = np.sort(x - x.mean()), np.arange(1, x.size)
    between = np.cumsum(ordered)[:-1] ** 2 / (below * (x.size - below))
    return x - x.mean() > ordered[between.argmax()]


def halves(mode: Mode, points: np.ndarray) -> list[Mode]:
    """Two modes, or none if the ``points``, over (chain, draw, coordinate), do not show two."""
    flat = points.reshape(-1, points.shape[-1])
    centred = points - flat.mean(axis=0)
    slowness = (centred[:, _LAG:] * centred[:, :-_LAG]).mean(axis=(0, 1)) / flat.var(axis=0)
    upper = _upper_half(flat[:, np.nan_to_num(slowness).argmax()])
    if min(upper.sum(), (~upper).sum()) < _LEAST_DRAWS:
        return []
    high, low = flat[upper].mean(axis=0), flat[~upper].mean(axis=0)
    within = np.atleast_2d(np.cov((flat - np.where(upper[:, None], high, low)).T))
    across = np.linalg.lstsq(within, high - low)[0]
    if across @ (high - low) < _LEAST_SEPARATION**2:
        return []
    discriminant = np.append(across, -across @ (high + low) / 2)
    target = mode.target
    return [
        find_mode(Target(target.index, target.density.side_of(sign * discriminant), start))
        for sign, start in ((1, high), (-1, low))
    ]
