"""One simulated well of a run like a drug screen: a lag, growth, a medium change, a slow decline
with fading noise, and a treatment."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from t2cd_bayes.paper.simulation.curves import Drawn, Terms, settle

TIME = np.linspace(0.0, 110.0, 441)
MEDIUM_CHANGE, TREATMENT = 28.0, 84.0
DOSES = (0, 1, 10, 100)


def _jolt(hour: float, rng: np.random.Generator) -> np.ndarray:
    """Being handled makes a well jump and dip, as a share of its rise. It recovers within 4 h."""
    since = np.clip(TIME - hour, 0, 4)
    jump, dip = rng.uniform(0.05, 0.12), rng.uniform(0.1, 0.25)
    shape = jump * np.exp(-4 * since) - dip * np.sin(np.pi * np.sqrt(since / 4)) ** 4
    return shape * ((hour < TIME) & (since < 4))


def _landmarks(smooth: np.ndarray, curve: np.ndarray) -> dict[str, float]:
    rates = np.gradient(smooth, TIME[1])
    steepest = int(rates.argmax())

    def crossing(share: float) -> float:
        level = curve[0] + share * (curve.max() - curve[0])
        crossed = int(np.argmax(curve >= level))
        around = slice(crossed - 1, crossed + 1)
        return float(np.interp(level, curve[around], TIME[around]))

    return {
        "lag": TIME[steepest] - (curve[steepest] - curve[0]) / rates[steepest],
        "max_rate": rates[steepest],
        "max_rate_time": TIME[steepest],
        "half_rise_time": crossing(0.5),
        "plateau_time": crossing(0.9),
        "peak_level": curve.max(),
    }


def handled_well(
    start: int, d: float, plateau: float, dose: float, terms: Terms, rng: np.random.Generator
) -> Drawn:
    """In ohms. The truth describes the equilibrium from reading ``start`` to the treatment."""
    bare = rng.normal(1700.0, 60.0)
    rise = (plateau - bare) * rng.lognormal(0.0, 0.08)
    # As in real wells, growth ends on the top of the curve, which has then made 93-98% of its rise.
    lag = rng.uniform(7, 13)
    steepness = rng.uniform(3.6, 5.0) / (TIME[start] - lag)
    smooth = bare + rise * np.exp(-np.exp(1 - steepness * (TIME[:start] - lag)))
    curve = smooth + rise * rng.normal(0, 0.03) * (TIME[:start] > MEDIUM_CHANGE)

    nu, rho = 0.003 * rise * rng.lognormal(0.0, 0.15), rng.uniform(0.5, 0.8)
    noise_sd = nu * (0.4 + 1.6 * (smooth - bare) / rise)
    growth = curve + lfilter([1.0], [1.0, -rho], noise_sd * rng.standard_normal(start))
    if terms.drift is None:
        terms = replace(terms, drift=-rng.uniform(0.1, 0.4))
    if terms.noise_slope is None:
        terms = replace(terms, noise_slope=-rng.uniform(0.3, 1.2))
    after = settle(TIME, start, curve[-1], nu, d, rise, terms, rng)

    value = np.concatenate([growth, after.value])
    lost = 0.7 * dose / (dose + 10) * (1 - np.exp(-np.maximum(TIME - TREATMENT, 0) / 7))
    value = (
        bare
        + (value - bare) * (1 - lost)
        + rise * (_jolt(MEDIUM_CHANGE, rng) + _jolt(TREATMENT, rng))
    )
    return Drawn(value, after.truth | {"rho": rho} | _landmarks(smooth, curve))
