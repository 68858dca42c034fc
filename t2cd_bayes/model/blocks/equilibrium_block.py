"""The equilibrium as PyMC building blocks."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from scipy.interpolate import make_interp_spline

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.ops import Differenced, RowFilter, TailFilter
from t2cd_bayes.model.blocks.regimes import Drawing, Regime, as_regime
from t2cd_bayes.model.blocks.variables import UNCOMPILED, Tensor, as_data, checked, scalar
from t2cd_bayes.model.equilibrium.conjugate import Sums, integrate
from t2cd_bayes.model.equilibrium.equilibrium_regime import SHAPE
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.model.kernels.trend_filter import START
from t2cd_bayes.model.prepared.predictive import draw_prior_equilibrium
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.specs import TERMS
from t2cd_bayes.support.draws import Draws

_D_PIECES = 100


def _known(tensor: Tensor) -> float | None:
    """The tensor's value, if it depends on no random variable."""
    random = set(pm.modelcontext(None).root.basic_RVs)
    if any(x in random or (x.owner is None and not _has_value(x)) for x in ancestors([tensor])):
        return None
    return float(tensor.eval(mode=UNCOMPILED))


def _has_value(leaf: Tensor) -> bool:
    return hasattr(leaf, "data") or hasattr(leaf, "get_value")


def _regime(well: PreparedWell, from_posterior: Drawing) -> Regime:
    from_prior = partial(draw_prior_equilibrium, well)
    return Regime("equilibrium", well.equilibrium.in_units, from_posterior, from_prior)


def equilibrium(
    well: PreparedWell,
    *,
    d: Any,
    mu: Any = None,
    nu: Any = None,
    drift: Any = 0.0,
    noise_slope: Any = 0.0,
    ar: Any = 0.0,
    ma: Any = 0.0,
) -> Tensor:
    """The log likelihood of the readings from each candidate on, with gaps integrated out.

    It has no bend and no noise of the instrument, for which see `averaged_equilibrium`. The model
    is ``(1 - ar B)(1 - B)^d (y_t - mu - drift s) = (1 + ma B) e_t``, where e_t has the sd
    ``nu exp(noise_slope s)``. s is the time since tau over the run's length, and y is ``well.y``.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    d : tensor or float
        The memory.
    mu, nu : tensor or float, optional
        The level and the noise's sd, standardised. They are integrated out unless they are given.
    drift, noise_slope : tensor or float
        The change in the level, and in the log of the noise's sd, over the length of the run.
    ar, ma : tensor or float
        The short memory.

    Returns
    -------
    tensor
        One log likelihood for each of ``well.tau``.
    """
    settled, every = checked(well).equilibrium.straight, np.arange(len(well.candidates))
    given = {"d": d, "ar": ar, "ma": ma, "noise_slope": noise_slope}
    given |= {"drift": drift, "mu": None if mu is None else mu - well.scales.late_level, "nu": nu}
    inputs = {name: scalar(value, name) for name, value in given.items() if value is not None}
    shape_names = [name for name in SHAPE if name in given]
    free = [name for name in shape_names if not isinstance(given[name], int | float)] or ["d"]
    fixed = {name: float(given[name]) for name in shape_names if name not in free}

    def sums_at(points: np.ndarray) -> np.ndarray:
        shape = {name: np.full(len(points), value) for name, value in fixed.items()}
        sums = settled.sums(shape | dict(zip(free, points.T, strict=True)), every)
        return np.array(sums[:-1])[:, :, 0]

    def draw(values: Draws, candidate: np.ndarray, rng: np.random.Generator) -> Draws:
        linear = {name: x for name, x in values.items() if name not in SHAPE}
        return settled.draw_linear(values, candidate, rng, **linear)

    table = Differenced(sums_at)(pt.stack([inputs[name] for name in free]))[0]
    sums = Sums._make([*(table[row] for row in range(len(Sums._fields) - 1)), settled.counts])
    linear = {name: tensor for name, tensor in inputs.items() if name not in SHAPE}
    found = integrate(sums, settled.prior, **linear, xp=pt)
    # It has the terms that were given, whatever the specification says of them.
    off = dict.fromkeys(TERMS, "off")
    plain = replace(settled, spec=replace(well.spec, terms=off, instrument_sd=0.0))
    regime = _regime(replace(well, equilibrium=plain), draw)
    return as_regime(found.log_likelihood, inputs, regime)


