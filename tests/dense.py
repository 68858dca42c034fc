"""The model's densities by dense algebra, sharing no code with the kernels."""

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline
from scipy.linalg import toeplitz
from scipy.special import binom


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


def equilibrium_covariance(d, size, ar=0.0, ma=0.0, sd=1.0):
    """Of ARFIMA(1, d, 1) from rest, with innovations of that sd."""
    inverse = np.linalg.inv(difference_matrix(d, size, ar, ma)) * sd
    return inverse @ inverse.T


def conjugate(well):
    nu, noise = well.spec.hyperparameters["nu"], well.scales.late_noise
    mu_variance = (well.spec.hyperparameters["mu"]["sigma"] / noise) ** 2
    return nu["shape"], nu["shape"] * (nu["scale"] * noise) ** 2, mu_variance


def log_equilibrium(well, slot, d, ar=0.0, ma=0.0, noise_slope=0.0, drift=0.0):
    """Normal-inverse-gamma priors make the readings a multivariate t. None is an unknown drift."""
    y = well.y[slot:] - well.scales.late_level
    seen, (shape, rate, mu_variance) = np.isfinite(y), conjugate(well)
    s = np.arange(y.size) / (well.y.size - 1)
    covariance = equilibrium_covariance(d, y.size, ar, ma, np.exp(noise_slope * s)) + mu_variance
    if drift is None:
        sd = (
            well.spec.hyperparameters["drift"]["sigma"] * well.scales.range / well.scales.late_noise
        )
        covariance, drift = covariance + sd**2 * np.outer(s, s), 0.0
    root = np.linalg.cholesky(rate / shape * covariance[np.ix_(seen, seen)])
    white = np.linalg.solve(root, (y - drift * s)[seen])
    unit = stats.multivariate_t(shape=np.eye(white.size), df=2 * shape)
    return unit.logpdf(white) - np.log(np.diag(root)).sum()
