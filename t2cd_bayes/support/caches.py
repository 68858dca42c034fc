"""Where compiled code is kept, and what keeps stale, damaged or foreign code from running."""

import atexit
import hashlib
import os
import platform
import shlex
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from t2cd_bayes.errors import InputError
from t2cd_bayes.support.files import atomic, writable_folder
from t2cd_bayes.version import __version__

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "pytensor", "pymc", "nutpie")
_TEMPORARY = "T2CD_TEMPORARY_CACHE"
_SHARED = stat.S_IWGRP | stat.S_IWOTH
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
        writable_folder(folder)
    except InputError:
        return False
    return True


def _is_own(status: os.stat_result, forbidden: int = _SHARED) -> bool:
    """It is this user's, with no ``forbidden`` permission. Windows reports neither."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & forbidden


def _is_usable(place: Path) -> bool:
    """A folder or a lock in it that another user left, as under sudo, could not be replaced."""
    try:
        place.mkdir(parents=True, exist_ok=True)
        if _is_own(status := place.stat(), 0) and not _is_own(status):
            place.chmod(stat.S_IMODE(status.st_mode) & ~_SHARED)
        if not (_is_own(place.stat()) and is_writable(place)):
            return False
        for path in (*place.glob("*"), *place.glob("*/*")):
            # Another process may be renaming its scratch file.
            with suppress(FileNotFoundError):
                if not (_is_own(path.lstat(), 0) and os.access(path.parent, os.W_OK)):
                    return False
    except OSError:
        return False
    return True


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
    """The first place that is the user's own. Failing all, one that lasts for this process."""
    if place := next(filter(_is_usable, _places()), None):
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
def give_libraries_cache_folders() -> None:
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
    give_libraries_cache_folders()
    return _root()


def _seal(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that no file passes for another."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}\n".encode() + content).digest()


def write_cached(path: Path, content: bytes) -> None:
    """With its checksum. If that fails, as on a full disk, the next run compiles again."""
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as scratch:
            scratch.touch(0o644)
            scratch.write_bytes(_seal(path, content) + content)


def read_cached(path: Path) -> bytes | None:
    """None if the file is missing or damaged, or if another user could have written it."""
    with suppress(OSError), path.open("rb") as file:
        if _is_own(os.fstat(file.fileno())):
            seal, content = file.read(hashlib.sha256().digest_size), file.read()
            if seal == _seal(path, content):
                return content
    return None


def forget_unused() -> None:
    """Keep the folders that were used last, and any used within a day, which may still be open."""
    with suppress(OSError):
        named = cache_root().glob("*-" + 20 * "[0-9a-f]")
        used = sorted(((folder.stat().st_mtime, folder) for folder in named), reverse=True)
        for when, folder in used[_KEPT_FOLDERS:]:
            if when < time.time() - _KEPT_SECONDS:
                shutil.rmtree(folder, ignore_errors=True)
