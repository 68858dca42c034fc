"""The plate's posterior for made-up wells whose likelihoods are normal."""

from types import SimpleNamespace

import numpy as np
from scipy import stats

import t2cd_bayes as t2cd
from t2cd_bayes.model.design.hierarchy import Form, PlateForm, plate_of_hierarchies
from t2cd_bayes.model.design.pooling import make_design, resolve_pooling
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.plate import make_plate
from t2cd_bayes.sampling.plate_posterior import sample_plate
from t2cd_bayes.sampling.running.plate_draws import plate_datasets

SPEC, HOURS = t2cd.specification("paper"), np.linspace(0, 70, 141)
_GROUPS = Form(formula=False, shrunk=False, experiments=False)
PLAIN_PLATE = PlateForm(_GROUPS, _GROUPS, partial=True)


def layout_only(**columns):
    count = len(next(iter(columns.values())))
    plate = make_plate({f"w{i}": ([0], [0]) for i in range(count)})
    return plate.assign_coords({name: ("well", np.array(x, str)) for name, x in columns.items()})


def plate_of_normals(
    d, d_sd, tau=30.0, tau_sd=2.0, group_by=None, formula=None, end=70, bias_sd=0.0, **columns
):
    """A well whose tau is beyond ``end`` is censored there."""
    plate, rng = layout_only(**columns or {"any": d}), np.random.default_rng(0)
    pooling = resolve_pooling(plate, SPEC, "partial", group_by, formula)
    design = make_design(plate, pooling, plate.well.values)
    tau = np.c_[tau + 0 * d]
    mass = stats.norm.pdf(HOURS, np.minimum(tau, end), tau_sd) * np.diff(HOURS[:2])
    mass = mass * (mass > 1e-12) * np.where(tau > end, 1e-30, 1)
    wells = {
        "profiles": stats.norm.pdf(d_axis(SPEC).centres, np.c_[d], d_sd)[..., None] + 1e-200,
        "points": np.stack(np.broadcast_arrays(HOURS, mass, 0.0), axis=-1),
        "widths": np.tile([d_sd, 0.5], (d.size, 1)),
        "later": np.c_[end + 0 * tau, 0.1 * (tau > end)],
        "cells": np.array([-0.4975, 0.005]),
    }
    hierarchies = plate_of_hierarchies(SPEC, design, wells, (0, 70), True, bias_sd)
    found = sample_plate(hierarchies, design.coords, rng)
    assert found.diagnostics.converged
    posterior = plate_datasets(design, found)[0]
    draws = {name: x.values.reshape(-1, *x.shape[2:]) for name, x in posterior.items()}
    return SimpleNamespace(**draws)
