"""What follows from draws of the equilibrium's parameters: series, predictions and forecasts."""

from collections.abc import Iterator

import numpy as np
import scipy

from t2cd_bayes.model.equilibrium.equilibrium_regime import Equilibrium, filter_weights, term
from t2cd_bayes.model.kernels.one_step import predict_each
from t2cd_bayes.model.kernels.trend_filter import START
from t2cd_bayes.support.draws import Draws, take


def _with_ratio(equilibrium: Equilibrium, draws: Draws, candidate: np.ndarray) -> Draws:
    halfway = term(draws, "nu") * np.exp(
        term(draws, "noise_slope") * equilibrium.halfway(candidate)
    )
    return draws | {"noise_ratio": term(draws, "instrument_sd") / halfway}


def level_and_noise(
    equilibrium: Equilibrium, draws: Draws, candidate: np.ndarray, slots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Over (draw, slot): the level, and the sd of the cells' innovations."""
    starts = equilibrium.candidates.slot[candidate]
    s = (slots - starts[:, None]) / (equilibrium.size - 1)
    mu, nu, drift, slope, bend = (
        term(draws, name)[:, None] for name in ("mu", "nu", "drift", "noise_slope", "bend")
    )
    level = mu + drift * equilibrium.hours * s
    if bend.any():
        level += nu * bend * equilibrium.bend.curves(draws["bend_steps"], starts, slots)
    return level, nu * np.exp(slope * s)


def simulate(
    equilibrium: Equilibrium, draws: Draws, candidate: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """New readings over (draw, slot). Those before a draw's candidate mean nothing."""
    slots = np.arange(equilibrium.size)
    level, sd = level_and_noise(equilibrium, draws, candidate, slots)
    draws = _with_ratio(equilibrium, draws, candidate)
    response, log_factor = filter_weights(draws, slots.size, inverse=True)
    begun = slots >= equilibrium.candidates.slot[candidate, None]
    shocks = begun * rng.normal(0, sd * np.exp(log_factor / 2)[:, None])
    return level + scipy.signal.fftconvolve(shocks, response, axes=1)[:, : slots.size]


def _filtered(
    equilibrium: Equilibrium, draws: Draws, candidate: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """For each draw, from its transition's start: its deviations, w, and `predict_each`."""
    series, size = equilibrium.series, equilibrium.size
    starts = equilibrium.candidates.bands[candidate, START]
    slots = np.arange(starts.min(), size)
    level, sd = level_and_noise(equilibrium, draws, candidate, slots)
    each, which = np.unique(candidate, return_inverse=True)
    w = np.array([equilibrium.candidates.weight(at, size)[slots[0] :] for at in each])[which]
    seen = series.observed[slots]
    deviation = np.where(seen, series.value[slots] - level, 0.0)
    weights, log_factor = filter_weights(_with_ratio(equilibrium, draws, candidate), slots.size)
    # A missing reading has no growth term to share with, so its own has full weight.
    variance = sd**2 * np.exp(log_factor)[:, None] / np.where(seen & (w > 0), w, 1.0)
    backwards, missing = weights[:, ::-1].copy(), slots[~seen]
    for i, start in enumerate(starts.tolist()):
        at, gaps = (i, slice(start - slots[0], None)), missing[missing >= start] - start
        found = predict_each(deviation[at], gaps, backwards[at], w[at], variance[at])
        yield deviation[at], w[at], *found


def one_step(
    equilibrium: Equilibrium, draws: Draws, candidate: np.ndarray, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the errors in predicting the ``last`` slots one by one, and their sds."""
    found = np.array(
        [
            [error[-last:], variance[-last:]]
            for _, _, error, variance, *_ in _filtered(equilibrium, draws, candidate)
        ]
    )
    return found[:, 0], np.sqrt(found[:, 1])


def forecast(
    equilibrium: Equilibrium,
    draws: Draws,
    candidate: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each draw's continuation of the well's own readings, for ``steps`` more slots."""
    further = draws
    if "bend_steps" in draws:
        # The level goes on bending.
        knots = int(steps / equilibrium.bend.spacing) + 2
        new = rng.standard_normal((candidate.size, knots))
        further = draws | {"bend_steps": np.hstack([new, draws["bend_steps"]])}
    ahead = equilibrium.size + np.arange(steps)
    paths, sds = level_and_noise(equilibrium, further, candidate, ahead)
    shapes = _with_ratio(equilibrium, draws, candidate)
    for i, filtered in enumerate(_filtered(equilibrium, draws, candidate)):
        deviation, w, _, _, mean, covariance = filtered
        missing = ~equilibrium.series.observed[-w.size :]
        deviation[missing] = mean + np.linalg.cholesky(covariance) @ rng.standard_normal(mean.size)
        shape = take(shapes, slice(i, i + 1))
        (weights,), (log_factor,) = filter_weights(shape, w.size + steps)
        carried = scipy.signal.fftconvolve(w * deviation, weights)[w.size :][:steps]
        shocks = rng.normal(0, sds[i] * np.exp(log_factor / 2)) - carried
        (response,), _ = filter_weights(shape, w.size + steps, inverse=True)
        paths[i] += scipy.signal.fftconvolve(shocks, response[:steps])[:steps]
    return paths
