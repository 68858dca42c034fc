"""The PyMC model of one series of doses at one hour. `Response.build_model` returns it.

    change = level[e] + size[e] max_effect / (1 + (ec50 / dose)^slope)

Each observation is one dose in one experiment e, as the response estimated it. The whole effect is
larger in some experiments than in others, and the sizes average to one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from t2cd_bayes.specs import Specification


def add_hill(spec: Specification, data: Mapping[str, Any]) -> None:
    """Add the variables to the model in context. ``treatment/doses.py`` gives the data."""
    given, steepness = spec.hyperparameters["hill"], spec.hyperparameters["hill_slope"]
    experiment, extent = data["experiment"], data["extent"]
    level = pm.Normal("level", data["first"], given["effect"] * extent, dims="experiment")
    max_effect = pm.Normal("max_effect", 0, given["effect"] * extent)
    ec50 = pm.LogNormal("ec50", data["middle"], given["ec50"] * data["width"])
    slope = pm.LogNormal("slope", np.log(steepness["median"]), steepness["sigma"])
    departure = pm.Normal("departure", 0, given["size"], dims="experiment")
    size = 1 + departure - departure.mean()
    # The doses may stray from the curve by more than their errors, or by less.
    misfit = pm.LogNormal("misfit", 0, given["misfit"])

    share = data["dosed"] * pm.math.sigmoid(slope * (data["log_dose"] - pm.math.log(ec50)))
    pm.Normal(
        "change",
        level[experiment] + size[experiment] * max_effect * share,
        misfit * data["error"],
        observed=data["estimate"],
        dims="cell",
    )
