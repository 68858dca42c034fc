"""Drawing what the blocks of a PyMC model summed or integrated out."""

import hashlib

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from scipy.special import softmax

from t2cd_bayes.draws import Draws, choose, stream
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.variables import UNCOMPILED, ChangePoint, Integrated, Tensor, notes
from t2cd_bayes.model.growth.growth_regime import SAMPLED


def change_point_of(model: pm.Model) -> ChangePoint:
    found = notes(model).change_points
    own = [point for point in found if point.prefix == model.prefix] or found
    if len(own) != 1:
        raise InputError(
            f"Expected a model with one change point, from build_model or blocks.change_point, "
            f"but it has {len(own)}."
        )
    return own[0]


def regimes_of(model: pm.Model, point: ChangePoint) -> list[Integrated]:
    used = set(ancestors([point.log_joint]))
    return [regime for regime in notes(model).integrated if regime.result in used]


def needed(model: pm.Model, point: ChangePoint) -> dict[str, Tensor]:
    """What `draw_integrated` takes the values of."""
    regimes = enumerate(regimes_of(model, point))
    inputs = {f"_{i} {name}": x for i, regime in regimes for name, x in regime.inputs.items()}
    return inputs | {"_log_joint": point.log_joint}


def draw_integrated(
    model: pm.Model, point: ChangePoint, values: Draws, rng: np.random.Generator
) -> Draws:
    """The change point, and each regime's remaining parameters, in the data's units."""
    log_joint = values["_log_joint"]
    if not np.isfinite(log_joint.max(axis=1)).all():
        raise InputError(
            "The model has no density at some draws. Does d lie outside the range of its prior in "
            "the specification?"
        )
    candidate = choose(softmax(log_joint, axis=1), rng)
    draws = point.well.change_point_draws(candidate)
    for i, regime in enumerate(regimes_of(model, point)):
        draws |= regime.draw(
            {name: values[f"_{i} {name}"] for name in regime.inputs}, candidate, rng
        )
    return draws


def _evaluate(model: pm.Model, outputs: dict[str, Tensor], posterior: xr.Dataset) -> Draws:
    known = [x for name, x in model.root.named_vars.items() if name in posterior]
    used = set(ancestors(list(outputs.values()), blockers=known))
    if absent := [x.name for x in model.root.free_RVs if x in used and x not in known]:
        raise InputError(
            f"The posterior lacks {', '.join(absent)}. Was it sampled from this model?"
        )
    inputs = {x: x.type(x.name) for x in known if x in used}
    graphs = graph_replace([x.copy() for x in outputs.values()], inputs, strict=False)
    function = pytensor.function(
        list(inputs.values()), graphs, mode=UNCOMPILED, on_unused_input="ignore"
    )
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    columns = [posterior[x.name].values.reshape(size, *posterior[x.name].shape[2:]) for x in inputs]
    rows = (function(*(column[row] for column in columns)) for row in range(size))
    return dict(zip(outputs, map(np.array, zip(*rows, strict=True)), strict=True))


def draw_from_posterior(model: pm.Model, posterior: xr.Dataset, seed: int) -> Draws:
    point = change_point_of(model)
    well, outputs = point.well, needed(model, point)
    names = {name: f"{point.prefix}::{name}".removeprefix("::") for name in SAMPLED}
    sampled = {
        name: model.root.named_vars[own]
        for name, own in names.items()
        if own in model.root.named_vars
    }
    values = _evaluate(model, outputs | sampled, posterior)
    # Wells that shared a stream would share the errors of their draws.
    rng = stream(seed, point.prefix, hashlib.sha256(well.y.tobytes()).hexdigest())
    draws = draw_integrated(model, point, values, rng)
    return draws | well.growth.in_units(values) if len(sampled) == len(SAMPLED) else draws
