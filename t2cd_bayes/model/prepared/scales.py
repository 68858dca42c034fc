"""What the priors take from a well's own readings."""

import math
from dataclasses import dataclass

import numpy as np

from t2cd_bayes.preparation import Series
from t2cd_bayes.preparation.artefacts import noise_sd, resolution

# Rounding the standardised data makes a fit the same, draw for draw, in any units and clock.
DECIMALS = 9
LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Scales:
    """All but the first two are standardised."""

    center: float
    sd: float
    range: float
    late_level: float
    trend_noise: float
    late_noise: float
    rounding: float

    def standardise(self, value: np.ndarray) -> np.ndarray:
        return np.round((value - self.center) / self.sd, DECIMALS)

    def restore(self, y: np.ndarray) -> np.ndarray:
        return self.center + self.sd * y


def measure_scales(series: Series) -> Scales:
    value = series.value[series.observed]
    center, sd = float(value.mean()), float(value.std())
    y = np.round((value - center) / sd, DECIMALS)
    rounding = resolution(y) / math.sqrt(12)
    late = y[-max(y.size // 4, 12) :]
    return Scales(
        center,
        sd,
        float(np.ptp(y)),
        float(np.median(late)),
        max(noise_sd(y[: y.size // 2]), rounding, LEAST_NOISE),
        max(noise_sd(late), rounding, LEAST_NOISE),
        rounding,
    )
