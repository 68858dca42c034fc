"""Our Ops inside PyTensor's compiled code. Without this, each call goes through Python."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from pytensor.graph import Apply, Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from t2cd_bayes.support.caches import code_digest

# PyTensor's disk cache does not look at a kernel's code, so its key has to.
_VERSION = int(
    code_digest("model/kernels/*.py", "sampling/internals/*.py", "model/blocks/ops.py"), 16
)


def _kernel_in_numba(op: Any, node: Apply, **kwargs: Any) -> tuple[Callable, int]:
    names = [f"x{i}" for i in range(len(node.inputs))]
    given = [
        f"np.ascontiguousarray({name})" if x.ndim else f"{name}.item()"
        for name, x in zip(names, node.inputs, strict=True)
    ]
    results = [f"found[{i}]" if n else f"np.asarray(found[{i}])" for i, n in enumerate(op.ranks)]
    source = f"""def call({", ".join(names)}):
    found = kernel({", ".join(given)})
    return {", ".join(results)}"""
    call = compile_numba_function_src(source, "call", {"np": np, "kernel": type(op).kernel})
    return njit(call, no_cpython_wrapper=True, no_cfunc_wrapper=True), _VERSION


def _in_python(op: Op, **kwargs: Any) -> Callable:
    """Its time goes in kernels, so PyTensor's warning about calling back to Python is idle."""
    with warnings.catch_warnings(action="ignore"):
        return numba_funcify.dispatch(Op)(op, **kwargs)


def register(kernel_op: type, python_op: type) -> None:
    register_funcify_default_op_cache_key(kernel_op)(_kernel_in_numba)
    numba_funcify.register(python_op)(_in_python)
