"""A PyMC model as compiled functions of one flat vector, with its data as arguments.

``nutpie.compile_pymc_model`` relinks its C callbacks in every process and fixes the variables'
shapes. These functions load from PyTensor's disk cache instead, serve data of any length, and
can be called by the optimiser and the bridge sampler too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace, rewrite_graph

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Compiled:
    scalars: tuple[str, ...]
    """The flat vector starts with these variables, transformed. The vectors follow."""
    data_names: tuple[str, ...]
    _density: Callable
    _outputs: Callable

    def _arguments(self, data: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
        return tuple(np.ascontiguousarray(data[name]) for name in self.data_names)

    def log_density(self, data: dict[str, np.ndarray]) -> LogDensity:
        function, arguments = self._density, self._arguments(data)

        def log_density(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = function(point, *arguments)
            return float(value), gradient

        return log_density

    def outputs(self, data: dict[str, np.ndarray], points: np.ndarray) -> np.ndarray:
        """The requested variables, flattened and joined, for each row of ``points``."""
        arguments = self._arguments(data)
        return np.array(
            [self._outputs(point, *arguments)[0] for point in np.ascontiguousarray(points)]
        )


def compile_model(
    model: pm.Model, outputs: Sequence[str], lengths: dict[str, Any] | None = None
) -> Compiled:
    """Compile a model of scalars and vectors. ``lengths`` sizes each vector but the last."""
    free = sorted(model.free_RVs, key=lambda variable: variable.ndim)
    values = [model.rvs_to_values[variable] for variable in free]
    point = pt.dvector("point")
    inputs = {data: data.type(data.name) for data in model.data_vars}
    flat = {}
    start: Any = 0
    for variable, value in zip(free, values, strict=True):
        length = (lengths or {}).get(variable.name) if variable.ndim else 1
        stop = None if length is None else start + length
        flat[value] = point[start:stop] if variable.ndim else point[start]
        start = stop

    logp = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
    gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, values)])
    wanted = model.replace_rvs_by_values([model[name] for name in outputs])

    def jit(graphs: list[Any]) -> Callable:
        with model:
            function = pm.compile(
                [point, *inputs.values()],
                clone_replace(clone_replace(graphs, flat), inputs),
                mode="NUMBA",
                on_unused_input="ignore",
            )
        # The bare numba function skips PyTensor's checks, which cost more than the kernel.
        return function.vm.jit_fn

    # With fast math, code compiled just now and code from the cache round differently, so a
    # first run would give other draws than every later one.
    with pytensor.config.change_flags(numba__cache=True, numba__fastmath=False):
        return Compiled(
            tuple(variable.name for variable in free if not variable.ndim),
            tuple(data.name for data in inputs),
            jit([logp, gradient]),
            jit([pt.concatenate([variable.ravel() for variable in wanted])]),
        )
