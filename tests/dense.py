"""The model's densities by dense algebra, sharing no code with the kernels."""

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline
from scipy.linalg import toeplitz
from scipy.special import binom


def design(spline, elapsed):
    knots = spline.spacing * np.arange(-3, spline.size + 1)
    return BSpline(knots, np.eye(spline.size), 3)(elapsed)


def trend_moments(problem, parameters, stop, power=None):
    """The covariance of beta, the design, the noise's covariance and its fresh variances."""
    step, rho, theta = parameters[0], parameters[1], parameters[2:]
    size, elapsed = problem.trend.size, problem.elapsed[:stop]
    shocks = np.diff(np.eye(size), 2, axis=0) / step
    start = np.array([np.eye(size)[0], np.eye(size)[1] - np.eye(size)[0]])
    root = np.linalg.inv(np.vstack([start / problem.constants[:2, None], shocks]))
    variance = np.exp(design(problem.noise, elapsed) @ theta) + problem.constants[2]
    carry = np.tril(toeplitz(rho ** np.arange(stop)))
    noise = carry * (variance if power is None else variance / power) @ carry.T
    return root @ root.T, design(problem.trend, elapsed), noise, variance


def _powers(problem, candidate):
    power = 1 - problem.candidates.weight(candidate, problem.y.size)
    stop = int((power > 0).sum())
    seen = problem.series.observed[:stop]
    return stop, seen, np.where(seen, power[:stop], 1)


def log_trend(problem, parameters, candidate):
    stop, seen, power = _powers(problem, candidate)
    beta, x, noise, variance = trend_moments(problem, parameters, stop, power)
    root = np.linalg.cholesky((x @ beta @ x.T + noise)[np.ix_(seen, seen)])
    density = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(root))
    known = 0.5 * ((1 - power) * np.log(2 * np.pi * variance) - np.log(power)).sum()
    return density.logpdf(problem.y[:stop][seen]) + known


def beta_posterior(problem, parameters, candidate):
    stop, seen, power = _powers(problem, candidate)
    beta, x, noise, _ = trend_moments(problem, parameters, stop, power)
    gain = np.linalg.solve((x @ beta @ x.T + noise)[np.ix_(seen, seen)], x[seen] @ beta).T
    return gain @ problem.y[:stop][seen], beta - gain @ x[seen] @ beta


def difference_matrix(d, size):
    lags = np.arange(size)
    return np.tril(toeplitz(binom(d, lags) * (-1.0) ** lags))


def equilibrium_covariance(d, size):
    """Of FI(d) from rest, with unit innovations."""
    inverse = np.linalg.inv(difference_matrix(d, size))
    return inverse @ inverse.T


def conjugate(problem):
    nu, noise = problem.spec.conjugate["nu"], problem.scales.late_noise
    mu_variance = (problem.spec.conjugate["mu"]["sigma"] / noise) ** 2
    return nu["shape"], nu["shape"] * (nu["scale"] * noise) ** 2, mu_variance


def log_equilibrium(problem, slot, d):
    """Normal-inverse-gamma priors make the readings a multivariate t."""
    y = problem.y[slot:] - problem.scales.late_level
    seen, (shape, rate, mu_variance) = np.isfinite(y), conjugate(problem)
    covariance = equilibrium_covariance(d, y.size)[np.ix_(seen, seen)] + mu_variance
    return stats.multivariate_t(shape=rate / shape * covariance, df=2 * shape).logpdf(y[seen])
