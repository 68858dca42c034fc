"""The response's and the Hill curve's graphs. They are compiled once, for data of any size."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import pytensor

from t2cd_bayes.draws import Draws
from t2cd_bayes.inference.graphs import model_graphs
from t2cd_bayes.inference.signature import Graphs
from t2cd_bayes.model.blocks.variables import Template, in_double_precision
from t2cd_bayes.model.hill import add_hill
from t2cd_bayes.model.response import add_response
from t2cd_bayes.specs import Specification

_MODELS: dict[str, Callable] = {"response": add_response, "hill": add_hill}


@in_double_precision()
def plain_model(name: str, spec: Specification, data: Draws, coords: Mapping) -> pm.Model:
    with pm.Model(coords=dict(coords), model=None) as model:
        _MODELS[name](spec, data)
    return model


@in_double_precision()
def template_graphs(name: str, spec: Specification, data: Draws, coords: Mapping) -> Graphs:
    """Only the types of ``data`` count. A dimension's length is the array ``n_<dimension>``."""
    shared = {key: pytensor.shared(np.array(x), key) for key, x in data.items()}
    with Template(model=None, check_bounds=False) as model:
        for dim, labels in coords.items():
            model.add_coord(dim, length=pytensor.shared(np.int64(len(labels)), f"n_{dim}"))
        _MODELS[name](spec, shared)
    shapes = {
        key: [model.dim_lengths[dim] for dim in dims]
        for key, dims in model.named_vars_to_dims.items()
    }
    # The draws are read from the sampler's own coordinates, so one output is enough.
    first = model.free_RVs[0]
    return model_graphs(model, {first.name: first}, shapes)[0]
