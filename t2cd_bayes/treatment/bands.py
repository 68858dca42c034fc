"""Bands that hold several whole curves at once, and the numbers that sum a curve up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from t2cd_bayes.draws import choose
from t2cd_bayes.result.tables import LEVELS, estimate

_COVERAGE = LEVELS[2] - LEVELS[1]


@dataclass(frozen=True)
class Band:
    draws: np.ndarray
    """Over (draw, hours), with NaN at the hours that have no readings."""
    middle: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def outside(self) -> np.ndarray:
        """At each hour, whether the band leaves zero."""
        return (self.low > 0) | (self.high < 0)

    def columns(self, name: str) -> dict[str, np.ndarray]:
        return {name: self.middle, f"{name}_lo": self.low, f"{name}_hi": self.high}


def simultaneous_bands[Key](curves: Mapping[Key, np.ndarray]) -> dict[Key, Band]:
    """The pointwise intervals, widened until 90% of the draws have every curve inside.

    Each curve is widened by as much as its own tails need, so that one uncertain curve, such as a
    single well's, does not widen the others.
    """
    pointwise, reaches, scores = {}, {}, [np.zeros(1)]
    for key, draws in curves.items():
        middle, low, high = pointwise[key] = np.quantile(draws, LEVELS, axis=0).astype(float)
        # Hours without readings, or without any noise, have no width to widen.
        uncertain = (low < middle) & (middle < high)
        away = (draws - middle)[:, uncertain]
        if away.size:
            sides = (x[uncertain] for x in (low - middle, high - middle))
            reach = np.log(np.maximum(*(away / side for side in sides)).max(axis=1) + 1e-9)
            # The log of the reach has a nearly exponential tail, which two quantiles describe.
            usual, rare = reaches[key] = np.quantile(reach, [0.8, 0.98])
            scores.append((reach - usual) / (rare - usual))
    score = np.quantile(np.max(np.broadcast_arrays(*scores[1:] or scores), axis=0), _COVERAGE)
    bands = {}
    for key, (middle, low, high) in pointwise.items():
        usual, rare = reaches.get(key, (0, 0))
        factor = np.exp(usual + score * (rare - usual))
        ends = (middle + factor * (end - middle) for end in (low, high))
        bands[key] = Band(curves[key], middle, *ends)
    return bands


def mean_over_hours(draws: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Over the hours that have readings."""
    known = np.isfinite(draws[0])
    if not known.any():
        return np.full(len(draws), np.nan)
    return draws[:, known] @ (width[known] / width[known].sum())


def described(band: Band, hours: np.ndarray, width: np.ndarray) -> dict[str, Any]:
    """The columns from ``clear`` to ``end_hi``."""
    clear, known = bool(band.outside.any()), np.isfinite(band.middle).any()
    # Each draw's own extreme would lie away from zero even where nothing happened.
    size = np.nan_to_num(np.abs(band.middle), nan=-1)
    peak = int(size.argmax())
    return {
        "clear": clear,
        "onset": hours[band.outside][0] if clear else np.nan,
        "peak_time": hours[peak] if known else np.nan,
        **estimate("peak", band.draws[:, peak]),
        **estimate("mean", mean_over_hours(band.draws, width)),
        **estimate("end", band.draws[:, -1]),
    }


def centre_and_error(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the first axis: the median, and the sd of a normal with the same 90% interval."""
    middle, low, high = np.quantile(draws, LEVELS, axis=0).astype(float)
    return middle, (high - low) / 3.29


def common_effect(
    effects: np.ndarray, prior: Mapping[str, float], rng: np.random.Generator
) -> np.ndarray:
    """Draws of m, from ``effects`` over (draw, experiment), if each is Normal(m, between).

    m has a flat prior. ``between`` is lognormal about a share of the effects' size, and is summed
    over a grid.
    """
    found, error = centre_and_error(effects)
    scores = np.linspace(-4, 4, 81)
    usual = prior["share"] * np.sqrt(np.mean(found**2 + error**2))
    precision = 1 / (error**2 + (usual * np.exp(prior["sigma"] * scores))[:, None] ** 2)
    total = precision.sum(axis=1)
    mean = precision @ found / total
    misfit = (precision * (found - mean[:, None]) ** 2 - np.log(precision)).sum(axis=1)
    at = choose(np.tile(softmax(-(misfit + np.log(total) + scores**2) / 2), (len(effects), 1)), rng)
    return rng.normal(mean[at], total[at] ** -0.5)
