"""The plate's PyMC model.

    d_w   ~ Normal(its group's mean + the formula's effects + its experiment's shift, spread)
    tau_w ~ Normal(the same for tau, tau_spread)

A well enters only through its likelihood in d and tau. Its own values are summed out, which leaves
no funnel between the spreads and the wells, and no wall at the ends of their ranges.
"""

import numpy as np
import pymc as pm

from t2cd_bayes.model.blocks.ops import PlateSums
from t2cd_bayes.model.blocks.variables import Tensor, as_data, bounded_variable
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.specs import Specification

_WELL_ARRAYS = ("profiles", "points", "widths", "cells")


def add_plate(spec: Specification, data: dict[str, np.ndarray]) -> Tensor:
    """Add the plate to the model in context. Returns the symbolic number of groups.

    Every coefficient with a normal prior is an entry of ``effect`` times that prior's sd, which
    is part of the design matrices. tau is measured in runs, from the middle of the run.
    ``partial`` and ``ones`` are over the wells. The first is 0 for the paper's model, in which the
    wells of a group share one d.
    """
    given = dict(zip(data, as_data(data), strict=True))
    groups, d_design, tau_design = given["groups"], given["d_design"], given["tau_design"]
    limits = d_axis(spec).nodes[[0, -1]]

    spread = bounded_variable("spread", spec.priors["spread"], 0, np.inf)
    tau_spread = bounded_variable("tau_spread", spec.priors["tau_spread"], 0, np.inf)
    group_d = bounded_variable("group_d", spec.priors["d"], *limits, shape=groups.shape[1])
    effect = pm.Normal("effect", shape=d_design.shape[1])

    d = (groups * group_d).sum(axis=1) + (d_design * effect).sum(axis=1)
    tau = (tau_design * effect).sum(axis=1)
    wells = (given[name] for name in _WELL_ARRAYS)
    sums = PlateSums()(d, spread * given["partial"], tau, tau_spread * given["ones"], *wells)
    pm.Potential("wells", sums[0].sum())
    return groups.shape[1]
