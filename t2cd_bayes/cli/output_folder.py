"""A command's output folder: one run at a time, and its files replaced together or not at all."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer
from filelock import FileLock, Timeout

from t2cd_bayes.cli.options import expanded
from t2cd_bayes.cli.ownership import RECORD, digest, objection, read_record
from t2cd_bayes.errors import InputError
from t2cd_bayes.support.files import writable_folder

_LOCK = ".t2cd-lock"
_SCRATCH = ".t2cd-writing-"


def given_files(parameters: Mapping[str, Any]) -> list[Path]:
    """The files that a command's arguments and options name."""
    found = []
    for value in parameters.values():
        for each in value if isinstance(value, list | tuple) else [value]:
            with suppress(OSError):
                if isinstance(each, str | Path):
                    found += [path for path in expanded([each]) if path.is_file()]
    return found


def _in_use(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot replace {path}: {error.strerror or error}. If another program has it open, "
        "close it and run the command again. No result was changed."
    )


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    inputs: Sequence[Path]

    def _objection(self, name: str) -> str | None:
        if any(file.exists() and file.samefile(self.path / name) for file in self.inputs):
            return "it is an input of this command"
        return objection(self.path, name)

    def check(self, names: Iterable[str]) -> None:
        """Refuse if any of these files is the user's, or cannot be replaced."""
        for name in names:
            if not (path := self.path / name).exists():
                continue
            try:
                if reason := self._objection(name):
                    raise InputError(
                        f"Will not replace {path}: {reason}. Move it, or use another folder."
                    )
                path.open("r+b").close()
            except OSError as error:
                raise _in_use(path, error) from error

    @contextmanager
    def replacing(self, stale: Iterable[str] = ()) -> Iterator[Path]:
        """Yield a scratch folder, whose files then take their places if all of them can.

        Our files named in ``stale`` that get no successor are removed, since they would
        contradict the new ones.
        """
        try:
            with tempfile.TemporaryDirectory(
                dir=self.path, prefix=_SCRATCH, ignore_cleanup_errors=True
            ) as scratch:
                new, old = Path(scratch, "new"), Path(scratch, "old")
                new.mkdir()
                yield new
                self._swap(new, old, stale)
        except (OSError, InputError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            # A message that names the scratch folder would mean nothing to the user.
            if not (isinstance(cause, OSError) and (cause is error or _SCRATCH in str(error))):
                raise
            raise InputError(
                f"Cannot write the results in {self.path}: {cause.strerror or cause}. "
                "No result was changed."
            ) from error

    def _swap(self, new: Path, old: Path, stale: Iterable[str]) -> None:
        names = sorted(p.relative_to(new).as_posix() for p in new.rglob("*") if p.is_file())
        # The user may have made, edited or opened a file during the run.
        self.check(names)
        leaving = [
            name
            for name in stale
            if name not in names and (self.path / name).exists() and not self._objection(name)
        ]
        changed = (set(stale) & set(read_record(self.path))) - {*names, *leaving}
        record = {name: x for name, x in read_record(self.path).items() if name not in leaving}
        for name in names:
            # Both versions count as ours, so that a kill between two renames blocks no later run.
            versions = (new / name, self.path / name)
            record[name] = sorted({digest(path) for path in versions if path.exists()})
        (new / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")

        every = [RECORD, *names, *leaving]
        for name in every:
            _keep(self.path / name, old / name)
        with ExitStack() as undo:
            for name in every:
                path = self.path / name
                try:
                    if name in leaving:
                        path.unlink()
                    else:
                        path.parent.mkdir(exist_ok=True)
                        (new / name).replace(path)
                except OSError as error:
                    raise _in_use(path, error) from error
                undo.callback(_put_back, old / name, path)
            undo.pop_all()
        for name in sorted(name for name in changed if (self.path / name).exists()):
            typer.echo(
                f"{self.path / name} is left from an earlier run, because "
                f"{self._objection(name)}. It does not belong to these results.",
                err=True,
            )


def _keep(path: Path, copy: Path) -> None:
    if path.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        try:
            copy.hardlink_to(path.resolve())
        except OSError:
            shutil.copy2(path, copy)


def _put_back(copy: Path, path: Path) -> None:
    if copy.exists():
        copy.replace(path)
    else:
        path.unlink()


@contextmanager
def claimed(out: Path, names: Iterable[str], inputs: Sequence[Path] = ()) -> Iterator[OutputFolder]:
    """Hold ``out`` for this run, and check before any work that ``names`` may be written there."""
    existed, lock = out.exists(), FileLock(out / _LOCK, timeout=0)
    writable_folder(out)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another t2cd command is writing to {out}. Wait for it, or use another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to the folder {out}: {error.strerror}.") from error
    try:
        for abandoned in out.glob(f"{_SCRATCH}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        folder = OutputFolder(out, inputs)
        folder.check(names)
        yield folder
    finally:
        # Removed while it is held, so that it is never another run's. Windows removes it itself.
        with suppress(OSError):
            (out / _LOCK).unlink()
        lock.release()
        if not existed:
            with suppress(OSError):
                out.rmdir()


def refuse_if_busy(out: Path) -> None:
    """For a command that has slow work to do before it can claim its folder."""
    with suppress(OSError):
        if (out / _LOCK).exists():
            with claimed(out, []):
                pass


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path for a command's only file, with the checks of a whole folder."""
    with claimed(path.parent, [path.name]) as folder, folder.replacing() as new:
        yield new / path.name
