"""The maximum-likelihood estimators of Zhang, Griffin and Matteson. They need no PyMC."""

from t2cd_bayes.mle.estimators import Estimate, given_tau, shared_d, sigmoid, step
from t2cd_bayes.mle.plates import plate_estimates
from t2cd_bayes.mle.resampling import bootstrap

__all__ = [
    "Estimate",
    "bootstrap",
    "given_tau",
    "plate_estimates",
    "shared_d",
    "sigmoid",
    "step",
]
