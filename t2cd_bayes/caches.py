"""Where compiled code is kept, and the digests that keep it from going stale."""

import atexit
import hashlib
import os
import platform
import shlex
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from t2cd_bayes import __version__

_PACKAGE = Path(__file__).parent
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "pytensor", "pymc", "nutpie")
_TEMPORARY = "T2CD_TEMPORARY_CACHE"
_KEPT_FOLDERS = 24
_KEPT_SECONDS = 24 * 3600


@cache
def _versions() -> bytes:
    return " ".join([__version__, platform.python_version(), *map(version, _LIBRARIES)]).encode()


@cache
def code_digest(*patterns: str) -> str:
    """Of the package's files that match, and of the versions of the numerical libraries."""
    found = {path for pattern in patterns for path in _PACKAGE.glob(pattern)}
    # The cache may lie in the package, and holds generated sources.
    paths = sorted(path for path in found if "__pycache__" not in path.relative_to(_PACKAGE).parts)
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
def _root() -> Path:
    """The first place that takes files. Failing all, one that lasts as long as this process."""
    if place := next(filter(is_writable, _places()), None):
        return place
    # Through the environment, worker processes share it.
    os.environ[_TEMPORARY] = folder = tempfile.mkdtemp(prefix="t2cd_bayes-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _pytensor_has_a_place() -> bool:
    settings = [os.environ.get("PYTENSOR_FLAGS", "")]
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError, RuntimeError):
            settings.append(Path(name).expanduser().read_text(errors="replace"))
    # On Windows its default is outside the home folder.
    return "LOCALAPPDATA" in os.environ or any("compiledir" in text for text in settings)


@cache
def house_libraries() -> None:
    """With an unwritable home, give PyTensor and Matplotlib folders in our cache.

    PyTensor would fail on import, and Matplotlib would warn and list the fonts in every process.
    """
    with suppress(RuntimeError):
        if is_writable(Path.home()):
            return
    if not _pytensor_has_a_place():
        flag = f"base_compiledir={shlex.quote(str(_root() / 'pytensor'))}"
        os.environ["PYTENSOR_FLAGS"] = f"{flag},{os.environ.get('PYTENSOR_FLAGS', '')}"
    if not {"XDG_CONFIG_HOME", "XDG_CACHE_HOME"} <= os.environ.keys():
        os.environ.setdefault("MPLCONFIGDIR", str(_root() / "matplotlib"))


def cache_root() -> Path:
    """The folder for compiled code. Whoever needs it is about to need the libraries' too."""
    house_libraries()
    return _root()


def forget_unused() -> None:
    """Keep the folders that were used last, and any used within a day, which may still be open."""
    with suppress(OSError):
        named = cache_root().glob("*-" + 20 * "[0-9a-f]")
        used = sorted(((folder.stat().st_mtime, folder) for folder in named), reverse=True)
        for when, folder in used[_KEPT_FOLDERS:]:
            if when < time.time() - _KEPT_SECONDS:
                shutil.rmtree(folder, ignore_errors=True)
