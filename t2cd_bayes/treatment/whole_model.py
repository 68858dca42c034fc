"""The response's and the Hill curve's models as users get them, from a saved response."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import xarray as xr

from t2cd_bayes.model.blocks.variables import in_double_precision
from t2cd_bayes.model.hill import add_hill
from t2cd_bayes.model.response import add_response
from t2cd_bayes.results.response_groups import observed_curves
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws
from t2cd_bayes.treatment.allowances import Allowances
from t2cd_bayes.treatment.components import Components
from t2cd_bayes.treatment.differences import Differences
from t2cd_bayes.treatment.doses import DoseSeries


@in_double_precision()
def _built(add: Callable, spec: Specification, data: Draws, coords: Mapping) -> pm.Model:
    with pm.Model(coords=dict(coords), model=None) as model:
        add(spec, data)
    return model


def _contrast(found: Differences) -> np.ndarray:
    """Over (group, cell): the weights that make each group's difference from its control."""
    cells, weights = list(found.cells), np.zeros((len(found.references), len(found.cells)))
    for row, (group, control) in enumerate(found.references.items()):
        for name in (names := found.experiments_of(group)):
            weights[row, cells.index((name, group))] = 1 / len(names)
            weights[row, cells.index((name, control))] = -1 / len(names)
    return weights


def response_model(aligned: xr.Dataset, spec: Specification) -> pm.Model:
    components, allowances = Components(aligned), Allowances.saved(aligned)
    problem = components.problem(spec)
    # Which cells are compared, and at which hours, does not depend on the draws.
    found = Differences(aligned, components.curves(problem.start["cell_mean"][None]))
    contrast, unread = _contrast(found), np.isnan([x[0] for x in found.cells.values()])
    data = problem.data | components.rotations()
    data |= {
        "curves": observed_curves(aligned)["curves"].values,
        "group": allowances.group,
        "handling_sd": allowances.handling,
        "course_sd": allowances.course,
        "place_sd": allowances.place,
        "contrast": contrast,
        "compared": np.abs(contrast) @ unread == 0,
    }
    coords = problem.coords | {"group": list(found.references)}
    coords |= {dim: aligned[dim].values.tolist() for dim in ("hours", "any_group", "direction")}
    return _built(add_response, spec, data, coords)


def hill_model(series: DoseSeries, spec: Specification) -> pm.Model:
    problem = series.problem(spec)
    return _built(add_hill, spec, problem.data, problem.coords)