def averaged_equilibrium(well: PreparedWell, *, d: Any = None) -> Tensor:
    """As `equilibrium`, but integrated over the specification's priors and its choice of terms.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    d : tensor or float, optional
        By default it is integrated out too. If given, it is looked up in a table that covers the
        specification's prior: a number outside it is refused, and a variable has no density there.

    Returns
    -------
    tensor
        One log likelihood for each of ``well.tau``.
    """
    table = checked(well).table
    if d is None:

        def draw(values: Draws, candidate: np.ndarray, rng: np.random.Generator) -> Draws:
            return table.draw(candidate, rng)

        return as_regime(as_data({"equilibrium": table.log_marginal})[0], {}, _regime(well, draw))

    d, axis = scalar(d, "d"), d_axis(well.spec, table.axes.d.nodes.size, _D_PIECES)
    low, high = axis.nodes[[0, -1]]

    def refuse(values: np.ndarray | None) -> None:
        if (low == high) if values is None else not ((low <= values) & (values <= high)).all():
            raise InputError(
                f"d must stay within {low:g} to {high:g}, the range of its prior in the "
                "specification, where the likelihood is tabulated."
            )

    def draw_given_d(values: Draws, candidate: np.ndarray, rng: np.random.Generator) -> Draws:
        refuse(values["d"])
        return table.draw(candidate, rng, values["d"])

    refuse(None if (value := _known(d)) is None else np.array(value))
    if low == high:
        return as_regime(pt.as_tensor(table.log_marginal), {"d": d}, _regime(well, draw_given_d))
    spline = make_interp_spline(axis.centres, table.by_d(axis.weights).T)
    taylor = np.stack([spline(axis.centres[:-1], order) for order in range(4)], axis=1)
    piece = pt.clip(pt.floor((d - axis.centres[0]) / axis.widths[0]), 0, _D_PIECES - 2)
    piece = piece.astype("int64")
    terms, step = as_data({"d_table": taylor})[0][piece], d - pt.as_tensor(axis.centres)[piece]
    inside = pt.where((low <= d) & (d <= high), 0.0, -np.inf)
    value = terms[0] + step * (terms[1] + step / 2 * (terms[2] + step / 3 * terms[3]))
    return as_regime(inside + value, {"d": d}, _regime(well, draw_given_d))


def _stand_ins(well: PreparedWell) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The missing slots that an equilibrium can hold, and a normal near each one's reading."""
    seen = np.flatnonzero(well.series.observed)
    missing = np.flatnonzero(~well.series.observed)
    missing = missing[missing >= well.candidates.bands[:, START].min()]
    away = np.abs(missing[:, None] - seen).min(axis=1)
    return missing, np.interp(missing, seen, well.y[seen]), 2 * well.scales.late_noise * away**0.5


def _filled(well: PreparedWell) -> Tensor:
    """``well.y``, with a variable for each missing reading that an equilibrium can hold."""
    model, (missing, mean, sd) = pm.modelcontext(None), _stand_ins(checked(well))
    y = pt.as_tensor(np.nan_to_num(well.y))
    if not missing.size:
        return y
    if model.name_for("missing") not in model.root.named_vars:
        pm.Normal("missing", mean, sd)
    return y[missing].set(model["missing"])


def innovations(
    well: PreparedWell, *, d: Any, mu: Any, drift: Any = 0.0, ar: Any = 0.0, ma: Any = 0.0
) -> Tensor:
    """The innovations e_t of `equilibrium`, to which you can give a density of your own.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    d : tensor or float
        The memory.
    mu, drift : tensor or float
        The standardised level, and its change over the length of the run.
    ar, ma : tensor or float
        The short memory.

    Returns
    -------
    tensor
        Over (candidate, slot of ``well.time``), and zero before a candidate. Add up their log
        density with `sum_after`.
    """
    y, mu, drift = _filled(well), pt.as_tensor(mu), pt.as_tensor(drift)
    shape = scalar(d, "d"), scalar(ar, "ar"), scalar(ma, "ma")
    if well.spec.transition != "sigmoid" and mu.ndim < 2 and not drift.ndim:
        # Each candidate filters a tail of one series, so a single pass serves them all.
        slots, clock = well.candidates.slot, np.linspace(0, 1, well.time.size)
        if isinstance(drift, Constant) and drift.data == 0:
            return TailFilter()(y - mu, *shape, slots)
        level = TailFilter()(np.ones(clock.size), *shape, slots) * clock[slots, None]
        return TailFilter()(y - mu - drift * clock, *shape, slots) + drift * level
    w, level = well.candidates.weights(well.time.size), mu + drift * since_tau(well)
    # With w factored out, the gradient in mu would be a sum that takes 8 s more to compile.
    lagged = RowFilter()(w * y - w * level, *shape)
    if well.spec.transition == "sigmoid":
        lagged += (w > 0) * (1 - w) * (y - level)
    return lagged


def since_tau(well: PreparedWell) -> np.ndarray:
    """The time since tau, over the run's length: s in `equilibrium`.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.

    Returns
    -------
    numpy.ndarray
        Over (candidate, slot of ``well.time``).
    """
    size = checked(well).time.size
    return (np.arange(size) - well.candidates.slot[:, None]) / (size - 1)


def sum_after(well: PreparedWell, log_density: Any) -> Tensor:
    """An equilibrium of your own: for each candidate, the sum of ``log_density`` from it on.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    log_density : tensor
        Over (candidate, slot), or over the slots alone. Missing readings count only if
        `innovations` made them variables.

    Returns
    -------
    tensor
        One log likelihood for each of ``well.tau``.
    """
    model, w = pm.modelcontext(None), checked(well).candidates.weights(well.time.size)
    if model.name_for("missing") not in model.root.named_vars:
        w = w * well.series.observed
        return pt.where(w > 0, w * log_density, 0.0).sum(axis=1)
    # A missing reading's own normal holds it while it lies before tau, and is taken out after.
    missing, mean, sd = _stand_ins(well)
    w[:, missing] = w[:, missing] > 0
    stand_in = w[:, missing] @ pm.logp(pm.Normal.dist(mean, sd), model["missing"])
    return pt.where(w > 0, w * log_density, 0.0).sum(axis=1) - stand_in
