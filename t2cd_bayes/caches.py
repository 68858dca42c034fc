"""Where compiled code is kept, and the digests that keep it from going stale."""

import atexit
import hashlib
import os
import platform
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parent
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "pytensor", "pymc", "nutpie", "arviz-stats")
_TEMPORARY = "T2CD_TEMPORARY_CACHE"


@cache
def _versions() -> bytes:
    return " ".join([platform.python_version(), *map(version, _LIBRARIES)]).encode()


@cache
def code_digest(*patterns: str) -> str:
    """Of the package's files that match, and of the versions of the numerical libraries."""
    paths = sorted({path for pattern in patterns for path in _PACKAGE.glob(pattern)})
    return hashlib.sha256(_versions() + b"".join(map(Path.read_bytes, paths))).hexdigest()[:20]


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "t2cd_bayes"
    yield _PACKAGE / "__pycache__" / "compiled"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "t2cd_bayes"
    if inherited := os.environ.get(_TEMPORARY):
        yield Path(inherited)


@cache
def cache_root() -> Path:
    """The first place that takes files. Failing all, one that lasts as long as this process."""
    if place := next(filter(is_writable, _places()), None):
        return place
    # Through the environment, worker processes share it.
    os.environ[_TEMPORARY] = folder = tempfile.mkdtemp(prefix="t2cd_bayes-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
