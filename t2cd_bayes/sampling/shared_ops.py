"""Compiling equal Ops once in a process.

Without its cache on disk, PyTensor gives numba a new function for each node of a graph, though most
are the same few sums and products.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import pytensor
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import (
    numba_funcify_and_cache_key,
    numba_funcify_default_op_cache_key,
)

_FUNCTIONS: dict[tuple, Callable] = {}


def _shared(op: Op, node: Apply, **options: Any) -> Callable:
    function, key = numba_funcify_and_cache_key(op, node=node, **options)
    if key is None:
        return function
    # PyTensor's key leaves the types to numba.
    types = [variable.type for variable in (*node.inputs, *node.outputs)]
    return _FUNCTIONS.setdefault((key, pytensor.config.numba__fastmath, *types), function)


@cache
def share_equal_ops() -> None:
    """For every kind of Op that tells PyTensor when two of its functions are the same."""
    for kind in (
        *numba_funcify_and_cache_key.registry,
        *numba_funcify_default_op_cache_key.registry,
    ):
        if issubclass(kind, Op):
            numba_funcify.register(kind, _shared)
