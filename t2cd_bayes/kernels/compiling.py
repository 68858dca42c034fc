"""How the kernels are compiled and cached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba

from t2cd_bayes.caches import cache_root, code_digest


@contextmanager
def caching_in(folder: Path) -> Iterator[None]:
    """numba notes a function's cache folder when the function is decorated."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


def kernel(inner: bool = False, **options: Any) -> Callable[[Callable], Any]:
    """A numba decorator. Only other kernels can call an ``inner`` one, which compiles sooner.

    numba notices a change only in a function's own file, so the cache's folder is named after
    all the kernels.
    """
    options |= {"error_model": "numpy", "no_cpython_wrapper": inner, "no_cfunc_wrapper": True}
    # An inner kernel allocates nothing, so it need not count references to its arrays.
    options |= {"_nrt": not inner}

    def decorate(function: Callable) -> Any:
        with caching_in(cache_root() / f"kernels-{code_digest('kernels/*.py')}"):
            return numba.njit(function, cache=not inner, **options)

    return decorate
