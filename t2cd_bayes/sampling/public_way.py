"""Compiling and sampling a density through the public calls of PyMC and nutpie alone.

It works with versions whose private parts we have not tested. Each process compiles for itself,
and every gradient goes through Python.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from t2cd_bayes.sampling.frames import Frame, NoFrame
from t2cd_bayes.sampling.laplace import LogDensity
from t2cd_bayes.sampling.signature import Graphs
from t2cd_bayes.support.draws import Draws


class PublicModel:
    def __init__(self, graphs: Graphs, mode: Any = "NUMBA") -> None:
        self.signature, self._graphs, self._mode = graphs.signature, graphs, mode
        self._compiled: dict[str, Callable] = {}

    def function(self, name: str) -> Callable:
        """``density`` or ``outputs``, which is compiled when it is first needed."""
        if name not in self._compiled:
            graph = getattr(self._graphs, name)
            with graph.settings():
                self._compiled[name] = graph.compile(self._mode)
        return self._compiled[name]

    def bind(self, arrays: list[np.ndarray], size: int, wall: np.ndarray | None) -> "PublicDensity":
        return PublicDensity(self, arrays, wall)


@dataclass(frozen=True)
class PublicDensity:
    model: PublicModel
    arrays: list[np.ndarray]
    wall: np.ndarray | None

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        density, point = self.model.function("density"), np.array(point, float)
        try:
            value, *slopes = density(point, *self.arrays)
        except (ArithmeticError, ValueError):
            return np.nan, np.zeros(point.size)
        value, gradient = float(value), np.concatenate([x.ravel() for x in slopes])
        if self.wall is not None:
            side = self.wall[:-1] @ point + self.wall[-1]
            value, gradient = value + log_expit(side), gradient + expit(-side) * self.wall[:-1]
        return value if np.isfinite(value + gradient.sum()) else np.nan, gradient

    def values(self, points: np.ndarray) -> Draws:
        outputs = self.model.function("outputs")
        rows = [[np.array(x) for x in outputs(np.array(at), *self.arrays)] for at in points]
        return {
            name: np.reshape(column, (len(points), -1) if ndim else len(points))
            for (name, ndim), column in zip(
                self.model.signature.outputs, zip(*rows, strict=True), strict=True
            )
        }


def sample(
    density: LogDensity,
    frame: Frame | NoFrame,
    start: Callable[[int], np.ndarray],
    settings: dict[str, Any],
    seed: int,
) -> Callable[[str], np.ndarray]:
    """NUTS in the frame's coordinates. Returns a function for the draws, ``z``, or a statistic."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    model = from_pyfunc(
        frame.centre.size,
        lambda: partial(frame.inside, density),
        lambda *seeds: lambda w: {"z": np.array(w)},
        [np.dtype("float64")],
        [frame.centre.shape],
        ["z"],
        make_initial_point_fn=start,
    )
    # A compiled PyTensor function must not be called from two threads at once.
    trace = nutpie.sample(
        model, seed=seed, cores=1, save_warmup=False, progress_bar=False, **settings
    )
    return lambda name: trace["posterior" if name == "z" else "sample_stats"][name].values
