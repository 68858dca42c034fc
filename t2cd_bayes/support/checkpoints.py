"""Finished tasks on disk, so that an interrupted run resumes: a plate's wells, or a study."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from t2cd_bayes.support.caches import code_digest
from t2cd_bayes.support.files import atomic
from t2cd_bayes.support.parallel.workers import run_tasks

_SUFFIX = ".task.npz"
# The key by which a result's JSON refers to an array that is stored beside it.
_ARRAY = "stored array"


class Task(Protocol):
    def inputs(self) -> Any:
        """All that its result depends on, as JSON's types and arrays."""


def _exactly(value: np.ndarray | np.generic) -> str:
    return value.tobytes().hex()


@dataclass(frozen=True)
class Checkpoints[R]:
    folder: Path | None
    """None keeps nothing."""
    kind: Callable[..., R]
    """The results' dataclass, whose fields hold JSON's types and arrays."""

    def path(self, task: Task) -> Path | None:
        """The name covers the code and the inputs, so a stale file is never found."""
        if self.folder is None:
            return None
        text = json.dumps([code_digest("**/*.py"), task.inputs()], sort_keys=True, default=_exactly)
        return self.folder / (hashlib.sha256(text.encode()).hexdigest()[:32] + _SUFFIX)

    def _save(self, path: Path, result: R) -> None:
        arrays: dict[str, Any] = {}

        def stored(array: np.ndarray) -> dict[str, str]:
            name = str(len(arrays))
            arrays[name] = array
            return {_ARRAY: name}

        text = json.dumps(vars(result), default=stored)
        with atomic(path) as scratch:
            np.savez(scratch, result=text, **arrays)

    def _read(self, path: Path) -> R | None:
        try:
            with path.open("rb") as file, np.load(file) as saved:
                fields = json.loads(
                    str(saved["result"]),
                    object_hook=lambda x: saved[x[_ARRAY]] if _ARRAY in x else x,
                )
                return self.kind(**fields)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None

    def finished(self, task: Task) -> R | None:
        """None if the task's result was not saved, or its file is damaged."""
        path = self.path(task)
        return self._read(path) if path else None

    def everything(self) -> dict[Path, R]:
        """All the whole results in the folder, stale ones too."""
        found = {path: self._read(path) for path in _files(self.folder)}
        return {path: result for path, result in found.items() if result is not None}

    def run[T: Task](
        self, function: Callable[[T], R], tasks: Sequence[T], **options: Any
    ) -> Iterator[tuple[T, R | Exception]]:
        """Yield each task with its result, once that is saved. ``options`` go to `run_tasks`."""
        for index, result in run_tasks(function, tasks, **options):
            if not isinstance(result, Exception) and (path := self.path(tasks[index])):
                self._save(path, result)
            yield tasks[index], result


def _files(folder: Path | None) -> list[Path]:
    return list(folder.glob(f"*{_SUFFIX}")) if folder else []


def clear_checkpoints(folder: Path) -> None:
    for path in _files(folder):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
