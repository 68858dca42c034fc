"""What is compiled around a model's graph, so that Python makes one call for a gradient."""

import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba import literal_unroll
from numba.extending import register_jitable

from t2cd_bayes.model.kernels.compiling import kernel

_inner = kernel(inner=True)

# A function of the point and the data, which `around` puts in.
graph: Any = None


def around(function: Callable, its_graph: Callable | None) -> Callable:
    """A copy of ``function`` that calls this graph. Code that is cached already needs none.

    A closure would not do, since numba's cache would have to know its graph to find it.
    """
    return FunctionType(function.__code__, globals() | {"graph": its_graph})


@_inner
def tail_map(w: Any, below: Any, above: Any) -> tuple[Any, Any, Any]:
    """A map that is quadratic in each tail, and its first two derivatives."""
    length = np.sqrt(1 + w * w)
    down = below * (length - w) * (length - w) / 4
    up = above * (length + w) * (length + w) / 4
    slope = 2 * (up + down) / length
    return w + up - down, 1 + slope, (4 * (up - down) - slope * w) / (length * length)


@_inner
def _to_point(w: np.ndarray, preconditioner: tuple, point: np.ndarray, mapped: np.ndarray) -> float:
    """Fill ``point``, and ``mapped`` with the rows of `tail_map`. Returns the log Jacobian."""
    centre, root, tails = preconditioner
    for i in range(w.size):
        point[i] = w[i]
    jacobian = 1.0
    for i in range(centre.size):
        mapped[0, i], mapped[1, i], mapped[2, i] = tail_map(w[i], tails[0, i], tails[1, i])
        jacobian *= mapped[1, i]
        total = centre[i]
        for j in range(i + 1):
            total += root[i, j] * mapped[0, j]
        point[i] = total
    return math.log(jacobian)


@_inner
def _to_position(gradient: np.ndarray, root: np.ndarray, mapped: np.ndarray) -> None:
    """Turn the gradient in the point into that in the sampler's position."""
    for i in range(len(root)):
        total = 0.0
        for j in range(i, len(root)):
            total += root[j, i] * gradient[j]
        gradient[i] = total * mapped[1, i] + mapped[2, i] / mapped[1, i]


@_inner
def _weigh(discriminant: np.ndarray, point: np.ndarray, gradient: np.ndarray) -> float:
    """The log of ``expit(discriminant @ [*point, 1])``, whose gradient is added to ``gradient``."""
    if not discriminant.size:
        return 0.0
    log_odds = discriminant[-1]
    for i in range(point.size):
        log_odds += discriminant[i] * point[i]
    for i in range(point.size):
        gradient[i] += discriminant[i] / (1 + math.exp(log_odds))
    return min(log_odds, 0.0) - math.log1p(math.exp(-abs(log_odds)))


@register_jitable
def _append(part: np.ndarray, out: np.ndarray, used: int) -> int:
    """Write the entries from ``used`` on, if there is room. Returns where they end."""
    if used + part.size <= out.size:
        # numba's `flat` reads outside a view of no dimensions, such as PyTensor gives for a sum.
        for i, entry in enumerate(np.atleast_1d(part).flat):
            out[used + i] = entry
    return used + part.size


@register_jitable
def _flatten(parts: tuple, out: np.ndarray, ends: np.ndarray) -> None:
    """Write arrays of any shapes one after another, if there is room, and where each one ends."""
    used, index = 0, 0
    for part in literal_unroll(parts):
        used = _append(part, out, used)
        ends[index] = used
        index += 1  # noqa: SIM113, since numba cannot enumerate what it unrolls


def log_density(
    w: np.ndarray, preconditioner: tuple, discriminant: np.ndarray, data: tuple
) -> tuple[float, np.ndarray]:
    """The log density at the sampler's position, and its gradient. NaN unless both are finite.

    The preconditioner's arrays and the discriminant are empty if there are none.
    """
    point = np.empty(w.size)
    mapped = np.empty((3, w.size))
    log_jacobian = _to_point(w, preconditioner, point, mapped)
    found = graph(point, *data)
    flat = np.empty(1 + w.size)
    _flatten(found, flat, np.empty(len(found), np.int64))
    gradient = flat[1:]
    value = flat[0] + log_jacobian + _weigh(discriminant, point, gradient)
    _to_position(gradient, preconditioner[1], mapped)
    check = value
    for i in range(w.size):
        check += gradient[i]
    return value if math.isfinite(check) else math.nan, gradient


def outputs(points: np.ndarray, values: np.ndarray, ends: np.ndarray, data: tuple) -> None:
    """For each point, fill a row of ``values`` if there is room, and say where each output ends."""
    for row in range(len(points)):
        _flatten(graph(points[row], *data), values[row], ends[row])
