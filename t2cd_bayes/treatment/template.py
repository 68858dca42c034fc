"""The response's graph. It depends on no data, so made-up data will do to build it."""

import numpy as np

from t2cd_bayes.inference.graphs import model_graphs
from t2cd_bayes.inference.native import Graphs
from t2cd_bayes.model.blocks.variables import Template, in_double_precision
from t2cd_bayes.model.response import add_response
from t2cd_bayes.specs import Specification


def response_graphs(spec: Specification) -> Graphs:
    data = {name: np.ones(2) for name in ("weights", "speed", "varies", "experiments", "held")}
    data |= {name: np.ones(2, "int64") for name in ("group", "experiment", "cell", "sampled")}
    data |= {"y": np.ones((2, 2)), "cells": np.ones((2, 2), "int64")}
    with in_double_precision():
        with Template(model=None, check_bounds=False) as model:
            variances = add_response(spec, data)
        # The underscore keeps these out of the convergence check, as they follow from the others.
        outputs = {x.name: x for x in model.free_RVs} | {f"_{k}": x for k, x in variances.items()}
        vectors = [x for x in model.free_RVs if x.ndim][:-1]
        shapes = {x.name: [x.owner.op.size_param(x.owner)[0]] for x in vectors}
        return model_graphs(model, outputs, shapes)[0]
