"""A model's density in machine code, by the fast way if it can be trusted, or else the public one.

The fast way (`internals.c_functions`) keeps its code on disk and loads it without PyMC. Either way
the arrays are arguments, so that one compilation serves every well.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from filelock import FileLock

from t2cd_bayes.sampling.public_way import PublicModel
from t2cd_bayes.sampling.signature import Graphs, Signature
from t2cd_bayes.support import fast_way
from t2cd_bayes.support.caches import cache_root, code_digest, read_cached, write_cached
from t2cd_bayes.support.draws import Draws
from t2cd_bayes.support.timing import timed

# All the code that has a say in a compiled graph.
_SOURCES = (
    *(
        "model/kernels/*.py",
        "sampling/internals/*.py",
        "model/blocks/*.py",
        "priors.py",
        "specs.py",
    ),
    *("model/*.py", "model/growth/*.py", "model/equilibrium/terms.py"),
    "model/design/hierarchy.py",
    *(f"sampling/{name}.py" for name in ("native", "frames", "graphs", "templates")),
)


class NativeModel(Protocol):
    signature: Signature

    def bind(self, arrays: list[np.ndarray], size: int, wall: np.ndarray | None) -> Any:
        """What a `Density` hands its calls to."""


class Density:
    """A compiled model with its data: the log density of ``size`` unconstrained numbers."""

    def __init__(self, model: NativeModel, data: Mapping[str, Any], size: int) -> None:
        self.model, self.size = model, size
        self._arrays = [
            np.array(data[name], dtype, order="C") for name, dtype, _ in model.signature.data
        ]
        self.bound = model.bind(self._arrays, size, None)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; NaN where they are not finite."""
        return self.bound(point)

    def values(self, points: np.ndarray) -> Draws:
        """The model's outputs by name, for each row of ``points``."""
        return self.bound.values(np.array(points, float, order="C"))

    def behind(self, wall: np.ndarray) -> "Density":
        """Times ``expit(wall @ [*point, 1])``. This and that of ``-wall`` add up to the whole."""
        part = copy(self)
        part.bound = self.model.bind(self._arrays, self.size, np.array(wall, float))
        return part


def fast_compiler() -> Any:
    """The module `internals.c_functions`, or None if models are compiled the public way."""
    return fast_way.private("c_functions", *fast_way.TESTED)


def _check(model: NativeModel, graphs: Graphs) -> None:
    """Against PyTensor's evaluation of the same graph in Python."""
    if graphs.example is None:
        return
    point, data = graphs.example
    with np.errstate(all="ignore"):
        found, expected = (
            np.hstack(Density(each, data, point.size)(point))
            for each in (model, PublicModel(graphs, graphs.density.uncompiled))
        )
    if np.isfinite(expected).all() and not np.allclose(found, expected, 1e-5, 1e-6):
        raise ArithmeticError("the compiled density is not the model's")


def compile_model(graphs: Graphs, folder: Path | None = None) -> NativeModel:
    """The fast way keeps its code in ``folder``, if there is one."""
    if compiler := fast_compiler():
        try:
            model = compiler.compile_model(graphs, folder)
            _check(model, graphs)
        except Exception as error:
            # A user's model may fail for reasons of its own, which say nothing of the next.
            fast_way.note_failure("c_functions" if folder else "a model of blocks", error)
        else:
            if folder:
                write_cached(folder / "signature", json.dumps(asdict(graphs.signature)).encode())
            return model
    fast_way.announce(fast_way.remark())
    return PublicModel(graphs)


def model_folder(key: str) -> Path:
    """Of a long key, only the first word shows: Windows refuses long paths."""
    digest = hashlib.sha256(f"{key} {code_digest(*_SOURCES)}".encode()).hexdigest()
    return cache_root() / f"{key.partition('-')[0]}-{digest[:20]}"


_LOADED: dict[str, NativeModel] = {}


def cached_model(key: str, build: Callable[[], Graphs]) -> NativeModel:
    if key not in _LOADED:
        with timed("compilation"):
            _LOADED[key] = _load_or_compile(key, build)
    return _LOADED[key]


def _load_or_compile(key: str, build: Callable[[], Graphs]) -> NativeModel:
    """One process compiles it, while any others that need it wait."""
    if not (compiler := fast_compiler()):
        return compile_model(build())
    folder = model_folder(key)
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        saved = read_cached(folder / "signature")
        model = saved and compiler.load_model(Signature(**json.loads(saved)), folder)
        return model or compile_model(build(), folder)
