"""The graphs that `fit` compiles. They depend on no data, so made-up data will do to build them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pymc as pm

from t2cd_bayes.inference.graphs import model_graphs
from t2cd_bayes.inference.native import Graphs
from t2cd_bayes.model.blocks.variables import Template, in_double_precision
from t2cd_bayes.model.growth.growth_regime import SAMPLED, SCALARS
from t2cd_bayes.model.plate import add_plate
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.model.well import add_well
from t2cd_bayes.preparation import Series
from t2cd_bayes.priors import FAMILIES, Prior
from t2cd_bayes.specs import Specification, specification


def _template() -> pm.Model:
    # With no parent, it stays out of any model that the user has open.
    return Template(model=None, check_bounds=False)


def well_graphs(families: tuple[str, ...]) -> Graphs:
    """``families`` are those of the priors of the growth's `SCALARS`."""
    spec, time = specification("ecis-plain"), np.arange(30.0)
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
        graphs, data = model_graphs(model, {name: model[name] for name in SAMPLED}, {})
    point = np.linspace(-0.5, 0.5, len(model.free_RVs) + well.growth.noise.size - 2)
    return replace(graphs, example=(point, {name: x.get_value() for name, x in data.items()}))


def plate_graphs(spec: Specification) -> Graphs:
    level = {"design": 2, "log_sd": 1, "scales": 2, "information": 1, "pull": 1}
    ranks = level | {f"varying_{name}": rank for name, rank in level.items()}
    ranks |= {"groups": 2, "overlap": 2, "partial": 1, "ones": 1}
    ranks |= {"profiles": 3, "points": 3, "widths": 2, "later": 2, "cells": 1}
    data = {name: np.ones([2] * rank) for name, rank in ranks.items()}
    with in_double_precision():
        with _template() as model:
            shapes = add_plate(spec, data)
        names = ("group_d", "scale", "varying", "effect", "spread", "tau_spread")
        return model_graphs(model, {name: model[name] for name in names}, shapes)[0]
