"""T2CD-step, T2CD-sigmoid, and their two-step extension to replicates that share d."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.mle import long_memory
from t2cd_bayes.paper.mle.long_memory import BRANCHES, Branch, MemoryFit, further_from_half
from t2cd_bayes.paper.mle.scaled import ScaledSeries, Span, as_series, scale_series
from t2cd_bayes.paper.mle.sigmoid_fit import SigmoidObjective, SigmoidWeight
from t2cd_bayes.support.time_units import unsuited_knots

# The paper's C, which rewards a sigmoid for rising within the range of tau.
PENALTY = 1000.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """Point estimates for one series, in hours and in the units of its readings.

    Attributes
    ----------
    method : str
        The estimator that made it.
    tau, d : float
        The change point and the memory.
    mu, nu : float
        The equilibrium's level and the sd of its noise. For d above 0.5 the paper fits no mean, and
        ``mu`` is the last reading of the trend, from which the equilibrium starts.
    loglik : float
        The greatest log likelihood.
    drift : float
        The change in level a reading, which the paper fits for d above 0.5.
    slope : float
        The sigmoid's, an hour. It is infinite for a step.
    profile : pandas.DataFrame or None
        The step method's greatest ``loglik`` and its ``d``, for every candidate ``tau`` in each
        ``branch`` (range of d).
    """

    method: str
    tau: float
    d: float
    mu: float
    nu: float
    loglik: float
    drift: float
    slope: float
    profile: pd.DataFrame | None = field(repr=False)
    _scaled: ScaledSeries = field(repr=False)
    _start: int = field(repr=False)
    _transition: SigmoidWeight | None = field(repr=False)


def _scaled(time: ArrayLike, y: ArrayLike, tau_range: Span | None, spacing: float) -> ScaledSeries:
    scaled = scale_series(as_series(time, y), tau_range, spacing)
    if wrong := unsuited_knots(spacing, scaled.time):
        warnings.warn(f"{wrong}. Give the times in hours, or set knot_spacing.", stacklevel=3)
    return scaled


def step(
    time: ArrayLike, y: ArrayLike, tau_range: Span | None = None, *, knot_spacing: float = 1.0
) -> Estimate:
    """T2CD-step: try every reading in ``tau_range`` as the first of the equilibrium.

    Parameters
    ----------
    time, y : array_like
        Hours, and the readings. A missing reading may be NaN or left out.
    tau_range : pair of float, optional
        The first and last hour at which tau is sought. By default 10-85% of the run.
    knot_spacing : float
        The hours between the trend's knots.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import t2cd_bayes as t2cd
    >>> plate, truth = t2cd.simulate("gp", tau=30, d=0.25)
    >>> time, y = plate["time"].values[0], plate["value"].values[0]
    >>> round(t2cd.mle.step(time, y, (10, 50)).tau)  # This estimator is often late.
    35
    """
    return fit_step(_scaled(time, y, tau_range, knot_spacing))


def sigmoid(
    time: ArrayLike, y: ArrayLike, tau_range: Span | None = None, *, knot_spacing: float = 1.0
) -> Estimate:
    """T2CD-sigmoid: a smooth transition; tau is the first reading with a weight of a half.

    Parameters
    ----------
    time, y : array_like
        Hours, and the readings. A missing reading may be NaN or left out.
    tau_range : pair of float, optional
        The first and last hour at which tau is sought. By default 10-85% of the run.
    knot_spacing : float
        The hours between the trend's knots.

    Returns
    -------
    Estimate
    """
    return fit_sigmoid(_scaled(time, y, tau_range, knot_spacing))


def given_tau(time: ArrayLike, y: ArrayLike, tau: float, *, knot_spacing: float = 1.0) -> Estimate:
    """The step model with the equilibrium fixed to start at the reading nearest to ``tau``.

    Parameters
    ----------
    time, y : array_like
        Hours, and the readings. A missing reading may be NaN or left out.
    tau : float
        In hours.
    knot_spacing : float
        The hours between the trend's knots.

    Returns
    -------
    Estimate
    """
    series = as_series(time, y)
    reach = 0.51 * series.interval
    scaled = scale_series(series, (tau - reach, tau + reach), knot_spacing)
    nearest = np.abs(scaled.time[scaled.starts] - tau).argmin()
    return fit_step(replace(scaled, starts=scaled.starts[[nearest]]))


def shared_d(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Refit replicates with one d, keeping each one's trend and change point.

    Parameters
    ----------
    estimates : list of Estimate
        One for each replicate.

    Returns
    -------
    list of Estimate
        In the same order.
    """
    if not estimates:
        raise InputError("A shared d needs at least one estimate.")
    conditionals = [_conditional(estimate) for estimate in estimates]

    def together(branch: Branch) -> list[MemoryFit]:
        d = long_memory.best_d(lambda d: sum(at(d, branch).loglik for at in conditionals), branch)
        return [at(d, branch) for at in conditionals]

    fits = {fit[0]: fit for fit in map(together, BRANCHES)}
    return [
        _estimate(old._scaled, old._start, fit, old._transition, old.profile)
        for old, fit in zip(estimates, fits[further_from_half(fits)], strict=True)
    ]


