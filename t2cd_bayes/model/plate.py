"""The plate's PyMC model. `fit` samples it, and `Fit.build_model` returns it.

For d, and alike for tau, with well w in group g and experiment e:

    group_d[g]          ~ Normal(plate_d, between_groups * group_scale[g])      from six groups on
    experiment_d[g, e]  ~ Normal(group_d[g] + batch[e], interaction)
    d[w]                ~ Normal(experiment_d[g, e], spread)

A formula takes the place of the groups, with x[w] its columns less their means:

    experiment_d_slope[:, e] ~ Normal(d_slope, interaction / (sqrt(2) sd(x)))
    d[w]                     ~ Normal(plate_d + batch[e] + x[w] experiment_d_slope[:, e], spread)

One experiment has neither a batch nor values of its own. A well enters only through its likelihood
in d and tau, over which d[w] and tau[w] are summed. A well that has not settled enters as a tau
later than its last reading. tau's priors are stated in lengths of the run, which is its ``unit``.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.model.blocks.plate_block import observe_wells
from t2cd_bayes.model.blocks.standardised import Standardised
from t2cd_bayes.model.blocks.variables import (
    Tensor,
    bounded_variable,
    in_double_precision,
    rescaled,
)
from t2cd_bayes.model.design.hierarchy import Hierarchy, Plate
from t2cd_bayes.model.equilibrium.terms import d_axis


def add_plate(plate: Plate) -> None:
    """Add the variables to the model in context, which has their dimensions."""
    priors = plate.spec.priors
    d = _well_means(plate, plate.d)
    spread = bounded_variable("spread", priors["spread"], 0, np.inf) if plate.partial else 0.0
    if plate.tau is None:
        observe_wells("wells", plate, d=(d, spread))
        return

    tau = _well_means(plate, plate.tau)
    tau_spread = bounded_variable(
        "tau_spread", rescaled(priors["tau_spread"], plate.length), 0, np.inf
    )
    # Curves that just level off do not show where on their tops growth ends. More wells do not
    # show it either, so that error is shared. It cancels in a difference between groups.
    tau_bias = pm.Normal("tau_bias", 0, plate.tau_bias_sd, transform=Standardised(0.0, 0.0))
    observe_wells("wells", plate, d=(d, spread), tau=(tau - tau_bias, tau_spread))


@in_double_precision()
def plate_model(plate: Plate, coords: dict[str, list[str]]) -> pm.Model:
    with pm.Model(coords=coords, model=None) as model:
        add_plate(plate)
    return model


def _well_means(plate: Plate, part: Hierarchy) -> Tensor:
    means = _by_formula(plate, part) if part.form.formula else _by_groups(plate, part)
    return pm.Deterministic(part.names.well, means, dims="well")


def _by_groups(plate: Plate, part: Hierarchy) -> Tensor:
    names, data = part.names, part.arrays
    if part.form.shrunk:
        shrinkage = plate.spec.hyperparameters["shrinkage"]
        plate_mean = _free_mean(plate, part, names.plate, "plate")
        between_groups = _scale(names.between_groups, shrinkage, part)
        # Each group's own scale gives heavy tails, so that a true hit keeps its size. A group with
        # censored wells does without, since they are as likely at any later hour.
        group_scale = pm.LogNormal(names.group_scale, 0, shrinkage["tails"], dims="group")
        sd = between_groups * group_scale ** data["settled"]
        group_mean = pm.Normal(names.group, plate_mean, sd, dims="group", **_eased(part, "group"))
    else:
        group_mean = _free_mean(plate, part, names.group, "group", dims="group")
    if not part.form.experiments:
        return group_mean[data["group"]]

    batch = pm.ZeroSumNormal(names.batch, data["batch_sd"], dims="experiment")
    interaction = _scale(names.interaction, plate.spec.hyperparameters["interaction"], part)
    cell_mean = pm.Normal(
        names.cell,
        group_mean[:, None] + batch,
        interaction,
        dims=("group", "experiment"),
        **_eased(part, "cell"),
    )
    return cell_mean[data["group"], data["experiment"]]


def _by_formula(plate: Plate, part: Hierarchy) -> Tensor:
    names, data, term, given = part.names, part.arrays, part.term_dim, plate.spec.hyperparameters
    plate_mean = _free_mean(plate, part, names.plate, "plate")
    slope_sd = given["effect"][part.quantity] * data["unit"] / data["column_sd"]
    slope = pm.Normal(names.slope, 0, slope_sd, dims=term, **_eased(part, "slope"))

    # What the tables give: the effects for the columns as they stand, and each group's mean.
    intercept = plate_mean - (data["column_mean"] * slope).sum()
    effects = pt.concatenate([intercept[None], slope])
    pm.Deterministic(f"{part.quantity}_effect", effects, dims=f"{part.quantity}_term")
    group_mean = plate_mean + (data["group_columns"] * slope).sum(axis=1)
    pm.Deterministic(names.group, group_mean, dims="group")
    if not part.form.experiments:
        return plate_mean + (data["columns"] * slope).sum(axis=1)

    batch = pm.ZeroSumNormal(names.batch, data["batch_sd"], dims="experiment")
    interaction = _scale(names.interaction, given["interaction"], part, dims=term)
    # With the root, a term that tells two equal groups apart varies as their difference does.
    own_slope = pm.Normal(
        names.experiment_slope,
        slope[:, None],
        (interaction / (np.sqrt(2) * data["column_sd"]))[:, None],
        dims=(term, "experiment"),
        **_eased(part, "experiment_slope"),
    )
    experiment = data["experiment"]
    return plate_mean + batch[experiment] + (data["columns"] * own_slope.T[experiment]).sum(axis=1)


def _free_mean(plate: Plate, part: Hierarchy, name: str, level: str, dims: Any = None) -> Tensor:
    """A mean at the top of the hierarchy. d's has the prior of a single well's."""
    if part.quantity == "d":
        limits = d_axis(plate.spec).nodes[[0, -1]]
        return bounded_variable(name, plate.spec.priors["d"], *limits, dims=dims)
    sd = plate.length * plate.spec.hyperparameters["tau_mean"]["sigma"]
    return pm.Normal(name, plate.middle, sd, dims=dims, **_eased(part, level))


def _scale(name: str, prior: Any, part: Hierarchy, dims: Any = None) -> Tensor:
    """An sd between groups or between experiments."""
    median = prior[part.quantity] * part.arrays["unit"]
    return pm.LogNormal(name, pt.log(median), prior["sigma"], dims=dims)


def _eased(part: Hierarchy, level: str) -> dict[str, Any]:
    """A transform that spares the sampler a hierarchy's funnel. It changes no posterior."""
    return {"transform": Standardised(*part.guess(level))}
