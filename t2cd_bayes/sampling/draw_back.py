"""Finding a PyMC model's change points, and drawing what their blocks integrated out."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from scipy.special import softmax

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.observed_well import Arguments, Generator, WellRV
from t2cd_bayes.model.blocks.variables import UNCOMPILED, Tensor
from t2cd_bayes.support.draws import Draws, choose, stream

# The noise's walk adds these, beside the inputs of the growth.
_WALK = ("noise_step", "noise_level")


@dataclass(frozen=True)
class ChangePoint:
    """All is read from the graph, so it holds for a model that was copied, pickled or changed."""

    readings: Tensor
    """The observed variable."""

    @property
    def generator(self) -> Generator:
        return self.readings.owner.op.generator

    @property
    def arguments(self) -> Arguments:
        return Arguments.of(self.readings.owner.inputs[2:])

    @property
    def inputs(self) -> list[Tensor]:
        """Those of the regimes."""
        return self.readings.owner.inputs[2 + len(Arguments._fields) :]

    def named(self, name: str) -> str:
        """The full name of a variable that was added beside it."""
        return f"{self.generator.prefix}::{name}".removeprefix("::")


def change_points(model: pm.Model) -> list[ChangePoint]:
    """Those in ``model`` and in the models inside it."""
    found = [ChangePoint(x) for x in model.root.observed_RVs if isinstance(x.owner.op, WellRV)]
    if not found:
        raise InputError(
            "Expected a model with at least one change point, from build_model or "
            "blocks.change_point, but it has none."
        )
    return [x for x in found if f"{x.generator.prefix}::".startswith(f"{model.prefix}::")] or found


def needed(model: pm.Model, point: ChangePoint) -> dict[str, Tensor]:
    """What `draw_integrated` takes the values of. It takes tau too, as ``_change_point``."""
    named = model.root.named_vars
    walk = {f"_walk {name}": named[full] for name in _WALK if (full := point.named(name)) in named}
    inputs = {f"_input {i}": x for i, x in enumerate(point.inputs)}
    return walk | inputs | {"_log_joint": point.arguments.log_joint}


def draw_integrated(point: ChangePoint, values: Draws, rng: np.random.Generator) -> Draws:
    """The change point, the growth, and the rest of the equilibrium, in the data's units."""
    generator, log_joint = point.generator, values["_log_joint"]
    if not np.isfinite(log_joint.max(axis=1)).all():
        raise InputError(
            "The model has no density at some draws. Does d lie outside the range of its prior in "
            "the specification?"
        )
    if "_change_point" in values:
        candidate = generator.candidates_at(values["_change_point"], log_joint, rng)
    else:
        candidate = choose(softmax(log_joint, axis=1), rng)
    draws = generator.well.change_point_draws(candidate)
    for regime, given in generator.by_regime(
        [values[f"_input {i}"] for i in range(len(point.inputs))]
    ):
        draws |= regime.from_posterior(given, candidate, rng)
        if regime.side == "growth":
            walk = {name: values[key] for name in _WALK if (key := f"_walk {name}") in values}
            draws |= generator.well.growth.in_units(given | walk)
    return draws


def _evaluate(model: pm.Model, outputs: dict[str, Tensor], posterior: xr.Dataset) -> Draws:
    known = [x for x in (*model.free_RVs, *model.deterministics) if x.name in posterior]
    used = set(ancestors(list(outputs.values()), blockers=known))
    if absent := [x.name for x in model.free_RVs if x in used and x not in known]:
        raise InputError(
            f"The posterior lacks {', '.join(absent)}. Was it sampled from this model?"
        )
    inputs = {x: x.type(x.name) for x in known if x in used}
    observed = {x: model.rvs_to_values[x] for x in model.observed_RVs if x in used}
    graphs = graph_replace([x.copy() for x in outputs.values()], inputs | observed, strict=False)
    function = pytensor.function(
        list(inputs.values()), graphs, mode=UNCOMPILED, on_unused_input="ignore"
    )
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    columns = [posterior[x.name].values.reshape(size, *posterior[x.name].shape[2:]) for x in inputs]
    rows = (function(*(column[row] for column in columns)) for row in range(size))
    return dict(zip(outputs, map(np.array, zip(*rows, strict=True)), strict=True))


def draw_from_posterior(
    model: pm.Model, point: ChangePoint, posterior: xr.Dataset, seed: int
) -> Draws:
    """The posterior's tau is kept if it has one, so that the rest goes with it."""
    outputs, generator, tau = needed(model, point), point.generator, point.arguments.tau
    if point.arguments.tau_is_set or tau.name in posterior:
        outputs["_change_point"] = tau
    # Wells that shared a stream would share the errors of their draws.
    rng = stream(seed, generator.prefix, hashlib.sha256(generator.well.y.tobytes()).hexdigest())
    return draw_integrated(point, _evaluate(model.root, outputs, posterior), rng)
