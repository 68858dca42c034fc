"""The distribution of a well's readings given every parameter: its density, and how to draw it.

Both regimes are linear filters of normal errors, so missing readings are integrated out exactly.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.model.blocks.ops import Differenced
from t2cd_bayes.model.blocks.variables import Tensor, local_dim
from t2cd_bayes.model.change_point.candidates import SIGMOID_REACH
from t2cd_bayes.model.kernels.fractional import fractional_weights, noisy_weights
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


class GrowthPart(NamedTuple):
    trend: Tensor
    variance: Tensor
    """These two are over the slots that can belong to the growth."""
    rho: Tensor


class EquilibriumPart(NamedTuple):
    d: Tensor
    mu: Tensor
    nu: Tensor
    drift: Tensor
    """Per hour."""
    hinges: Tensor
    """The sizes of the bend's."""
    noise_slope: Tensor
    ar: Tensor
    ma: Tensor
    instrument_sd: Tensor


def _filtered(values: Tensor, weights: Tensor, size: int) -> Tensor:
    return pt.signal.convolve1d(values, weights, mode="full")[..., :size]


def _powers(x: Tensor, size: int) -> Tensor:
    # The zeroth power stands apart, since its gradient at x = 0 would divide by zero.
    return pt.concatenate([[1.0], x ** np.arange(1, size)])


def _noisy(points: np.ndarray, size: int, inverse: bool) -> np.ndarray:
    """For rows of d and the noise's ratio: the weights and then the factor, for `Differenced`."""
    d, ratio = points.T
    weights, log_factor = noisy_weights(d, ratio, size, inverse)
    return np.vstack([weights.T, log_factor])[None]


def _filter(
    well: PreparedWell, lags: Tensor, part: EquilibriumPart, inverse: bool = False
) -> tuple[Tensor, Tensor]:
    """The weights from deviations to errors, or the other way, and the errors' sds."""
    size = well.time.size
    sd = part.nu * pt.exp(part.noise_slope * lags / (size - 1))
    if well.spec.instrument_sd:
        halfway = part.nu * pt.exp(part.noise_slope * lags[-1] / (size - 1) / 2)
        point = pt.stack([part.d, part.instrument_sd / halfway])
        found = Differenced(partial(_noisy, size=size, inverse=inverse))(point)[0][0]
        return found[:size], sd * pt.exp(found[size] / 2)
    d, ar, ma = (-part.d, -part.ma, -part.ar) if inverse else (part.d, part.ar, part.ma)
    weights = fractional_weights(d, size, pt)
    weights -= ar * pt.concatenate([[0.0], weights[:-1]])
    if getattr(ma, "data", None) != 0:
        weights = _filtered(weights, _powers(-ma, size), size)
    return weights, sd


def _lags(well: PreparedWell, tau: Tensor) -> Tensor:
    """For each slot, how many it lies after the one nearest tau."""
    return np.arange(well.time.size) - abs(tau - well.time).argmin()


def _level(well: PreparedWell, lags: Tensor, part: EquilibriumPart) -> Tensor:
    level = part.mu + part.drift * well.series.interval * lags
    if well.spec.terms["bend"] == "off":
        return level
    spline = well.equilibrium.bend.hinges(np.arange(well.time.size)) @ part.hinges
    chord = spline[-lags[0]] * (1 - lags / lags[-1])
    return level + spline - chord


def _share_of_equilibrium(well: PreparedWell, lags: Tensor, width: Tensor) -> Tensor:
    """The paper's w."""
    step = (lags >= 0).astype("float64")
    if well.spec.transition != "sigmoid":
        return step
    scale = width / well.series.interval
    near = abs(lags + 0.5) < pt.floor(SIGMOID_REACH * scale + 0.5)
    return pt.where(near, pt.sigmoid((lags + 0.5) / scale), step)


