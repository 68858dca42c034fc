"""A series made ready for the estimators: standardised, with its candidate change points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from t2cd_bayes.errors import InputError, UnusableWell
from t2cd_bayes.paper.mle.spline_fit import SplineFit, fit_trend
from t2cd_bayes.preparation import Preparation, Series, checked_span, default_tau_range, prepare
from t2cd_bayes.preparation.series import TIME_TOLERANCE

FEWEST_IN_REGIME = 6

type Span = tuple[float, float]


class NoCandidates(UnusableWell):
    """No reading in the range of tau leaves enough readings to both regimes."""


@dataclass(frozen=True, eq=False)
class ScaledSeries:
    """``y`` is ``(value - centre) / scale``; ``starts`` are the candidates' indices."""

    time: np.ndarray
    y: np.ndarray
    centre: float
    scale: float
    starts: np.ndarray
    knot_spacing: float

    @property
    def duration(self) -> float:
        """Hours from the first candidate to the last, and at least one interval."""
        first = self.starts[0]
        return float(self.time[max(self.starts[-1], first + 1)] - self.time[first])

    @property
    def position(self) -> np.ndarray:
        return (self.time - self.time[self.starts[0]]) / self.duration

    @property
    def log_jacobian(self) -> float:
        """Add this to a log-likelihood of ``y`` to get that of the readings."""
        return -int(np.isfinite(self.y).sum()) * math.log(self.scale)

    def trend(self, end: int | None = None) -> SplineFit:
        return fit_trend(self.time[:end], self.y[:end], self.knot_spacing)

    def trend_loglik(self, start: int) -> float:
        before = self.y[:start]
        return float(self.trend(start).log_density(before)[np.isfinite(before)].sum())


def as_series(time: ArrayLike, y: ArrayLike) -> Series:
    """The caller's arrays on a regular grid. No reading is taken for a spike."""
    try:
        time, y = np.asarray(time, dtype=float), np.asarray(y, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Times and readings must be numbers: {error}") from error
    if time.ndim != 1 or time.shape != y.shape:
        raise InputError(
            f"One series needs one time for each reading, but the shapes are {time.shape} "
            f"and {y.shape}."
        )
    return prepare(time, y, Preparation(spike_threshold=math.inf))


def checked_spacing(knot_spacing: float) -> float:
    if not 0 < knot_spacing < math.inf:
        raise InputError(f"The knot spacing must be a positive number of hours: {knot_spacing}.")
    return knot_spacing


def scale_series(series: Series, tau_range: Span | None, knot_spacing: float) -> ScaledSeries:
    given = default_tau_range(series) if tau_range is None else tau_range
    low, high = checked_span(given, "--tau-range")
    time, seen = series.time, series.observed
    before = np.cumsum(seen) - seen
    roomy = (before >= FEWEST_IN_REGIME) & (seen.sum() - before >= FEWEST_IN_REGIME)
    inside = (time >= low - TIME_TOLERANCE) & (time <= high + TIME_TOLERANCE)
    starts = np.flatnonzero(seen & roomy & inside)
    if not starts.size:
        raise NoCandidates(
            f"No reading in {low:g}-{high:g} h can be tau: the run covers {time[0]:.4g}-"
            f"{time[-1]:.4g} h, and each regime needs {FEWEST_IN_REGIME} readings."
        )
    if np.ptp(series.value[starts[-1] :][seen[starts[-1] :]]) == 0:
        raise UnusableWell(
            f"The readings are constant from {time[starts[-1]]:.4g} h on, so the likelihood has "
            "no maximum. Leave that stretch out with --window."
        )
    # Dividing first keeps the squares of very large or small readings within range.
    size = float(np.nanmax(np.abs(series.value)))
    centre, scale = (size * float(f(series.value / size)) for f in (np.nanmean, np.nanstd))
    y = (series.value - centre) / scale
    return ScaledSeries(time, y, centre, scale, starts, checked_spacing(knot_spacing))
