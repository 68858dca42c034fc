"""The plate's PyMC model. `fit` samples it, and `Fit.build_model` returns it.

For d, and alike for tau, with well w in group g and experiment e:

    group_d[g]          ~ Normal(plate_d, between_groups * group_scale[g])      from six groups on
    experiment_d[g, e]  ~ Normal(group_d[g] + batch[e], interaction)
    expected_d[w]       = experiment_d[g, e]

A formula takes the place of the groups, with x[w] its columns less their means:

    experiment_d_slope[:, e] ~ Normal(d_slope, interaction / (sqrt(2) sd(x)))
    expected_d[w]            = plate_d + batch[e] + x[w] experiment_d_slope[:, e]

One experiment has neither a batch nor values of its own. A well enters only through L[w], its
likelihood in d and tau, over which its own d and tau are summed:

    p(well w) = sum of L[w](d, tau) Normal(d | expected_d[w], spread)
                                    Normal(tau | expected_tau[w] - tau_bias, tau_spread)

A well that has not settled enters as a tau later than its last reading. tau's priors are stated in
lengths of the run, which is its ``unit``. The transforms spare NUTS the hierarchy's funnels, and
change no posterior.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.ops import PlateSums
from t2cd_bayes.model.blocks.standardised import Standardised
from t2cd_bayes.model.blocks.variables import (
    Tensor,
    as_data,
    bounded_variable,
    in_double_precision,
    in_template,
    local_dim,
    rescaled,
)
from t2cd_bayes.model.design.hierarchy import Hierarchy, Plate, own_moments
from t2cd_bayes.model.equilibrium.terms import d_axis

_OTHER_WELLS = "The plate's model has a density only for the wells of its own fit."


def add_plate(plate: Plate) -> None:
    """Add the variables to the model in context, which has their dimensions."""
    priors = plate.spec.priors
    expected_d = _add_means(plate, plate.d)
    spread = bounded_variable("spread", priors["spread"], 0, np.inf) if plate.partial else 0.0
    if plate.tau is None:
        _observe_wells(plate, expected_d, spread)
        return

    expected_tau = _add_means(plate, plate.tau)
    in_hours = rescaled(priors["tau_spread"], plate.length)
    tau_spread = bounded_variable("tau_spread", in_hours, 0, np.inf)
    # Curves that just level off do not show where on their tops growth ends. More wells do not
    # show it either, so that error is shared. It cancels in a difference between groups.
    tau_bias = pm.Normal("tau_bias", 0, plate.tau_bias_sd, transform=Standardised(0.0, 0.0))
    _observe_wells(plate, expected_d, spread, expected_tau - tau_bias, tau_spread)


@in_double_precision()
def plate_model(plate: Plate, coords: dict[str, list[str]]) -> pm.Model:
    with pm.Model(coords=coords, model=None) as model:
        add_plate(plate)
    return model


def _add_means(plate: Plate, part: Hierarchy) -> Tensor:
    means = _by_formula(plate, part) if part.form.formula else _by_groups(plate, part)
    return pm.Deterministic(part.names.well, means, dims="well")


def _by_groups(plate: Plate, part: Hierarchy) -> Tensor:
    names, data, given = part.names, part.arrays, plate.spec.hyperparameters
    if part.form.shrunk:
        plate_mean = _top_mean(plate, part, names.plate, "plate")
        between_groups = _sd(names.between_groups, given["shrinkage"], part)
        # Each group's own scale gives heavy tails, so that a true hit keeps its size. A group with
        # censored wells does without, since they are as likely at any later hour.
        group_scale = pm.LogNormal(names.group_scale, 0, given["shrinkage"]["tails"], dims="group")
        group_mean = pm.Normal(
            names.group,
            plate_mean,
            between_groups * group_scale ** data["settled"],
            dims="group",
            transform=Standardised(*part.guess("group")),
        )
    else:
        group_mean = _top_mean(plate, part, names.group, "group", dims="group")
    if not part.form.experiments:
        return group_mean[data["group"]]

    batch = pm.ZeroSumNormal(names.batch, data["batch_sd"], dims="experiment")
    interaction = _sd(names.interaction, given["interaction"], part)
    experiment_mean = pm.Normal(
        names.cell,
        group_mean[:, None] + batch,
        interaction,
        dims=("group", "experiment"),
        transform=Standardised(*part.guess("cell")),
    )
    return experiment_mean[data["group"], data["experiment"]]


def _by_formula(plate: Plate, part: Hierarchy) -> Tensor:
    names, data, given = part.names, part.arrays, plate.spec.hyperparameters
    plate_mean = _top_mean(plate, part, names.plate, "plate")
    slope = pm.Normal(
        names.slope,
        0,
        given["effect"][part.quantity] * data["unit"] / data["column_sd"],
        dims=part.term_dim,
        transform=Standardised(*part.guess("slope")),
    )

    # What the tables give: the effects for the columns as they stand, and each group's mean.
    intercept = plate_mean - (data["column_mean"] * slope).sum()
    effects = pt.concatenate([intercept[None], slope])
    pm.Deterministic(f"{part.quantity}_effect", effects, dims=f"{part.quantity}_term")
    group_mean = plate_mean + (data["group_columns"] * slope).sum(axis=1)
    pm.Deterministic(names.group, group_mean, dims="group")
    if not part.form.experiments:
        return plate_mean + (data["columns"] * slope).sum(axis=1)

    batch = pm.ZeroSumNormal(names.batch, data["batch_sd"], dims="experiment")
    interaction = _sd(names.interaction, given["interaction"], part, dims=part.term_dim)
    # With the root, a term that tells two equal groups apart varies as their difference does.
    experiment_slope = pm.Normal(
        names.experiment_slope,
        slope[:, None],
        (interaction / (np.sqrt(2) * data["column_sd"]))[:, None],
        dims=(part.term_dim, "experiment"),
        transform=Standardised(*part.guess("experiment_slope")),
    )
    own_slope = experiment_slope.T[data["experiment"]]
    return plate_mean + batch[data["experiment"]] + (data["columns"] * own_slope).sum(axis=1)


def _top_mean(plate: Plate, part: Hierarchy, name: str, level: str, dims: Any = None) -> Tensor:
    """A mean at the top of the hierarchy. d's has the prior of a single well's."""
    if part.quantity == "d":
        lowest, highest = d_axis(plate.spec).nodes[[0, -1]]
        return bounded_variable(name, plate.spec.priors["d"], lowest, highest, dims=dims)
    sd = plate.length * plate.spec.hyperparameters["tau_mean"]["sigma"]
    return pm.Normal(name, plate.middle, sd, dims=dims, transform=Standardised(*part.guess(level)))


def _sd(name: str, prior: Any, part: Hierarchy, dims: Any = None) -> Tensor:
    """Between groups or between experiments."""
    median = prior[part.quantity] * part.arrays["unit"]
    return pm.LogNormal(name, pt.log(median), prior["sigma"], dims=dims)


def _observe_wells(
    plate: Plate, d: Tensor, spread: Tensor, tau: Tensor = 0.0, tau_spread: Tensor = 1.0
) -> None:
    """Add ``wells``. Their own mean d and tau stand for them, but the density is p(well w)."""
    each_well = pt.zeros(plate.wells["later"].shape[0])
    normals = [each_well + x for x in (d, spread, tau, tau_spread)]
    if in_template():
        # Its wells are arguments: only the density is compiled.
        pm.Potential("wells", PlateSums()(*normals, *plate.wells.values())[0])
        return

    likelihoods = as_data(dict(plate.wells))
    moments = own_moments(plate.wells, plate.length)
    quantities = [part.quantity for part in plate.parts]
    own_means, own_variances = np.stack([moments[name] for name in quantities], axis=-1)

    def log_likelihood(value: Tensor, *normals: Tensor) -> Tensor:
        by_well = PlateSums()(*normals, *likelihoods)[0]
        return CheckAndRaise(InputError, _OTHER_WELLS)(by_well, pt.eq(value, own_means).all())

    def new_means(
        d: Tensor, spread: Tensor, tau: Tensor, tau_spread: Tensor, size: Tensor
    ) -> Tensor:
        means = pt.stack([d, tau][: len(quantities)], axis=-1)
        sds = pt.stack([spread, tau_spread][: len(quantities)], axis=-1)
        return pm.Normal.dist(means, pt.sqrt(sds**2 + own_variances))

    pm.CustomDist(
        "wells",
        *normals,
        logp=log_likelihood,
        dist=new_means,
        class_name="WellLikelihoods",
        signature=f"(),(),(),()->({len(quantities)})",
        observed=own_means,
        dims=("well", local_dim("quantity", np.array(quantities))),
    )
