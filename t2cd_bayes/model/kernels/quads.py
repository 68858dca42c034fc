"""Four numbers that kernels treat as one. In Python, a `Quad` is an array of four.

Quads add, subtract and multiply entry by entry, with one another and with numbers, and are indexed.
numba has no such type, and vectorises only long loops. `internals.vector_quads` puts one in a
vector register. Failing that, it is a named tuple.
"""

import operator
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from t2cd_bayes.support.fast_way import private

type Quad = np.ndarray

_Four = namedtuple("_Four", "a b c d")


def quad(a: float, b: float, c: float, d: float) -> Quad:
    return np.array([a, b, c, d])


def load(array: np.ndarray, at: tuple[int, ...]) -> Quad:
    """The four entries from ``at`` on, along the last axis of a contiguous array."""
    return array[at[:-1]][at[-1] : at[-1] + 4].copy()


def store(array: np.ndarray, at: tuple[int, ...], value: Quad) -> None:
    """The reverse of `load`."""
    array[at[:-1]][at[-1] : at[-1] + 4] = value


def dot(a: Quad, b: Quad) -> float:
    return float(a @ b)


def _entry_by_entry(do: Callable) -> None:
    @overload(do)
    def choose(x, y):  # type: ignore[no-untyped-def]
        match [isinstance(z, types.NamedUniTuple) and z.instance_class is _Four for z in (x, y)]:
            case [True, True]:
                return lambda x, y: _Four(do(x.a, y.a), do(x.b, y.b), do(x.c, y.c), do(x.d, y.d))
            case [True, False]:
                return lambda x, y: _Four(do(x.a, y), do(x.b, y), do(x.c, y), do(x.d, y))
            case [False, True]:
                return lambda x, y: _Four(do(x, y.a), do(x, y.b), do(x, y.c), do(x, y.d))
        return None


def _as_tuples() -> None:
    """numba compares these functions' signatures, so they have no annotations."""

    def loading(array, at):  # type: ignore[no-untyped-def]
        row, i = array[at[:-1]], at[-1]
        return _Four(row[i], row[i + 1], row[i + 2], row[i + 3])

    def storing(array, at, value):  # type: ignore[no-untyped-def]
        row, i = array[at[:-1]], at[-1]
        row[i], row[i + 1], row[i + 2], row[i + 3] = value

    compiled: Any = overload
    compiled(quad)(lambda a, b, c, d: lambda a, b, c, d: _Four(a, b, c, d))
    compiled(load)(lambda array, at: loading)
    compiled(store)(lambda array, at, value: storing)
    compiled(dot)(lambda a, b: lambda a, b: (a.a * b.a + a.c * b.c) + (a.b * b.b + a.d * b.d))
    for do in (operator.add, operator.sub, operator.mul):
        _entry_by_entry(do)


if _vectors := private("vector_quads", "numba"):
    _vectors.register(quad, load, store, dot)
else:
    _as_tuples()
