"""The model's densities by dense algebra, sharing no code with the kernels."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.special import binom

from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def design(spline, elapsed):
    knots = spline.spacing * np.arange(-3, spline.size + 1)
    return BSpline(knots, np.eye(spline.size), 3)(elapsed)


def trend_moments(well, parameters, stop, power=None):
    """The covariance of beta and the jumps, their design, the noise's covariance and variances."""
    step, rho, theta, growth = parameters[0], parameters[1], parameters[2:], well.growth
    size, elapsed = growth.trend.size, growth.elapsed[:stop]
    shocks = np.diff(np.eye(size), 2, axis=0) / step
    start = np.array([np.eye(size)[0], np.eye(size)[1] - np.eye(size)[0]])
    root = np.linalg.inv(np.vstack([start / growth.constants[:2, None], shocks]))
    after = well.time[:stop, None] > np.array(well.series.events)
    prior = (
        np.eye(size + after.shape[1])
        * (well.spec.hyperparameters["jump"]["sigma"] * well.scales.range) ** 2
    )
    prior[:size, :size] = root @ root.T
    variance = np.exp(design(growth.noise, elapsed) @ theta) + growth.constants[2]
    carry = np.tril(toeplitz(rho ** np.arange(stop)))
    noise = carry * (variance if power is None else variance / power) @ carry.T
    return prior, np.hstack([design(growth.trend, elapsed), after]), noise, variance


def _powers(well, candidate):
    power = 1 - well.candidates.weight(candidate, well.y.size)
    stop = int((power > 0).sum())
    seen = well.series.observed[:stop]
    return stop, seen, np.where(seen, power[:stop], 1)


def log_trend(well, parameters, candidate):
    stop, seen, power = _powers(well, candidate)
    beta, x, noise, variance = trend_moments(well, parameters, stop, power)
    root = np.linalg.cholesky((x @ beta @ x.T + noise)[np.ix_(seen, seen)])
    density = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(root))
    known = 0.5 * ((1 - power) * np.log(2 * np.pi * variance) - np.log(power)).sum()
    return density.logpdf(well.y[:stop][seen]) + known


def beta_posterior(well, parameters, candidate):
    stop, seen, power = _powers(well, candidate)
    beta, x, noise, _ = trend_moments(well, parameters, stop, power)
    gain = np.linalg.solve((x @ beta @ x.T + noise)[np.ix_(seen, seen)], x[seen] @ beta).T
    return gain @ well.y[:stop][seen], beta - gain @ x[seen] @ beta


def difference_matrix(d, size, ar=0.0, ma=0.0):
    """From deviations to innovations."""
    lags, shift = np.arange(size), np.eye(size, k=-1)
    memory = np.tril(toeplitz(binom(d, lags) * (-1.0) ** lags))
    return np.linalg.solve(np.eye(size) + ma * shift, (np.eye(size) - ar * shift) @ memory)


@cache
def noise_factor(d, ratio, lags=600):
    """What whitens ``(1 - B)^d`` of long memory plus white noise, and the variance that is left.

    It is the best linear predictor from many ``lags``, by the known autocovariance.
    """
    k = np.arange(lags)
    of_noise = binom(2 * d, d) * np.cumprod(np.r_[1, (k - d) / (k + 1 + d)])
    covariance = np.eye(lags + 1)[0] + ratio**2 * of_noise
    predictor = solve_toeplitz(covariance[:-1], covariance[1:])
    return np.r_[1, -predictor], covariance[0] - predictor @ covariance[1:]


def equilibrium_covariance(d, size, ar=0.0, ma=0.0, sd=1.0, noise_ratio=0.0):
    """Of ARFIMA(1, d, 1) from rest, with innovations of that sd, and the instrument's noise."""
    matrix = difference_matrix(d, size, ar, ma)
    if noise_ratio:
        weights, variance = noise_factor(d, noise_ratio)
        matrix = np.tril(toeplitz(weights[:size])) @ matrix / np.sqrt(variance)
    inverse = np.linalg.inv(matrix) * sd
    return inverse @ inverse.T


def loose(well, what):
    return 1 if well.grows else well.spec.hyperparameters["without_growth"][what]


def bend_design(well, slot, size=None, future=0):
    """Over (slot from ``slot`` on, step): a spline whose coefficients have one second difference.

    Each is less its chord from ``slot`` to the last reading. The latest knot comes first.
    """
    last, bend = well.time.size - 1, well.equilibrium.bend
    slots = slot + np.arange(size or last + 1 - slot)
    centres = np.arange(-future - 3, bend.knots + 3)
    knots = np.arange(centres[0] - 2, centres[-1] + 3)
    ramps = np.maximum(centres[:, None] - np.arange(-future, bend.knots), 0)
    after_opening = (last - np.arange(-future, bend.knots) * bend.spacing) / (last / 10)
    spline = BSpline(knots, ramps * (1 + (loose(well, "opening") - 1) * np.exp(-after_opening)), 3)
    at_start, at_end = spline([(last - slot) / bend.spacing, 0])
    chord = at_start + np.outer((slots - slot) / (last - slot), at_end - at_start)
    return spline((last - slots) / bend.spacing) - chord


def conjugate(well):
    nu, noise = well.spec.hyperparameters["nu"], well.scales.late_noise
    mu_variance = (loose(well, "level") * well.spec.hyperparameters["mu"]["sigma"] / noise) ** 2
    return nu["shape"], nu["shape"] * (nu["scale"] * noise) ** 2, mu_variance


def drift_sd(well):
    """In units of nu, over the run."""
    sigma = loose(well, "level") * well.spec.hyperparameters["drift"]["sigma"]
    return sigma * well.scales.range / well.scales.late_noise


def whitened(well, slot, d, noise_slope=0.0, drift=0.0, bend=0.0, **shape):
    """The readings from ``slot`` on as normals with the sd nu, and the log of that map's Jacobian.

    mu and the bend's steps are integrated out, and so is a drift of None.
    """
    y = well.y[slot:] - well.scales.late_level
    seen, s = np.isfinite(y), np.arange(y.size) / (well.y.size - 1)
    covariance = equilibrium_covariance(d, y.size, sd=np.exp(noise_slope * s), **shape)
    covariance += conjugate(well)[2]
    if bend:
        hinges = bend * bend_design(well, slot)
        covariance += hinges @ hinges.T
    if drift is None:
        covariance += drift_sd(well) ** 2 * np.outer(s, s)
    root = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    white = np.linalg.solve(root, (y - (drift or 0.0) * s)[seen])
    return white, -np.log(np.diag(root)).sum()


def log_equilibrium(well, slot, d, **terms):
    """Normal-inverse-gamma priors make the readings a multivariate t."""
    white, log_jacobian = whitened(well, slot, d, **terms)
    shape, rate, _ = conjugate(well)
    unit = stats.multivariate_t(shape=rate / shape * np.eye(white.size), df=2 * shape)
    return unit.logpdf(white) + log_jacobian


def log_with_nu(well, slot, nus, d, **terms):
    """The joint density of the standardised readings and each of ``nus``."""
    white, log_jacobian = whitened(well, slot, d, **terms)
    shape, rate, _ = conjugate(well)
    log_prior = stats.invgamma.logpdf(nus**2, shape, scale=rate) + np.log(2 * nus)
    return log_prior + stats.norm.logpdf(white[:, None], scale=nus).sum(axis=0) + log_jacobian


def with_instrument(well, sd):
    """The same well, from a file whose instrument has this sd."""
    return PreparedWell.of(replace(well.series, instrument_sd=sd), well.spec)
