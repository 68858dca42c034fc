"""Four numbers that kernels treat as one, and that the compiler keeps in registers.

In a kernel, quads add, subtract and multiply entry by entry, with one another and with numbers.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64
from numba.extending import overload

from t2cd_bayes.model.kernels.compiling import kernel

_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "forceinline": True}
_inline = kernel(inner=True, **_OPTIONS)


class _Four(NamedTuple):
    a: float
    b: float
    c: float
    d: float


# Its arithmetic is not a tuple's, so type checkers are told nothing of it.
Quad: Any = _Four


@_inline
def load(array: np.ndarray, at: tuple[int, ...]) -> Quad:
    """The four entries from ``at`` on, along the last axis."""
    row, i = array[at[:-1]], at[-1]
    # An unsigned index needs no check for counting from the end.
    return Quad(row[uint64(i)], row[uint64(i + 1)], row[uint64(i + 2)], row[uint64(i + 3)])


@_inline
def store(array: np.ndarray, at: tuple[int, ...], value: Quad) -> None:
    """The reverse of `load`."""
    row, i = array[at[:-1]], at[-1]
    row[uint64(i)], row[uint64(i + 1)], row[uint64(i + 2)], row[uint64(i + 3)] = value


@_inline
def dot(x: Quad, y: Quad) -> float:
    return (x.a * y.a + x.c * y.c) + (x.b * y.b + x.d * y.d)


def _entry_by_entry(do: Callable) -> None:
    @overload(do, jit_options=_OPTIONS, strict=False)
    def choose(*given: Any) -> Callable | None:
        match [isinstance(x, types.NamedUniTuple) and x.instance_class is Quad for x in given]:
            case [True, True]:
                return lambda x, y: Quad(do(x.a, y.a), do(x.b, y.b), do(x.c, y.c), do(x.d, y.d))
            case [True, False]:
                return lambda x, y: Quad(do(x.a, y), do(x.b, y), do(x.c, y), do(x.d, y))
            case [False, True]:
                return lambda x, y: Quad(do(x, y.a), do(x, y.b), do(x, y.c), do(x, y.d))
        return None


for _operation in (operator.add, operator.sub, operator.mul):
    _entry_by_entry(_operation)
