"""Writing files so that a failure loses nothing and users' text stays text."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from t2cd_bayes.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def writable_folder(folder: str | Path) -> Path:
    """Create ``folder`` and prove that it takes files, before any long work depends on it."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # On Windows, tempfile takes a refusal for a name in use, and tries two billion others.
        (probe := folder / f".{uuid.uuid4().hex}").touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from error
    return folder


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` only if the block succeeds."""
    path = Path(path)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def _as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not (isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)):
        return cell
    try:
        float(cell)
    except ValueError:
        return "'" + cell
    return cell


def csv_text(table: "pd.DataFrame") -> str:
    """``table`` as CSV, without its index, safe to open in a spreadsheet."""
    safe = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufc":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_as_text))
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def write_csv(table: "pd.DataFrame", path: str | Path) -> None:
    """Excel reads UTF-8 only after a byte-order mark, which plain ASCII can do without."""
    text = csv_text(table)
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
