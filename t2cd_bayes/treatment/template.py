"""The response's and the Hill curve's graphs. They are compiled once, for data of any size."""

from collections.abc import Callable, Mapping

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace

from t2cd_bayes.model.blocks.variables import Template, Tensor, in_double_precision
from t2cd_bayes.model.hill import add_hill
from t2cd_bayes.model.response import add_scores
from t2cd_bayes.sampling.graphs import model_graphs
from t2cd_bayes.sampling.signature import Graphs
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws

_MODELS: dict[str, Callable] = {"response": add_scores, "hill": add_hill}


def _untangled(given: Mapping[str, Tensor], data: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The response's variables from the sampler's coordinates, and the log Jacobian of that change.

    The readings fix the sum of a cell's noise and its components', which would be a ridge. Two
    wells fix their mean to within that noise, which would be a funnel. So the sampler moves the
    sum, and a pair's distance from its median in units of the noise. With more wells, those units
    mix worse than the plain ones.
    """
    of_components = given["component_noise"][data["cell_experiment"]]
    by_speed = (of_components[:, :, None] * data["speed_share"]).sum(axis=1)
    cell_noise = given["cell_noise"] - by_speed
    log_unit = data["paired"] * (of_components + cell_noise[:, data["speed"]])
    return {
        "cell_mean": data["median"] + pt.exp(log_unit) * given["cell_mean"],
        "cell_noise": cell_noise,
        "log_jacobian": log_unit.sum(),
    }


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
    values = {variable.name: model.rvs_to_values[variable] for variable in model.free_RVs}
    changed = _untangled(values, shared) if name == "response" else {}
    log_jacobian = changed.pop("log_jacobian", pt.zeros(()))
    # In two steps, since each variable's new value is written in terms of its old one.
    stand_ins = {key: values[key].type() for key in changed}
    logp = clone_replace(model.logp(), {values[key]: x for key, x in stand_ins.items()})
    logp = clone_replace(logp, {x: changed[key] for key, x in stand_ins.items()})
    outputs = changed | {"log_jacobian": log_jacobian}
    return model_graphs(model, outputs, shapes, logp + log_jacobian)[0]
