"""How the kernels are compiled, and where they are kept."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from t2cd_bayes.support.caches import cache_root, code_digest
from t2cd_bayes.support.fast_way import note_failure, private


def kernel_folder() -> Path:
    """A kernel includes those that it calls, so this is named after them all."""
    return cache_root() / f"kernels-{code_digest('model/kernels/*.py', 'sampling/internals/*.py')}"


def kernel(inner: bool = False, **options: Any) -> Callable[[Callable], Any]:
    """A numba decorator. Only other kernels can call an ``inner`` one, which compiles sooner."""
    options["error_model"] = "numpy"

    def decorate(function: Callable) -> Any:
        if cached := private("numba_cache", "numba"):
            try:
                return cached.kernel(function, None if inner else kernel_folder(), options)
            except Exception as error:
                note_failure("numba_cache", error)
        # numba's public cache would unpickle a damaged or foreign file, so none is used.
        return numba.njit(function, **{k: x for k, x in options.items() if k != "allocates"})

    return decorate
