"""A checked cache for numba, and options that make it compile sooner."""

import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from t2cd_bayes.support.caches import code_digest, read_cached, write_cached


class _CheckedCache(NullCache):
    """One file for each signature and processor, which is loaded only if it is whole and ours.

    numba's own cache unpickles whatever it finds, and its paths are too long for Windows.
    """

    def __init__(self, function: Callable, folder: Path) -> None:
        self._function, self._folder = function, folder

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        source = code_digest(function.__module__.partition(".")[2].replace(".", "/") + ".py")
        key = repr([source, function.__qualname__, str(signature), codegen.magic_tuple()])
        digest = hashlib.sha256(key.encode()).hexdigest()
        return self._folder / f"{function.__name__[:20]}-{digest[:16]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        content = read_cached(self._path(signature, context.codegen()))
        return CompileResult._rebuild(context, *pickle.loads(content)) if content else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Such code holds addresses that mean nothing in another process.
        if not compiled.library.has_dynamic_globals:
            write_cached(self._path(signature, compiled.codegen), dumps(compiled._reduce()))


def c_function(function: Callable, signature: Any, folder: Path | None) -> Any:
    """As ``numba.cfunc``, cached in ``folder`` if there is one."""
    compiled: Any = CFunc(
        function, (signature.args, signature.return_type), {}, {"error_model": "numpy"}
    )
    if folder:
        compiled._cache = _CheckedCache(function, folder)
    compiled.compile()
    return compiled


def _taking_turns(dispatcher: Any, lock: Path) -> Any:
    """One process compiles a kernel, and any others wait and then find it in the cache."""
    compile_or_load = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        # numba's lock comes first, since a thread that compiles a caller already holds it.
        with global_compiler_lock, FileLock(lock, is_singleton=True):
            return compile_or_load(signature)

    dispatcher.compile = in_turn
    return dispatcher


def kernel(function: Callable, folder: Path | None, options: dict[str, Any]) -> Any:
    """With no ``folder`` it is an inner kernel, which makes no array unless it ``allocates``."""
    inner, options = folder is None, dict(options)
    options["_nrt"] = options.pop("allocates", not inner)
    compiled = numba.njit(function, no_cpython_wrapper=inner, no_cfunc_wrapper=True, **options)
    if folder is None or numba.config.DISABLE_JIT:
        return compiled
    compiled._cache = _CheckedCache(function, folder)
    return _taking_turns(compiled, folder / f"{function.__name__}.lock")
