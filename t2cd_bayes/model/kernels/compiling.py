"""Compiling with numba, through a cache whose files are checked before numba sees them.

numba unpickles whatever it finds in its cache, and crashes on a damaged file. So its cache is a
scratch folder, and what it writes there is kept as one file with a checksum.
"""

import hashlib
import pickle
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba
import numpy as np
from filelock import FileLock
from numba.extending import overload, register_jitable

from t2cd_bayes.support.caches import cache_root, code_digest, read_cached, write_cached

# numba has one cache folder for all threads.
_ONE_THREAD = threading.RLock()


def kernel_folder() -> Path:
    """A kernel includes those that it calls, so this is named after them all."""
    return cache_root() / f"kernels-{code_digest('model/kernels/*.py')}"


def _caching_in(scratch: str, function: Callable, options: dict[str, Any]) -> Any:
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = scratch
    try:
        return numba.njit(function, cache=True, **options)
    finally:
        numba.config.CACHE_DIR = usual


def _through_cache(function: Callable, types: tuple, path: Path, options: dict[str, Any]) -> Any:
    """One process compiles, and any others wait and then find its file."""
    with _ONE_THREAD, FileLock(f"{path}.lock"), TemporaryDirectory() as scratch:
        compiled = _caching_in(scratch, function, options)
        folder = Path(compiled.stats.cache_path)
        if saved := read_cached(path):
            for name, content in pickle.loads(saved).items():
                (folder / name).write_bytes(content)
        compiled.compile(types)
        if compiled.stats.cache_misses:
            files = {file.name: file.read_bytes() for file in folder.iterdir()}
            write_cached(path, pickle.dumps(files))
    compiled.disable_compile()
    return compiled


def compile_function(function: Callable, types: tuple, path: Path | None, **options: Any) -> Any:
    """``function`` for arguments of these numba ``types``, kept at ``path`` if there is one."""
    options["error_model"] = "numpy"
    if path is not None:
        try:
            return _through_cache(function, types, path, options)
        except OSError:
            # A full disk costs only time.
            pass
    return numba.njit([types], **options)(function)


def _kind(argument: Any) -> tuple:
    """All that its numba type depends on. ``numba.typeof`` takes longer than a small kernel."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    if isinstance(argument, tuple):
        return type(argument), *map(_kind, argument)
    return (type(argument),)


def _cached_kernel(function: Callable, options: dict[str, Any]) -> Callable:
    source = function.__module__.partition(".")[2].replace(".", "/") + ".py"

    @cache
    def compiled_for(types: tuple) -> Any:
        key = f"{code_digest(source)} {function.__qualname__} {types}"
        name = f"{function.__name__[:20]}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        return compile_function(function, types, kernel_folder() / name, **options)

    by_kind: dict[tuple, Any] = {}

    @wraps(function)
    def from_python(*arguments: Any) -> Any:
        if (kind := _kind(arguments)) not in by_kind:
            by_kind[kind] = compiled_for(tuple(map(numba.typeof, arguments)))
        return by_kind[kind](*arguments)

    @overload(from_python, strict=False)
    def from_numba(*types: Any) -> Callable:
        compiled = compiled_for(types)

        def call(*arguments: Any) -> Any:
            return compiled(*arguments)

        # Code from several processes is linked by name.
        call.__qualname__ = f"call_{function.__name__}"
        return call

    return from_python


def kernel(inner: bool = False, **options: Any) -> Callable[[Callable], Any]:
    """A decorator that takes numba's options. Arguments are passed by position.

    An ``inner`` kernel is compiled only as part of those that call it. It may make no array, which
    spares it counting references.
    """
    if inner:
        return register_jitable(_nrt=False, error_model="numpy", **options)
    return lambda function: _cached_kernel(function, options)
