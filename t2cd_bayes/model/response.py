"""The PyMC model of the response to a treatment. `Response.build_model` returns it.

A cell is a group in one experiment. Each well's curve is rotated into components, slowest first, in
which a typical well's noise is independent and of size one. For well w in cell c and component k:

    curves[w, k] ~ StudentT(freedom, cell_mean[c, k], sd[w, k])
    log sd[w, k] = component_noise[experiment, k] + cell_noise[c, speed] + well_noise[w, speed]

The cells' means have a wide prior, so nothing is shrunk. A faulty well gets a large sd of its own.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from t2cd_bayes.specs import Specification


def add_response(spec: Specification, data: Mapping[str, Any]) -> None:
    """Add the variables to the model in context. ``treatment/components.py`` gives the data."""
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
    expected = expected[partial].set((data["view"] * expected[partial][:, None, :]).sum(axis=2))
    pm.StudentT(
        "curves",
        scatter["freedom"],
        mu=data["seen"] * expected,
        sigma=pm.math.exp(data["seen"] * log_sd),
        observed=data["scores"],
        dims=("well", "component"),
    )
