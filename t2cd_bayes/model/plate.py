"""The plate's PyMC model.

    d_w   ~ Normal(its group's mean + the formula's effects + its experiment's shift
                   + that experiment's departure from those means and effects, spread)
    tau_w ~ Normal(the same for tau, tau_spread)

A well enters only through its likelihood in d and tau. Its own values are summed out, which leaves
no funnel between the spreads and the wells, and no wall at the ends of their ranges. A well that
has not settled enters as a tau later than its last reading.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.model.blocks.ops import PlateSums, Times
from t2cd_bayes.model.blocks.variables import Tensor, as_data, bounded_variable
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.specs import Specification

_WELL_ARRAYS = ("profiles", "points", "widths", "later", "cells")


def _times(matrix: Tensor, vector: Tensor) -> Tensor:
    return Times()(vector, matrix)


def _normal(name: str, sd: Tensor, information: Tensor, pull: Tensor) -> Tensor:
    """Normal(0, sd) whatever ``information`` and ``pull`` are. They only ease the sampling."""
    tightening = pt.sqrt(1 + information * sd**2)
    width = sd / tightening
    raw = pm.Normal(f"{name}_raw", -width * pull, tightening)
    return pm.Deterministic(name, width * (raw + width * pull))


def add_plate(spec: Specification, data: dict[str, np.ndarray]) -> dict[str, list[Tensor]]:
    """Add the plate to the model in context. Returns its vectors' symbolic shapes.

    `design.effects` makes the matrices, whose rows are the wells' d and then their tau. tau is
    measured in runs, from the middle of the run. ``partial`` is 0 for the paper's model, in which
    the wells of a group share one d.
    """
    x = dict(zip(data, as_data(data), strict=True))
    (wells, groups), limits = x["groups"].shape, d_axis(spec).nodes[[0, -1]]

    spread = bounded_variable("spread", spec.priors["spread"], 0, np.inf)
    tau_spread = bounded_variable("tau_spread", spec.priors["tau_spread"], 0, np.inf)
    group_d = bounded_variable("group_d", spec.priors["d"], *limits, shape=groups)

    # The sds between many groups, and between experiments, are lognormal.
    scale = pm.Normal("scale", shape=x["scales"].shape[1])
    sd = pt.exp(x["log_sd"] + _times(x["scales"], scale))
    varying_sd = pt.exp(x["varying_log_sd"] + _times(x["varying_scales"], scale))
    # Each experiment's departures; then tau's means, the slopes, shifts and shrunk groups.
    varying = _normal("varying", varying_sd, x["varying_information"], x["varying_pull"])
    effect = _normal("effect", sd, x["information"], x["pull"] - _times(x["overlap"], varying))

    mean = _times(x["design"], effect) + _times(x["varying_design"], varying)
    d, tau = _times(x["groups"], group_d) + mean[:wells], mean[wells:]
    arrays = (x[name] for name in _WELL_ARRAYS)
    sums = PlateSums()(d, spread * x["partial"], tau, tau_spread * x["ones"], *arrays)
    pm.Potential("wells", sums[0].sum())
    return {
        "group_d": [groups],
        "scale": [x["scales"].shape[1]],
        "varying_raw": [x["varying_pull"].size],
    }