def _log_regime(
    deviation: Tensor,
    weights: Tensor,
    variance: Tensor,
    share: Tensor,
    lagged: Tensor,
    seen: Tensor,
) -> Tensor:
    """The log density of ``weights * deviation`` as normal errors, each to the power ``share``.

    An earlier deviation enters a later error times ``lagged``.
    """
    size, missing = seen.size, np.flatnonzero(~seen)
    deviation = pt.where(seen & (share > 0), deviation, 0.0)
    errors = _filtered(lagged * deviation, weights, size) + (1 - lagged) * deviation
    power = pt.where(seen, share, share > 0)
    total = -0.5 * (power * (pt.log(2 * np.pi * variance) + errors**2 / variance)).sum()
    if not missing.size:
        return total
    lag = np.arange(size) - missing[:, None]
    padded = pt.concatenate([weights, pt.zeros(size)])
    effects = pt.where(lag > 0, lagged[missing, None] * padded[lag.clip(0)], lag == 0)
    effects *= power[missing, None]
    # A reading that is missing outside the regime gets a density that integrates to one.
    precision = effects * (power / variance) @ effects.T + pt.diag(2 * np.pi * (1 - power[missing]))
    root = pt.linalg.cholesky(precision)
    pull = pt.linalg.solve_triangular(root, effects @ (power * errors / variance), lower=True)
    return total + 0.5 * (pull**2).sum() - pt.log(pt.diag(root) / np.sqrt(2 * np.pi)).sum()


def log_densities(
    well: PreparedWell,
    value: Tensor,
    tau: Tensor,
    width: Tensor | float,
    growth: GrowthPart | None,
    equilibrium: EquilibriumPart,
) -> tuple[Tensor, Tensor]:
    """Of the growth and of the equilibrium, for the readings ``value``."""
    seen, early = well.series.observed, slice(well.growth.reach)
    y, lags = pt.zeros(seen.size)[np.flatnonzero(seen)].set(value), _lags(well, tau)
    w = _share_of_equilibrium(well, lags, width)
    weights, sd = _filter(well, lags, equilibrium)
    after = _log_regime(y - _level(well, lags, equilibrium), weights, sd**2, w, w, seen)
    if growth is None:
        return pt.as_tensor(0.0), after
    weights, whole = pt.stack([1.0, -growth.rho]), pt.ones(well.growth.reach)
    before = _log_regime(
        y[early] - growth.trend, weights, growth.variance, 1 - w[early], whole, seen[early]
    )
    # A tau that was set beyond the candidates would leave readings to neither regime.
    return before + pt.where((w[well.growth.reach :] < 1).any(), -np.inf, 0.0), after


def _simulated(
    well: PreparedWell, tau: Tensor, growth: GrowthPart | None, equilibrium: EquilibriumPart
) -> Tensor:
    """A sigmoid's objective describes no way to generate data, so its series step at tau."""
    size, reach, lags = well.time.size, well.growth.reach, _lags(well, tau)
    shocks = pm.Normal.dist(shape=size)
    response, sd = _filter(well, lags, equilibrium, inverse=True)
    series = _level(well, lags, equilibrium) + _filtered((lags >= 0) * sd * shocks, response, size)
    if growth is not None:
        innovations = pt.sqrt(growth.variance) * shocks[:reach]
        noise = _filtered(innovations, _powers(growth.rho, reach), reach)
        before = pt.concatenate([growth.trend + noise, np.full(size - reach, np.nan)])
        series = pt.where(lags < 0, before, series)
    return series[np.flatnonzero(well.series.observed)]


def observe(
    name: str,
    well: PreparedWell,
    tau: Tensor,
    width: Tensor | float,
    growth: GrowthPart | None,
    equilibrium: EquilibriumPart,
) -> Tensor:
    """Add the readings, over the dimension ``time``. They have one density, as a whole."""
    seen, count = well.series.observed, len(growth or ())

    def parts(values: tuple[Tensor, ...]) -> tuple[GrowthPart | None, EquilibriumPart]:
        return GrowthPart(*values[:count]) if count else None, EquilibriumPart(*values[count:])

    def dist(tau: Tensor, width: Tensor, *values_and_size: Tensor) -> Tensor:
        return _simulated(well, tau, *parts(values_and_size[:-1]))

    def logp(value: Tensor, tau: Tensor, width: Tensor, *values: Tensor) -> Tensor:
        return pt.add(*log_densities(well, value, tau, width, *parts(values)))

    return pm.CustomDist(
        name,
        *(pt.as_tensor(x).astype("float64") for x in (tau, width, *(growth or ()), *equilibrium)),
        dist=dist,
        logp=logp,
        signature="(),()," + ("(k),(k),()," if count else "") + "(),(),(),(),(b),(),(),(),()->(n)",
        class_name="TwoRegimes",
        observed=well.series.value[seen],
        dims=local_dim("time", well.time[seen]),
    )
