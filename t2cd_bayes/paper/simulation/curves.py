"""One simulated series: a trend up to a reading, and a long-memory equilibrium from there."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from t2cd_bayes.model.kernels.fractional import fractional_weights

PAPER_NU = 0.5


@dataclass(frozen=True)
class Drawn:
    """A series and the parameters that were drawn for it."""

    value: np.ndarray
    truth: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Terms:
    """The equilibrium's further terms. One that is None is absent, or left to the recipe."""

    arfima: bool = False
    """Draw ar and ma for each well, uniform on (0, 1)."""
    ar: float | None = None
    ma: float | None = None
    drift: float | None = None
    """In rises of the curve, over the length of the run."""
    noise_slope: float | None = None
    bend: float | None = None
    """How far the level arches above its straight line, in rises of the curve."""
    nu: float | None = None


def integrate(shocks: np.ndarray, d: float, phi: float = 0.0, theta: float = 0.0) -> np.ndarray:
    """Solve ``(1 - phi B)(1 - B)^d x = (1 + theta B) shocks``, starting from rest."""
    short_memory = lfilter([1.0, theta], [1.0, -phi], shocks)
    return np.convolve(short_memory, fractional_weights(-d, shocks.size))[: shocks.size]


def settle(
    time: np.ndarray,
    start: int,
    mu: float,
    nu: float,
    d: float,
    rise: float,
    terms: Terms,
    rng: np.random.Generator,
) -> Drawn:
    """The equilibrium from reading ``start`` on. Its truth has the drift per hour."""
    since, hours, nu = time[start:] - time[start], np.ptp(time), terms.nu or nu
    shocks = rng.normal(0.0, nu, since.size) * np.exp((terms.noise_slope or 0.0) * since / hours)
    memory = dict(zip(("phi", "theta"), rng.uniform(size=2), strict=True)) if terms.arfima else {}
    memory |= {name: x for name, x in (("phi", terms.ar), ("theta", terms.ma)) if x is not None}
    drift = (terms.drift or 0.0) * rise / hours
    truth = {"tau": time[start], "d": d, "mu": mu, "nu": nu, **memory}
    truth |= {} if terms.drift is None else {"drift": drift}
    truth |= {} if terms.noise_slope is None else {"noise_slope": terms.noise_slope}
    truth |= {} if terms.bend is None else {"bend": terms.bend * rise}
    bend = (terms.bend or 0.0) * rise * np.sin(np.pi * since / max(since[-1], 1e-9))
    return Drawn(mu + drift * since + bend + integrate(shocks, d, **memory), truth)


def gaussian_process(length: int, rng: np.random.Generator) -> np.ndarray:
    """Ten times a process with kernel ``10 exp(-(s - t)^2 / 2)`` at even points of [0, 5]."""
    points = np.linspace(0.0, 5.0, length)
    kernel = 10.0 * np.exp(-0.5 * np.subtract.outer(points, points) ** 2)
    # The kernel is singular to rounding; unlike eigenvectors, a Cholesky factor is unique, so
    # a seed gives the same curve with any linear algebra library.
    factor = np.linalg.cholesky(kernel + 1e-8 * np.eye(length))
    return 10.0 * factor @ rng.standard_normal(length)


def polynomial(time: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A quintic in hours with N(0, 0.1^2) coefficients, times 0.1^j for degrees j >= 3."""
    degree = np.arange(6)
    coefficients = rng.normal(0.0, 0.1, 6) * np.where(degree >= 3, 0.1**degree, 1.0)
    return np.polynomial.polynomial.polyval(time, coefficients)


def paper_series(
    time: np.ndarray, start: int, d: float, trend: str, terms: Terms, rng: np.random.Generator
) -> Drawn:
    """A series of the paper's simulation study, in equilibrium from reading ``start`` on."""
    curve = gaussian_process(start, rng) if trend == "gp" else polynomial(time[:start], rng)
    noise_sd = 0.1 + 1.9 * (curve - curve.min()) / np.ptp(curve)
    growth = curve + noise_sd * rng.standard_normal(start)
    after = settle(time, start, curve[-1], PAPER_NU, d, np.ptp(curve), terms, rng)
    return Drawn(np.concatenate([growth, after.value]), after.truth)


def empty_well(time: np.ndarray, rng: np.random.Generator) -> Drawn:
    """A bare electrode, in ohms: instrument noise about a constant."""
    return Drawn(rng.normal(1700.0, 60.0) + rng.normal(0.0, 1.5, time.size))


def cell_well(
    time: np.ndarray, start: int, d: float, plateau: float, terms: Terms, rng: np.random.Generator
) -> Drawn:
    """Cells that cover the electrode, overshoot and decline to about ``plateau`` ohms."""
    progress = time[:start] / time[start]
    bare = rng.normal(1700.0, 60.0)
    rise = (plateau - bare) * rng.lognormal(0.0, 0.08)
    covered = expit((progress - rng.uniform(0.3, 0.38)) / rng.uniform(0.055, 0.075))
    bump = np.exp(-0.5 * ((progress - rng.uniform(0.58, 0.66)) / 0.17) ** 2)
    curve = bare + rise * covered * (1.0 + rng.uniform(0.15, 0.3) * bump)

    usual_nu = 0.0016 * rise * rng.lognormal(0.0, 0.15)
    nu = terms.nu or usual_nu
    noise_sd = nu * (1.5 + 2.0 * covered + 8.0 * covered * (1.0 - covered))
    rho = rng.uniform(0.5, 0.8)
    growth = curve + lfilter([1.0], [1.0, -rho], noise_sd * rng.standard_normal(start))

    after = settle(time, start, curve[-1], nu, d, rise, terms, rng)
    return Drawn(np.concatenate([growth, after.value]), _with_rho(after.truth, rho))


def _with_rho(truth: dict[str, float], rho: float) -> dict[str, float]:
    return {name: truth[name] for name in ("tau", "d", "mu", "nu")} | {"rho": rho} | truth


def faint_well(
    time: np.ndarray, start: int, d: float, plateau: float, terms: Terms, rng: np.random.Generator
) -> Drawn:
    """As on real runs, the curve levels off gradually, and its noise changes little at tau."""
    bare = rng.normal(1700.0, 60.0)
    rise = (plateau - bare) * rng.lognormal(0.0, 0.08)
    curve = bare + rise * np.sin(np.pi / 2 * time[:start] / time[start]) ** 2
    usual_nu = 0.015 * rise * rng.lognormal(0.0, 0.15)
    nu, rho = terms.nu or usual_nu, 0.7
    growth = curve + lfilter([1.0], [1.0, -rho], 1.1 * nu * rng.standard_normal(start))
    after = settle(time, start, bare + rise, nu, d, rise, terms, rng)
    return Drawn(np.concatenate([growth, after.value]), _with_rho(after.truth, rho))
