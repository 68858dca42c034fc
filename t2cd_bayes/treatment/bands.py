"""Bands that hold several whole curves at once, and the numbers that sum a curve up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from t2cd_bayes.results.tables import LEVELS, estimate
from t2cd_bayes.support.draws import choose

_COVERAGE = LEVELS[2] - LEVELS[1]
# An hour that is not clear can be a peak only if it lies this many sds of an allowance from zero.
_BEYOND = 3.0
# Or if the next hour is clear and has this share of it, as when a real response fades.
_FADING = 1 / 3


@dataclass(frozen=True)
class Band:
    draws: np.ndarray
    """Over (draw, hours), with NaN at the hours that have no readings."""
    middle: np.ndarray
    low: np.ndarray
    high: np.ndarray
    judged: np.ndarray
    """At each hour, whether the plate allows a verdict."""
    clear: np.ndarray
    """At each hour, whether that verdict is that the difference is real."""

    @property
    def verdict(self) -> bool | None:
        return bool(self.clear.any()) if self.judged.any() else None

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
        low, high = (middle + factor * (end - middle) for end in (low, high))
        outside = (low > 0) | (high < 0)
        bands[key] = Band(curves[key], middle, low, high, np.isfinite(middle), outside)
    return bands


def _side(draws: np.ndarray) -> np.ndarray:
    """At each hour, 1 or -1 if its own interval lies above or below zero, and else 0."""
    low, high = np.quantile(draws, LEVELS[1:], axis=0)
    return 1 * (low > 0) - 1 * (high < 0)


def on_two_controls(band: Band, parts: list[np.ndarray], controls: list[np.ndarray]) -> Band:
    """The band with no verdict that rests on one control well, whose fault all groups would show.

    It is of the mean of the experiments' ``parts``, which have this many ``controls`` at each hour.
    """
    wells = np.array(controls)
    if (replicated := (wells != 1).all(axis=0)).all():
        return band
    agreeing = wells * np.array([_side(part) == np.sign(band.middle) for part in parts])
    return replace(
        band,
        judged=band.judged & (wells.sum(axis=0) > 1),
        clear=band.clear & (replicated | (agreeing.sum(axis=0) > 1)),
    )


def with_verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a ``clear`` that is plainly boolean, unless it must hold a blank."""
    if "clear" not in table:
        return table
    return table.astype({"clear": "boolean" if table["clear"].isna().any() else bool})


def mean_over_hours(draws: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Over the hours that have readings."""
    known = np.isfinite(draws[0])
    if not known.any():
        return np.full(len(draws), np.nan)
    return draws[:, known] @ (width[known] / width[known].sum())


def _peak(band: Band, handling: np.ndarray, course: np.ndarray) -> int:
    """The bin in which the median is furthest from zero, unless an artefact could put it there.

    Each draw's own extreme would lie away from zero even where nothing happened.
    """
    size, side = np.nan_to_num(np.abs(band.middle), nan=-1), np.sign(band.middle)
    lasts = band.clear[1:] & (band.middle[1:] * band.middle[:-1] > _FADING * size[:-1] ** 2)
    possible = band.clear | (size > _BEYOND * handling) | np.r_[lasts, False]
    if band.clear.any():
        # A group without a clear hour keeps its plain largest difference, whatever its past.
        beyond_course = size > _BEYOND * np.where(side < 0, *course)
        possible &= band.clear | (np.isin(side, side[band.clear]) & beyond_course)
    return int(np.where(possible, size, np.where(size < 0, -np.inf, -handling)).argmax())


def summary_columns(
    band: Band, hours: np.ndarray, width: np.ndarray, handling: np.ndarray, course: np.ndarray
) -> dict[str, Any]:
    """The columns from ``clear`` to ``end_hi``, given the sds of two of the allowances."""
    peak = _peak(band, handling, course)
    return {
        "clear": band.verdict,
        "onset": hours[band.clear][0] if band.verdict else np.nan,
        "peak_time": hours[peak] if np.isfinite(band.middle[peak]) else np.nan,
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
    over a grid. It is NaN unless there are several experiments, and all have the effect.
    """
    if effects.shape[1] < 2 or not np.isfinite(effects).all():
        return np.full(1, np.nan)
    found, error = centre_and_error(effects)
    # The part of the errors that the experiments share, as by one layout, does not average out.
    pairs = np.corrcoef(effects.T)[np.triu_indices(found.size, 1)]
    shared = np.clip(np.nan_to_num(pairs.mean()), 0, 1)
    offset = rng.normal(0, np.sqrt(shared) * error.mean(), len(effects))
    scores = np.linspace(-4, 4, 81)
    usual = prior["share"] * np.sqrt(np.mean(found**2 + error**2))
    precision = 1 / (
        (1 - shared) * error**2 + (usual * np.exp(prior["sigma"] * scores))[:, None] ** 2
    )
    total = precision.sum(axis=1)
    mean = precision @ found / total
    misfit = (precision * (found - mean[:, None]) ** 2 - np.log(precision)).sum(axis=1)
    at = choose(np.tile(softmax(-(misfit + np.log(total) + scores**2) / 2), (len(effects), 1)), rng)
    return rng.normal(mean[at], total[at] ** -0.5) + offset
