"""The parametric bootstrap: simulate from the fitted model, and estimate again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.kernels.fractional import fractional_weights
from t2cd_bayes.paper.mle.estimators import METHODS, Estimate, shared_d
from t2cd_bayes.paper.mle.scaled import ScaledSeries

PARAMETERS = ("tau", "d", "mu", "nu")


def bootstrap(
    estimates: Estimate | Sequence[Estimate], replicates: int = 200, *, seed: int = 0
) -> pd.DataFrame:
    """Estimates from series simulated at the fitted parameters, with the same gaps.

    Parameters
    ----------
    estimates : Estimate or list of Estimate
        One estimate, or the list from `shared_d`, whose series are simulated and pooled together.
    replicates : int
        The number of simulations.
    seed : int
        The same seed gives the same numbers.

    Returns
    -------
    pandas.DataFrame
        The columns ``replicate``, ``series`` (the place in that list), ``tau``, ``d``, ``mu`` and
        ``nu``.
    """
    group = [estimates] if isinstance(estimates, Estimate) else list(estimates)
    if replicates < 1 or seed < 0 or not group:
        raise InputError("A bootstrap needs an estimate, a replicate and a seed of 0 or more.")
    draws = np.concatenate([redraw((group, (seed, i))) for i in range(replicates)])
    table = pd.DataFrame(draws, columns=PARAMETERS)
    replicate, series = np.divmod(np.arange(len(table)), len(group))
    return table.assign(replicate=replicate, series=series)[["replicate", "series", *PARAMETERS]]


def redraw(task: tuple[Sequence[Estimate], Sequence[int]]) -> np.ndarray:
    """One replicate of a group, from a seed: a row of `PARAMETERS` for each series."""
    group, seed = task
    rng = np.random.default_rng(seed)
    refits = [METHODS[estimate.method](simulated(estimate, rng)) for estimate in group]
    if len(refits) > 1:
        refits = shared_d(refits)
    return np.array([[getattr(refit, name) for name in PARAMETERS] for refit in refits])


def simulated(estimate: Estimate, rng: np.random.Generator) -> ScaledSeries:
    """A sigmoid's objective is not a distribution, so both methods simulate a step at tau."""
    scaled, start = estimate._scaled, estimate._start
    trend = scaled.trend(start)
    # A spline through log squared residuals is too low: for normal noise, by a factor of 3.6.
    inflation = np.nanmean((scaled.y[:start] - trend.mean) ** 2 / trend.variance)
    growth = rng.normal(trend.mean, np.sqrt(inflation * trend.variance))

    length = scaled.y.size - start
    shocks = rng.normal(0.0, estimate.nu, length)
    wander = np.convolve(shocks, fractional_weights(-estimate.d, length))[:length]
    level = estimate.mu + estimate.drift * np.arange(1, length + 1)
    y = np.concatenate([growth, (level + wander - scaled.centre) / scaled.scale])
    return replace(scaled, y=np.where(np.isnan(scaled.y), np.nan, y))
