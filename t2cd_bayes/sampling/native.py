"""A model's density in machine code.

The data are arguments, so one compilation serves every well. It is kept on disk, and loads without
PyMC.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np
from filelock import FileLock

from t2cd_bayes.model.kernels.compiling import compile_function
from t2cd_bayes.sampling import density_kernels
from t2cd_bayes.sampling.preconditioning import NoPreconditioner
from t2cd_bayes.sampling.signature import Graphs, Signature
from t2cd_bayes.support.caches import cache_root, code_digest, read_cached, write_cached
from t2cd_bayes.support.draws import Draws
from t2cd_bayes.support.timing import timed

# All the code that has a say in a compiled graph.
_SOURCES = (
    "priors.py",
    "specs.py",
    "model/*.py",
    "model/blocks/*.py",
    "model/design/hierarchy.py",
    "model/equilibrium/terms.py",
    "model/growth/*.py",
    "model/kernels/*.py",
    "sampling/density_kernels.py",
    "sampling/graphs.py",
    "sampling/shared_ops.py",
    "sampling/templates.py",
)
# What PyTensor's checks raise at a point that the model rules out.
_NO_DENSITY = ArithmeticError, AssertionError, IndexError, ValueError


@dataclass(frozen=True)
class NativeModel:
    """The two functions of `density_kernels`, compiled around a model's graphs."""

    signature: Signature
    log_density: Callable
    outputs: Callable


class Density:
    """A compiled model with its data: the log density of ``size`` unconstrained numbers."""

    def __init__(self, model: NativeModel, data: Mapping[str, Any], size: int) -> None:
        self.model = model
        self.size = size
        self._data = tuple(
            np.array(data[name], dtype, order="C") for name, dtype, _ in model.signature.data
        )
        self._discriminant = np.zeros(0)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient. The first is NaN unless both are finite."""
        return self.preconditioned(NoPreconditioner.arrays, np.array(point, float))

    def preconditioned(self, arrays: tuple, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The same in the coordinates of the preconditioner whose ``arrays`` are given."""
        try:
            return self.model.log_density(position, arrays, self._discriminant, self._data)
        except _NO_DENSITY:
            return np.nan, np.zeros(self.size)

    def values(self, points: np.ndarray) -> Draws:
        """The model's outputs by name, for each row of ``points``."""
        points = np.array(points, float, order="C")
        outputs = self.model.signature.outputs
        ends = np.empty((len(points), len(outputs)), np.int64)
        # A first call, with no room for the values, finds how many there are.
        self.model.outputs(points[:1], np.empty((1, 0)), ends, self._data)
        values = np.empty((len(points), ends[0, -1]))
        self.model.outputs(points, values, ends, self._data)
        if (ends != ends[0]).any():
            raise ArithmeticError("A variable of the model changes its size from draw to draw.")
        parts = np.split(values, ends[0, :-1], axis=1)
        return {
            name: np.array(part if ndim else part[:, 0])
            for (name, ndim), part in zip(outputs, parts, strict=True)
        }

    def side_of(self, discriminant: np.ndarray) -> "Density":
        """Times ``expit(discriminant @ [*point, 1])``. The two sides add up to the whole."""
        side = copy(self)
        side._discriminant = np.array(discriminant, float)
        return side


def _native(signature: Signature, graphs: Graphs | None, folder: Path | None) -> NativeModel:
    """Without the ``graphs``, numba raises its error unless it finds the code in ``folder``."""

    def compiled(function: Callable, graph: Any, *examples: Any) -> Callable:
        return compile_function(
            density_kernels.around(function, graph and graph.in_numba()),
            tuple(map(numba.typeof, examples)),
            folder and folder / function.__name__,
            nogil=True,
        )

    data = tuple(np.zeros([1] * ndim, dtype) for _, dtype, ndim in signature.data)
    vector = np.zeros(1)
    matrix = np.zeros((1, 1))
    density, outputs = (graphs.density, graphs.outputs) if graphs else (None, None)
    return NativeModel(
        signature,
        compiled(
            density_kernels.log_density, density, vector, NoPreconditioner.arrays, vector, data
        ),
        compiled(density_kernels.outputs, outputs, matrix, matrix, matrix.astype(np.int64), data),
    )


def compile_model(graphs: Graphs) -> NativeModel:
    """For this process alone."""
    return _native(graphs.signature, graphs, None)


def model_folder(key: str) -> Path:
    """Of a long key, only the first word shows: Windows refuses long paths."""
    digest = hashlib.sha256(f"{key} {code_digest(*_SOURCES)}".encode()).hexdigest()
    return cache_root() / f"{key.partition('-')[0]}-{digest[:20]}"


_LOADED: dict[str, NativeModel] = {}


def cached_model(key: str, build: Callable[[], Graphs]) -> NativeModel:
    if key not in _LOADED:
        with timed("compilation"):
            _LOADED[key] = _load_or_compile(model_folder(key), build)
    return _LOADED[key]


def _load_or_compile(folder: Path, build: Callable[[], Graphs]) -> NativeModel:
    """One process compiles it, while any others that need it wait."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if saved := read_cached(folder / "signature"):
            # The code may be damaged, or compiled for another processor.
            with suppress(numba.TypingError):
                return _native(Signature(**json.loads(saved)), None, folder)
        graphs = build()
        model = _native(graphs.signature, graphs, folder)
        write_cached(folder / "signature", json.dumps(asdict(graphs.signature)).encode())
        return model
