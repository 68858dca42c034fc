"""A PyTensor graph as a numba function that other numba functions can call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pytensor
from pytensor.link.numba.dispatch import basic, numba_funcify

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


def in_numba(graph: Any) -> Callable:
    """``graph`` is an `inference.graphs.Graph`."""
    # PyTensor's cache would only slow compiling.
    with pytensor.config.change_flags(numba__cache=False), graph.settings():
        function = graph.compile("NUMBA")
        with _sharing_equal_ops():
            return numba_funcify(function.maker.fgraph)
