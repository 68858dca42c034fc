"""The maximum-likelihood estimators of Zhang, Griffin and Matteson. They need no PyMC."""

from t2cd_bayes.paper.mle.estimators import Estimate, given_tau, shared_d, sigmoid, step
from t2cd_bayes.paper.mle.resampling import bootstrap
from t2cd_bayes.paper.mle.well_estimates import plate_estimates

__all__ = [
    "Estimate",
    "bootstrap",
    "given_tau",
    "plate_estimates",
    "shared_d",
    "sigmoid",
    "step",
]
