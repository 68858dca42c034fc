"""Landmarks of a well's growth, from each posterior draw of its trend."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from t2cd_bayes.model.change_point.candidates import handover
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.support.draws import Draws, take

LANDMARKS = ("lag", "max_rate", "max_rate_time", "half_rise_time", "peak_level", "plateau_time")
# The share of its rise that the trend has made at ``plateau_time``.
_PLATEAU = 0.9
# A trend further from the readings than this share of the rise has lost the curve.
_ASTRAY = 0.06
# In readings.
_SMOOTHING = 1.5


def _crossing(time: np.ndarray, curves: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The hour at which each curve first reaches its ``level``."""
    rows, after = np.arange(len(curves)), np.maximum(np.argmax(curves >= level[:, None], axis=1), 1)
    low, high = curves[rows, after - 1], curves[rows, after]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.clip(np.nan_to_num((level - low) / (high - low)), 0, 1)
    return time[after - 1] + share * (time[after] - time[after - 1])


def curve_landmarks(
    time: np.ndarray, curves: np.ndarray, rates: np.ndarray, baseline: np.ndarray
) -> Draws:
    """For rising ``curves`` over (draw, time). ``rates`` is NaN, and a curve too, where unknown.

    The lag ends where the tangent at the greatest rate leaves the baseline.
    """
    rows, own_steepest = np.arange(len(curves)), np.nanargmax(rates, axis=1)
    # A draw's own greatest rate is that of its luckiest wiggle, and too high. So the rate is read
    # where the draws are steepest on average.
    known = np.isfinite(rates)
    mean = np.where(known.mean(axis=0) > 0.5, np.nansum(rates, axis=0), -np.inf)
    steepest = np.where(
        known[:, (at := np.argmax(mean / np.maximum(known.sum(axis=0), 1)))], at, own_steepest
    )
    rate, peak = rates[rows, steepest], np.nanmax(curves, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        lag = time[steepest] - (curves[rows, steepest] - baseline) / np.maximum(rate, 0)
    half, plateau = (
        _crossing(time, curves, baseline + x * (peak - baseline)) for x in (0.5, _PLATEAU)
    )
    lag = np.clip(np.nan_to_num(lag), min(time[0], 0.0), time[steepest])
    return dict(zip(LANDMARKS, (lag, rate, time[own_steepest], half, peak, plateau), strict=True))


def _absorbed(
    well: PreparedWell,
    draws: Draws,
    curves: np.ndarray,
    before: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray | float:
    """The part of the growth curve that a draw's noise has taken from its trend, if it is large.

    With rho near 1 the noise can follow the readings for hours while the trend runs straight.
    """
    seen, used = well.series.observed, slice(curves.shape[1])
    value = np.interp(well.time[used], well.time[seen], well.series.value[seen])
    smooth = gaussian_filter1d(value, _SMOOTHING, mode="nearest")
    # A rise too sharp for that smoothing says nothing against the trend.
    astray, slack = before & seen[used], _ASTRAY * np.ptp(smooth)
    for near in (smooth, value):
        astray &= (curves < near - slack) | (curves > near + slack)
    rows = np.flatnonzero(astray.any(axis=1))
    if not rows.size:
        return 0.0
    absorbed = np.zeros(curves.shape)
    left = value - curves[rows] + well.growth.fresh_noise(take(draws, rows), rng)[:, used]
    absorbed[rows] = gaussian_filter1d(left, _SMOOTHING, mode="nearest")
    return absorbed


def _carried_on(well: PreparedWell, count: int, rng: np.random.Generator) -> np.ndarray:
    """The readings since the last event, smoothed about as the trend is, over (draw, slot).

    The equilibrium's mean will not do: without a drift, or beside one, its memory carries the rise.
    Each draw adds noise of the readings' own scatter, so that the curves differ.
    """
    series = well.series
    seen = series.observed & (well.time > max(series.events, default=-np.inf))
    first, width = int(seen.argmax()), 0.5 * well.growth.trend.spacing / series.interval
    value, width = np.interp(well.time, well.time[seen], series.value[seen]), max(width, _SMOOTHING)

    def smoothed(x: np.ndarray) -> np.ndarray:
        # Turned about its end, a climb goes on climbing.
        reach = int(4 * width) + 1
        longer = np.pad(x[:, first:], ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
        smooth = gaussian_filter1d(longer, width)[:, reach:-reach]
        return np.pad(smooth, ((0, 0), (first, 0)), "edge")

    scatter = np.median(np.abs(value - smoothed(value[None])[0])[seen]) / 0.6745
    return smoothed(value + rng.normal(0, scatter, (count, value.size)))


def find_landmarks(
    well: PreparedWell, draws: Draws, growing: bool, rng: np.random.Generator
) -> Draws:
    """The trend runs to the equilibrium. If the well is still ``growing``, its readings go on.

    A jump at an event counts in the levels, and not in the rates.
    """
    sign, slots = well.series.shape.direction, np.searchsorted(well.time, handover(draws))
    used = slice(int(slots.max()))
    before = np.arange(used.stop) < slots[:, None]
    time, smooth = well.time[used], well.growth.curves(draws, jumps=False)[:, used]
    jumped = well.growth.curves(draws)[:, used] if well.series.events else smooth
    absorbed = _absorbed(well, draws, jumped, before, rng)
    curves = np.where(before, sign * (jumped + absorbed), np.nan)
    rates = sign * np.gradient(smooth + absorbed, well.series.interval, axis=1)
    rates[~(before & well.series.observed[used])] = np.nan
    if growing:
        since = well.time[used.stop :]
        time, lags = np.r_[time, since], well.time - handover(draws)[:, None]
        later = sign * _carried_on(well, slots.size, rng)
        slope = np.gradient(later, well.series.interval, axis=1)
        curves, rates = (np.pad(x, ((0, 0), (0, since.size))) for x in (curves, rates))
        curves, rates = np.where(lags < 0, curves, later), np.where(lags < 0, rates, slope)
    found = curve_landmarks(time, curves, rates, curves[:, 0] * (not well.series.from_zero))
    if not well.series.from_zero:
        found["lag"] = np.maximum(found["lag"], time[0])
    return found | {name: sign * found[name] for name in ("max_rate", "peak_level")}
