"""A density's normalising constant, by bridge sampling (Meng and Wong, 1996)."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from t2cd_bayes.sampling.laplace import LogDensity
from t2cd_bayes.sampling.nuts import Chains


def log_evidence(log_density: LogDensity, chains: Chains, rng: np.random.Generator) -> np.ndarray:
    """One estimate a chain, so that their scatter shows the Monte Carlo error."""
    _, draws, size = chains.points.shape
    # Fitting the proposal to the draws that it is bridged to would bias the estimate.
    fitted, bridged = chains.points[:, : draws // 2].reshape(-1, size), slice(draws // 2, None)
    covariance = np.atleast_2d(np.cov(fitted.T))
    covariance += size / len(fitted) * np.diag(np.diag(covariance)) + 1e-9 * np.eye(size)
    mean, root = fitted.mean(axis=0), np.linalg.cholesky(covariance)
    log_peak = -np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum()

    def log_proposal(points: np.ndarray) -> np.ndarray:
        return log_peak - 0.5 * (np.linalg.solve(root, (points - mean).T) ** 2).sum(axis=0)

    estimates = []
    for points, lp in zip(chains.points[:, bridged], chains.stats["lp"][:, bridged], strict=True):
        proposed = rng.multivariate_normal(mean, covariance, len(points))
        theirs = np.array([log_density(point)[0] for point in proposed]) - log_proposal(proposed)
        estimates.append(_bridge(lp - log_proposal(points), np.nan_to_num(theirs, nan=-np.inf)))
    return np.array(estimates)


def _bridge(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The optimal bridge, from log density ratios at equally many draws of each density."""
    return brentq(
        lambda guess: expit(theirs - guess).sum() - expit(guess - ours).sum(),
        ours.min() - 50,
        ours.max() + 50,
    )
