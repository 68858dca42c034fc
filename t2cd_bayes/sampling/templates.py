"""The graphs that `fit` compiles. They depend on no data, so made-up data will do to build them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor

from t2cd_bayes.model.blocks.variables import Template, in_double_precision
from t2cd_bayes.model.design.hierarchy import ARRAYS, Form, Hierarchy, Plate, PlateForm
from t2cd_bayes.model.growth.growth_regime import SAMPLED, SCALARS
from t2cd_bayes.model.plate import add_plate
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.model.well import add_well
from t2cd_bayes.preparation import Series
from t2cd_bayes.priors import FAMILIES, Prior
from t2cd_bayes.sampling.graphs import model_graphs
from t2cd_bayes.sampling.signature import Graphs
from t2cd_bayes.specs import Specification, specification

_PLATE_DIMS = "well", "group", "experiment", "d_term", "tau_term", "d_slope_term", "tau_slope_term"


def _template() -> pm.Model:
    # With no parent, it stays out of any model that the user has open.
    return Template(model=None, check_bounds=False)


def well_graphs(families: tuple[str, ...]) -> Graphs:
    """``families`` are those of the priors of the growth's `SCALARS`."""
    spec, time = specification("paper"), np.arange(30.0)
    priors = {
        name: Prior(family, (0.5, 1.0)[: len(FAMILIES[family])])
        for name, family in zip(SCALARS, families, strict=True)
    }
    spec = replace(spec, priors={**spec.priors, **priors}, tau_range=(10, 12))
    well = PreparedWell.of(Series(time, np.sin(time)), spec)
    # A real table would have to wait for the equilibrium's kernels.
    vars(well)["table"] = SimpleNamespace(log_marginal=np.zeros(len(well.candidates)))
    with in_double_precision():
        with _template() as model:
            add_well(well)
        return model_graphs(model, {name: model[name] for name in SAMPLED}, {})[0]


def _made_up(quantity: str, form: Form) -> Hierarchy:
    arrays = {
        name: pytensor.shared(
            np.ones([3] * rank, int if name in ("group", "experiment") else float),
            f"{quantity}.{name}",
        )
        for name, rank in ARRAYS.items()
    }
    return Hierarchy(quantity, form, arrays, f"{quantity}_slope_term")


def plate_graphs(spec: Specification, form: PlateForm) -> Graphs:
    """The dimensions' lengths are data too."""
    ranks = {"profiles": 3, "points": 3, "widths": 2, "later": 2, "cells": 1}
    wells = {name: pytensor.shared(np.ones([3] * rank), name) for name, rank in ranks.items()}
    hours = (pytensor.shared(np.ones(()), name) for name in ("middle", "length", "tau_bias_sd"))
    d = _made_up("d", form.d)
    tau = _made_up("tau", form.tau) if form.tau else None
    plate = Plate(spec, form.partial, d, tau, wells, *hours)
    with in_double_precision():
        with _template() as model:
            for dim in _PLATE_DIMS:
                model.add_coord(dim, length=3)
            add_plate(plate)
            # A transform may use only arrays that a variable of the model depends on already.
            arrays = [x for part in plate.parts for x in part.arrays.values()]
            pm.Normal("every array", sum(0 * x.sum() for x in arrays), observed=0.0)
        shapes = {
            name: [model.dim_lengths[dim] for dim in dims]
            for name, dims in model.named_vars_to_dims.items()
        }
        # Shifts that sum to zero have one coordinate fewer.
        shapes |= {part.names.batch: [model.dim_lengths["experiment"] - 1] for part in plate.parts}
        outputs = {x.name: x for x in model.free_RVs}
        outputs |= {f"_{x.name}": x for x in model.deterministics}
        return model_graphs(model, outputs, shapes)[0]
