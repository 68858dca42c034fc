"""A PyMC model's density, gradient and outputs as numba functions of one flat vector."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba.dispatch import basic, numba_funcify

from t2cd_bayes.inference.native import Graphs, Signature

_BY_KEY: dict[tuple, Callable] = {}


@contextmanager
def _sharing_equal_ops() -> Iterator[None]:
    """Compile each kind of Op once. PyTensor does so for every node, or goes through the disk."""

    def shared(op: Any, node: Any = None, **options: Any) -> tuple[Callable, str | None]:
        function, key = basic.numba_funcify_and_cache_key(op, node=node, **options)
        if key is None or node is None:
            return function, key
        # On disk, numba adds the arguments' types to the key.
        types = (variable.type for variable in (*node.inputs, *node.outputs))
        return _BY_KEY.setdefault((key, *types), function), key

    before, basic.numba_funcify_ensure_cache = basic.numba_funcify_ensure_cache, shared
    try:
        yield
    finally:
        basic.numba_funcify_ensure_cache = before


def model_graphs(
    model: pm.Model, outputs: Mapping[str, Any], shapes: Mapping[str, Sequence[Any]]
) -> tuple[Graphs, dict[str, Any]]:
    """The graphs, whose data are the model's shared variables, and those variables by name.

    ``shapes`` are those of the transformed arrays, and may be symbolic. The last needs none.
    """
    free = sorted(model.free_RVs, key=lambda variable: model.rvs_to_values[variable].ndim)
    values = [model.rvs_to_values[variable] for variable in free]
    # A known length spares each slice a check of its shape, which is slow to compile.
    known = all(variable.name in shapes for variable in free)
    size = sum(math.prod(shapes[variable.name]) for variable in free) if known else None
    point, flat = pt.tensor("point", dtype="float64", shape=[size]), {}
    start: Any = 0
    for variable, value in zip(free, values, strict=True):
        shape = shapes.get(variable.name, [None]) if value.ndim else ()
        length = shape[0] if len(shape) == 1 else math.prod(shape)
        stop = None if length is None else start + length
        part = point[start:stop] if shape else point[start]
        part = part.reshape(shape) if len(shape) > 1 else part
        flat[value], start = value.type.filter_variable(part.astype(value.dtype)), stop

    logp = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
    gradient, wanted = pt.grad(logp, values), model.replace_rvs_by_values(list(outputs.values()))
    graphs = clone_replace([x.astype("float64") for x in (logp, *gradient, *wanted)], flat)
    data: dict[str, Any] = {}
    for leaf in graph_inputs(graphs):
        if isinstance(leaf, SharedVariable):
            data[leaf.name if leaf.name not in data else f"{leaf.name} {len(data)}"] = leaf
    inputs = {leaf: leaf.type() for leaf in data.values()}
    graphs = clone_replace(graphs, inputs)

    def in_numba(results: list[Any]) -> Callable:
        with model:
            function = pm.compile(
                [point, *inputs.values()], results, mode="NUMBA", on_unused_input="ignore"
            )
        with _sharing_equal_ops():
            return numba_funcify(function.maker.fgraph)

    # With fast math, code compiled just now and code from a cache round differently, so a first
    # run would give other draws than every later one. PyTensor's own cache only slows compiling.
    with pytensor.config.change_flags(numba__cache=False, numba__fastmath=False):
        density, expand = in_numba(graphs[: -len(wanted)]), in_numba(graphs[-len(wanted) :])
    signature = Signature(
        [variable.name for variable in free],
        [(name, leaf.dtype, leaf.ndim) for name, leaf in data.items()],
        [(name, x.ndim) for name, x in outputs.items()],
    )
    return Graphs(signature, density, expand), data
