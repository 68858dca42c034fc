"""A PyMC model's density, gradient and outputs as functions of one flat vector."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import get_mode
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba.dispatch import numba_funcify

from t2cd_bayes.model.blocks.variables import Template
from t2cd_bayes.sampling.shared_ops import share_equal_ops
from t2cd_bayes.sampling.signature import Graphs, Signature


@dataclass(frozen=True)
class Graph:
    model: pm.Model
    inputs: list[Any]
    results: list[Any]

    def in_numba(self) -> Callable:
        """Rewritten by PyTensor, as a function that only other numba functions may call."""
        settings = pytensor.config.change_flags(
            floatX="float64",
            # PyTensor would spend 20 s compiling C for inner graphs.
            cxx="",
            # Its cache checks no file, and ours holds the whole model.
            numba__cache=False,
            # Fresh and cached code would round differently, and so give different draws.
            numba__fastmath=False,
        )
        mode = get_mode("NUMBA")
        if isinstance(self.model, Template):
            # Its arrays are ours, and its checks of their shapes are slow to compile.
            mode = mode.including("local_remove_all_assert")
        share_equal_ops()
        with self.model, settings, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode|Loop fusion failed")
            function = pm.compile(self.inputs, self.results, mode=mode, on_unused_input="ignore")
            return numba_funcify(function.maker.fgraph)


def _flat_vector(shapes: Sequence[Sequence[Any]]) -> tuple[Any, list[Any]]:
    """A vector, and its parts of these ``shapes``. Scalars come first, and None is all the rest."""
    sizes: list[Any] = [None if None in shape else math.prod(shape) for shape in shapes]
    known = all(isinstance(size, int) for size in sizes)
    point = pt.tensor("point", dtype="float64", shape=[sum(sizes) if known else None])
    scalars = sum(not shape for shape in shapes)
    if len(shapes) - scalars <= 1:
        arrays = [point[scalars:]] * (len(shapes) - scalars)
    else:
        # Slices would each need their bounds worked out, which is slow to compile.
        lengths = [scalars, *sizes[scalars:-1]]
        lengths.append(point.size - sum(lengths) if sizes[-1] is None else sizes[-1])
        arrays = pt.split(point, lengths, n_splits=len(lengths))[1:]
    shaped = [
        array.reshape(shape) if len(shape) > 1 else array
        for array, shape in zip(arrays, shapes[scalars:], strict=True)
    ]
    return point, [*(point[index] for index in range(scalars)), *shaped]


def model_graphs(
    model: pm.Model,
    outputs: Mapping[str, Any],
    shapes: Mapping[str, Sequence[Any]],
    logp: Any = None,
) -> tuple[Graphs, dict[str, Any]]:
    """The graphs, whose data are the model's shared variables, and those variables by name.

    ``shapes`` are those of the transformed arrays, and may be symbolic. The last needs none.
    ``logp`` takes the place of the model's.
    """
    free = sorted(model.free_RVs, key=lambda variable: model.rvs_to_values[variable].ndim)
    values = [model.rvs_to_values[variable] for variable in free]
    layout = [
        shapes.get(variable.name, [None]) if value.ndim else ()
        for variable, value in zip(free, values, strict=True)
    ]
    point, parts = _flat_vector(layout)
    flat = {
        value: value.type.filter_variable(part.astype(value.dtype))
        for value, part in zip(values, parts, strict=True)
    }

    logp = rewrite_graph(
        model.logp() if logp is None else logp, include=("canonicalize", "stabilize")
    )
    gradient, wanted = pt.grad(logp, values), model.replace_rvs_by_values(list(outputs.values()))
    graphs = clone_replace([x.astype("float64") for x in (logp, *gradient, *wanted)], flat)
    data: dict[str, Any] = {}
    for leaf in graph_inputs(graphs):
        if isinstance(leaf, SharedVariable):
            data[leaf.name if leaf.name not in data else f"{leaf.name} {len(data)}"] = leaf
    inputs = {leaf: leaf.type() for leaf in data.values()}
    graphs = clone_replace(graphs, inputs)

    density, expand = (
        Graph(model, [point, *inputs.values()], results)
        for results in (graphs[: -len(wanted)], graphs[-len(wanted) :])
    )
    signature = Signature(
        [variable.name for variable in free],
        [(name, leaf.dtype, leaf.ndim) for name, leaf in data.items()],
        [(name, x.ndim) for name, x in outputs.items()],
    )
    return Graphs(signature, density, expand), data
