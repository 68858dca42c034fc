"""The PyMC model of the response to a treatment. `Response.build_model` returns it.

A cell is a group in one experiment. Each well's curve is rotated into components, slowest first, in
which a typical well's noise is independent and of size one. For well w in cell c and component k:

    score[w, k] ~ StudentT(freedom, cell_mean[c, k], sd[w, k])
    log sd[w, k] = component_noise[experiment, k] + cell_noise[c, speed] + well_noise[w, speed]

The cells' means have a wide prior, so nothing is shrunk. A faulty well gets a large sd of its own.
Part of a cell's curve is not the treatment's doing, and its replicates share that part:

    artefact[c] = handling[group] handling_sd[c] + course[group] course_sd[c] + place . place_sd[c]
    difference[group] = mean over experiments of (curve - artefact)[c] - (curve - artefact)[control]
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from t2cd_bayes.model.blocks.variables import Tensor
from t2cd_bayes.specs import Specification


def _times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Each matrix times its vector. Unlike ``matvec``, it takes draws saved in single precision."""
    return (matrices * vectors[..., None, :]).sum(axis=-1)


def _add_cells(spec: Specification, data: Mapping[str, Any]) -> tuple[Tensor, Tensor, Tensor]:
    """The cells' means, and the location and the scale of each well's scores."""
    scatter, cell = spec.hyperparameters["response_scatter"], data["cell"]
    mean_sd = spec.hyperparameters["response_mean"]["sigma"] * data["largest"]
    cell_mean = pm.Normal("cell_mean", 0, mean_sd, dims=("cell", "component"))

    usual = -np.euler_gamma * (scatter["cell"] + scatter["well"])
    component_noise = pm.Normal(
        "component_noise", usual, scatter["component"], dims=("experiment", "component")
    )
    # A Gumbel's long upper tail lets one cell or well be far noisier than the rest. Its short lower
    # tail keeps any one well from fixing the mean, which would be a funnel that NUTS cannot enter.
    cell_noise = pm.Gumbel("cell_noise", 0, scatter["cell"], dims=("cell", "speed"))
    well_noise = pm.Gumbel("well_noise", 0, scatter["well"], dims=("well", "speed"))
    # It takes two wells to measure a cell's noise, and three to tell which is the noisy one.
    replicates = data["replicates"][:, None]
    own_noise = (cell_noise[cell] + (replicates > 2) * well_noise)[:, data["speed"]]
    measured = component_noise[data["experiment"]] + own_noise
    log_sd = pm.math.where(replicates > 1, measured, np.log(scatter["alone"]))

    # A well that lacks some of its cell's hours has fewer components, and sees the mean through
    # them. A component that it lacks is a standard variable at zero, which changes nothing.
    expected, partial = cell_mean[cell], data["partial"]
    expected = expected[partial].set(_times(data["view"], expected[partial]))
    return cell_mean, data["seen"] * expected, pm.math.exp(data["seen"] * log_sd)


def add_response(spec: Specification, data: Mapping[str, Any]) -> None:
    """Add the variables to the model in context. ``treatment/whole_model.py`` gives the data."""
    cell_mean, location, scale = _add_cells(spec, data)
    freedom = spec.hyperparameters["response_scatter"]["freedom"]

    def rotated(location: Tensor, scale: Tensor, size: Tensor) -> Tensor:
        return _times(data["to_hours"], pm.StudentT.dist(freedom, mu=location, sigma=scale))

    def log_density(curves: Tensor, location: Tensor, scale: Tensor) -> Tensor:
        # The rotation depends on the grouping. With its Jacobian this is the density of the curves
        # themselves, one number a well, by which groupings can be compared.
        scores = _times(data["to_components"], curves)
        each = pm.logp(pm.StudentT.dist(freedom, mu=location, sigma=scale), scores)
        return (data["seen"] * each).sum(axis=-1) + data["log_jacobian"]

    pm.CustomDist(
        "curves",
        location,
        scale,
        dist=rotated,
        logp=log_density,
        signature="(n),(n)->(n)",
        observed=data["curves"],
        dims=("well", "hours"),
    )

    handling = pm.Normal("handling", dims="any_group")[data["group"], None]
    course = pm.Normal("course", dims="any_group")[data["group"], None]
    place = pm.Normal("place", dims="direction")
    # A group that was gaining on its control may go on gaining, but will hardly fall behind for it.
    down, up = data["course_sd"][:, 0], data["course_sd"][:, 1]
    course_sd = down + (up - down) * pm.math.sigmoid(2 * course)
    artefact = handling * data["handling_sd"] + course * course_sd
    artefact += (place[:, None] * data["place_sd"]).sum(axis=1)
    effect = _times(data["cell_to_hours"], cell_mean) - artefact
    difference = pm.math.where(data["compared"], data["contrast"] @ effect, np.nan)
    pm.Deterministic("difference", difference, dims=("group", "hours"))


def add_scores(spec: Specification, data: Mapping[str, Any]) -> None:
    """The part of `add_response` that the readings inform, with their rotation done beforehand."""
    _, location, scale = _add_cells(spec, data)
    freedom = spec.hyperparameters["response_scatter"]["freedom"]
    dims = ("well", "component")
    pm.StudentT("scores", freedom, mu=location, sigma=scale, observed=data["scores"], dims=dims)
