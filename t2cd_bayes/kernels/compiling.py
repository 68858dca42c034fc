"""How the kernels are compiled and cached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock

from t2cd_bayes.caches import cache_root, code_digest


@contextmanager
def caching_in(folder: Path) -> Iterator[None]:
    """numba notes a function's cache folder when the function is decorated."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


def kernel_folder() -> Path:
    """numba notices a change only in a function's own file, so this is named after all kernels."""
    return cache_root() / f"kernels-{code_digest('kernels/*.py')}"


def _taking_turns(dispatcher: Any, lock: Path) -> Any:
    """One process compiles a kernel, and any others wait and then find it in the cache."""
    compile_or_load = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        # numba's lock comes first, since a thread that compiles a caller already holds it.
        with global_compiler_lock, FileLock(lock, is_singleton=True):
            return compile_or_load(signature)

    dispatcher.compile = in_turn
    return dispatcher


def kernel(inner: bool = False, **options: Any) -> Callable[[Callable], Any]:
    """A numba decorator. Only other kernels can call an ``inner`` one, which compiles sooner."""
    options |= {"error_model": "numpy", "no_cpython_wrapper": inner, "no_cfunc_wrapper": True}
    # An inner kernel that makes no array need not count references.
    options.setdefault("_nrt", not inner)

    def decorate(function: Callable) -> Any:
        with caching_in(kernel_folder()):
            compiled = numba.njit(function, cache=not inner, **options)
        if inner or numba.config.DISABLE_JIT:
            return compiled
        return _taking_turns(compiled, kernel_folder() / f"{function.__name__}.lock")

    return decorate
