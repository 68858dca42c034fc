"""The PyMC model of the response to a treatment. `Response.build_model` returns it.

A cell is a group in one experiment. Each well's curve is rotated into components, slowest first, in
which a typical well's noise is independent and of size one. For well w in cell c and component k:

    curves[w, k] ~ StudentT(freedom, cell_mean[c, k], sd[w, k])
    log sd[w, k] = component_noise[experiment, k] + cell_noise[c, speed] + well_noise[w, speed]

The cells' means have a wide prior, so nothing is shrunk. A faulty well gets a large sd of its own.
"""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from t2cd_bayes.specs import Specification


def add_response(spec: Specification, data: Mapping[str, Any]) -> None:
    """Add the variables to the model in context. ``treatment/components.py`` gives the data."""
    scatter, cell = spec.hyperparameters["response_scatter"], data["cell"]
    mean_sd = spec.hyperparameters["response_mean"]["sigma"] * data["largest"]
    cell_mean = pm.Normal("cell_mean", 0, mean_sd, dims=("cell", "component"))

    component_noise = pm.Normal(
        "component_noise", 0, scatter["component"], dims=("experiment", "component")
    )
    # Heavy tails let one cell or well be far noisier than the rest, and leave the rest as they are.
    tails = scatter["freedom"]
    cell_noise = pm.StudentT("cell_noise", tails, sigma=scatter["cell"], dims=("cell", "speed"))
    well_noise = pm.StudentT("well_noise", tails, sigma=scatter["well"], dims=("well", "speed"))
    own_noise = (cell_noise[cell] + well_noise)[:, data["speed"]]
    log_sd = component_noise[data["experiment"]] + own_noise

    # A well that lacks some of its cell's hours has fewer components, and sees the mean through
    # them. A component that it lacks is a standard variable at zero, which changes nothing.
    expected, partial = cell_mean[cell], data["partial"]
    expected = expected[partial].set((data["view"] * expected[partial][:, None, :]).sum(axis=2))
    pm.StudentT(
        "curves",
        scatter["freedom"],
        mu=data["seen"] * expected,
        sigma=pm.math.exp(data["seen"] * log_sd),
        observed=data["scores"],
        dims=("well", "component"),
    )
