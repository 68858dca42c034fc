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
later than its last reading.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm

from t2cd_bayes.model.blocks.standardised import Standardised
from t2cd_bayes.model.blocks.variables import Tensor, bounded_variable, rescaled
from t2cd_bayes.model.design.hierarchy import Guess, Hierarchy, Plate
from t2cd_bayes.model.equilibrium.terms import d_axis


class WellNormals(NamedTuple):
    """The normal distributions from which each well's d and tau come."""

    d: Tensor
    d_spread: Tensor
    tau: Tensor
    tau_spread: Tensor


def _normal(name: str, mean: Tensor, sd: Tensor, guess: Guess, dims: Tensor = None) -> Tensor:
    """An ordinary normal variable. Its transform spares the sampler a hierarchy's funnel."""
    return pm.Normal(name, mean, sd, dims=dims, transform=Standardised(*guess))


def _lognormal(plate: Plate, part: Hierarchy, name: str, prior: str, dims: Tensor = None) -> Tensor:
    """An sd between groups or between experiments."""
    given = plate.spec.hyperparameters[prior]
    median = given[part.quantity] * _unit(plate, part)
    return pm.LogNormal(name, np.log(median), given["sigma"], dims=dims)


def _unit(plate: Plate, part: Hierarchy) -> float:
    """tau's priors are stated in lengths of the run."""
    return plate.length if part.quantity == "tau" else 1.0


def _free_mean(plate: Plate, part: Hierarchy, name: str, level: str, dims: Tensor = None) -> Tensor:
    """A mean at the top of the hierarchy."""
    if part.quantity == "d":
        limits = d_axis(plate.spec).nodes[[0, -1]]
        return bounded_variable(name, plate.spec.priors["d"], *limits, dims=dims)
    sd = plate.length * plate.spec.hyperparameters["tau_mean"]["sigma"]
    return _normal(name, plate.middle, sd, part.guess(level), dims)


def _batch(part: Hierarchy) -> Tensor:
    return pm.ZeroSumNormal(part.names.batch, part.arrays["batch_sd"], dims="experiment")


def _group_means(plate: Plate, part: Hierarchy) -> Tensor:
    names = part.names
    if not part.form.shrunk:
        return _free_mean(plate, part, names.group, "group", "group")
    plate_mean = _free_mean(plate, part, names.plate, "plate")
    between_groups = _lognormal(plate, part, names.between_groups, "shrinkage")
    # Each group's own scale gives heavy tails, so that a true hit keeps its size. A group with
    # censored wells does without, since they are as likely at any later hour.
    tails = plate.spec.hyperparameters["shrinkage"]["tails"]
    group_scale = pm.LogNormal(names.group_scale, 0, tails, dims="group")
    sd = between_groups * group_scale ** part.arrays["settled"]
    return _normal(names.group, plate_mean, sd, part.guess("group"), "group")


def _by_groups(plate: Plate, part: Hierarchy) -> Tensor:
    """Each well's mean."""
    group, experiment = part.arrays["group"], part.arrays["experiment"]
    group_mean = _group_means(plate, part)
    if not part.form.batches:
        return group_mean[group]
    batch = _batch(part)
    if not part.form.varying:
        return group_mean[group] + batch[experiment]
    interaction = _lognormal(plate, part, part.names.interaction, "interaction")
    expected = group_mean[:, None] + batch
    dims = ("group", "experiment")
    cell_mean = _normal(part.names.cell, expected, interaction, part.guess("cell"), dims)
    return cell_mean[group, experiment]


def _by_formula(plate: Plate, part: Hierarchy) -> Tensor:
    """Each well's mean."""
    names, term = part.names, part.term_dim
    experiment, columns = part.arrays["experiment"], part.arrays["columns"]
    mean = _free_mean(plate, part, names.plate, "plate")
    if part.form.batches:
        mean = mean + _batch(part)[experiment]
    if not part.form.slopes:
        return mean
    column_sd = part.arrays["column_sd"]
    effect_sd = plate.spec.hyperparameters["effect"][part.quantity] * _unit(plate, part)
    slope = _normal(names.slope, 0.0, effect_sd / column_sd, part.guess("slope"), term)
    if part.form.varying:
        interaction = _lognormal(plate, part, names.interaction, "interaction", term)
        # With the root, a term that tells two equal groups apart varies as their difference does.
        sd = interaction / (np.sqrt(2) * column_sd)
        guess, dims = part.guess("experiment_slope"), (term, "experiment")
        own_slope = _normal(names.experiment_slope, slope[:, None], sd[:, None], guess, dims)
        slope = own_slope.T[experiment]
    return mean + (columns * slope).sum(axis=1)


def add_hierarchy(plate: Plate) -> WellNormals:
    """Add the plate's variables to the model in context, which has their dimensions."""
    d, tau = (
        _by_formula(plate, part) if part.form.formula else _by_groups(plate, part)
        for part in (plate.d, plate.tau)
    )
    priors = plate.spec.priors
    spread = bounded_variable("spread", priors["spread"], 0, np.inf) if plate.partial else 0.0
    tau_spread = bounded_variable(
        "tau_spread", rescaled(priors["tau_spread"], plate.length), 0, np.inf
    )
    return WellNormals(d, spread, tau, tau_spread)