def fit_step(scaled: ScaledSeries) -> Estimate:
    starts = scaled.starts
    of_trend = np.array([scaled.trend_loglik(start) for start in starts])
    fits, profiles = {}, []
    for branch in BRANCHES:
        loglik, d = long_memory.profile(scaled.y, starts, branch)
        best = int(np.argmax(of_trend + loglik))
        fit = long_memory.fit_equilibrium(scaled.y, starts[best], branch)
        fits[replace(fit, loglik=fit.loglik + of_trend[best])] = int(starts[best])
        total = of_trend + loglik + scaled.log_jacobian
        columns = {"branch": branch.name, "tau": scaled.time[starts], "d": d, "loglik": total}
        profiles.append(pd.DataFrame(columns))
    chosen = further_from_half(fits)
    return _estimate(scaled, fits[chosen], chosen, None, pd.concat(profiles, ignore_index=True))


def fit_sigmoid(scaled: ScaledSeries) -> Estimate:
    trend, position = scaled.trend(), scaled.position
    fits = dict(SigmoidObjective(position, scaled.y, trend, b).maximise(PENALTY) for b in BRANCHES)
    chosen = further_from_half(fits)
    past_half = int(np.searchsorted(position[scaled.starts], fits[chosen].location))
    start = int(scaled.starts[min(past_half, scaled.starts.size - 1)])
    return _estimate(scaled, start, chosen, fits[chosen], None)


METHODS: dict[str, Callable[[ScaledSeries], Estimate]] = {"step": fit_step, "sigmoid": fit_sigmoid}


def _conditional(estimate: Estimate) -> Callable[[float, Branch], MemoryFit]:
    """The fit as a function of d alone."""
    scaled, start, transition = estimate._scaled, estimate._start, estimate._transition
    if transition is not None:
        objective = partial(SigmoidObjective, scaled.position, scaled.y, scaled.trend())
        objectives = {branch: objective(branch) for branch in BRANCHES}
        return lambda d, branch: objectives[branch].at(transition, d)
    of_trend = scaled.trend_loglik(start)

    def at(d: float, branch: Branch) -> MemoryFit:
        fit = long_memory.equilibrium_at(scaled.y, start, d, branch)
        return replace(fit, loglik=fit.loglik + of_trend)

    return at


def _estimate(
    scaled: ScaledSeries,
    start: int,
    fit: MemoryFit,
    transition: SigmoidWeight | None,
    profile: pd.DataFrame | None,
) -> Estimate:
    return Estimate(
        method="step" if transition is None else "sigmoid",
        tau=float(scaled.time[start]),
        d=fit.d,
        mu=scaled.centre + scaled.scale * fit.mu,
        nu=scaled.scale * fit.nu,
        loglik=float(fit.loglik + scaled.log_jacobian),
        drift=scaled.scale * fit.drift,
        slope=math.inf if transition is None else transition.slope / scaled.duration,
        profile=profile,
        _scaled=scaled,
        _start=start,
        _transition=transition,
    )
