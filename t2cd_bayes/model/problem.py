"""A prepared well and a specification, turned into the arrays that the kernels take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from t2cd_bayes.errors import UnusableWell
from t2cd_bayes.kernels import trend
from t2cd_bayes.model.candidates import Candidates, find_candidates
from t2cd_bayes.preparation import Series, default_tau_range
from t2cd_bayes.preparation.artefacts import MAD_TO_SD, resolution
from t2cd_bayes.specs import Specification

_MOST_KNOTS = {"trend": 2000, "noise": 200}
# Rounding the standardised data makes a fit the same, draw for draw, in any units and clock.
_DECIMALS = 9
_LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Scales:
    """What the priors take from the data. All but the first two are standardised."""

    center: float
    spread: float
    range: float
    late_level: float
    trend_noise: float
    late_noise: float
    rounding: float

    def standardise(self, value: np.ndarray) -> np.ndarray:
        return np.round((value - self.center) / self.spread, _DECIMALS)

    def restore(self, y: np.ndarray) -> np.ndarray:
        return self.center + self.spread * y


def measure_scales(series: Series) -> Scales:
    value = series.value[series.observed]
    center, spread = float(value.mean()), float(value.std())
    y = np.round((value - center) / spread, _DECIMALS)
    rounding = resolution(y) / math.sqrt(12)

    def noise(stretch: np.ndarray) -> float:
        estimate = MAD_TO_SD * float(np.median(np.abs(np.diff(stretch, 2)))) / math.sqrt(6)
        return max(estimate, rounding, _LEAST_NOISE)

    late = y[-max(y.size // 4, 12) :]
    return Scales(
        center,
        spread,
        float(np.ptp(y)),
        float(np.median(late)),
        noise(y[: y.size // 2]),
        noise(late),
        rounding,
    )


@dataclass(frozen=True)
class Spline:
    """A cubic B-spline on even knots, the first of them at the first reading."""

    spacing: float
    size: int

    def basis(self, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The index of each time's first active coefficient, and the four weights."""
        knots = np.arange(-3.0, self.size + 1)
        position = np.minimum(elapsed / self.spacing, self.size - 3)
        matrix = BSpline.design_matrix(position, knots, 3)
        return matrix.indices[::4], matrix.data.reshape(-1, 4)

    def matrix(self, elapsed: np.ndarray) -> np.ndarray:
        first, weights = self.basis(elapsed)
        dense = np.zeros((elapsed.size, self.size))
        np.put_along_axis(dense, first[:, None] + np.arange(4), weights, axis=1)
        return dense


def _spline(name: str, rule: Mapping[str, float], elapsed: np.ndarray, reach: int) -> Spline:
    spacing = rule.get("hours") or elapsed[-1] / rule["per_run"]
    spacing = max(spacing, rule.get("min_readings", 0) * elapsed[-1] / (elapsed.size - 1))
    size = int(elapsed[reach - 1] / spacing) + 4
    if size > _MOST_KNOTS[name]:
        raise UnusableWell(
            f"Knots every {spacing:g} h give the {name} {size} coefficients, and the limit is "
            f"{_MOST_KNOTS[name]}. Check the time unit, or set the knots with per_run."
        )
    return Spline(float(spacing), size)


@dataclass(frozen=True)
class Problem:
    series: Series
    spec: Specification
    scales: Scales
    y: np.ndarray
    """Standardised readings; NaN where missing."""
    elapsed: np.ndarray
    candidates: Candidates
    trend: Spline
    noise: Spline
    rows: np.ndarray
    """The kernel's input, for the slots that can belong to the trend."""
    constants: np.ndarray

    @property
    def reach(self) -> int:
        return self.rows.shape[0]

    def kernel_inputs(self, candidates: Candidates) -> tuple[np.ndarray, ...]:
        return self.rows, self.constants, candidates.bands, candidates.powers


def build_problem(series: Series, spec: Specification, scales: Scales | None = None) -> Problem:
    """``scales`` fixes the priors, which otherwise scale with the data."""
    scales = scales or measure_scales(series)
    y = scales.standardise(series.value)
    elapsed = np.round(series.time - series.time[0], _DECIMALS - 1)
    candidates = find_candidates(series, spec, spec.tau_range or default_tau_range(series))
    reach = int((candidates.bands[:, trend.START] + candidates.bands[:, trend.LENGTH]).max())
    mean, noise = (_spline(name, spec.knots[name], elapsed, reach) for name in ("trend", "noise"))

    rows = np.zeros((reach, trend.ROW_WIDTH))
    rows[:, trend.Y] = np.nan_to_num(y[:reach])
    rows[:, trend.OBSERVED] = series.observed[:reach]
    first, rows[:, trend.BASIS : trend.BASIS + 4] = mean.basis(elapsed[:reach])
    # The filter starts with two coefficients, and the first reading needs four.
    rows[:, trend.KNOTS_CROSSED] = np.diff(first, prepend=-2)
    rows[:, trend.NOISE_FIRST], rows[:, trend.NOISE_BASIS :] = noise.basis(elapsed[:reach])
    start = spec.conjugate["trend_start"]
    # Rounded readings can repeat exactly, which would otherwise drive the variance to zero.
    floor = max(scales.rounding, _LEAST_NOISE) ** 2
    constants = np.array([start["level"], start["slope"], floor])
    return Problem(series, spec, scales, y, elapsed, candidates, mean, noise, rows, constants)
