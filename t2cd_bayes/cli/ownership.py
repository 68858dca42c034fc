"""Telling the files that a command wrote from the user's own."""

import hashlib
import json
from contextlib import suppress
from io import BytesIO
from pathlib import Path

RECORD = ".t2cd-files.json"


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_record(folder: Path) -> dict[str, list[str]]:
    """The digests of what was last written under each name. A damaged record counts as none."""
    try:
        found = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        return {name: list(digests) for name, digests in found.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _saved_format(path: Path) -> str:
    import h5netcdf

    from t2cd_bayes.results.integrity import check_heaps

    check_heaps(content := path.read_bytes())
    with h5netcdf.File(BytesIO(content)) as file:
        return str(file.attrs.get("format"))


def holds_fit(folder: Path) -> bool:
    with suppress(OSError, ValueError):
        return _saved_format(folder / "posterior.nc") == "t2cd_bayes fit"
    return False


def objection(folder: Path, name: str) -> str | None:
    """Why an existing file is the user's, or None if it is as a command left it."""
    path = folder / name
    if path.is_dir():
        return "it is a folder"
    if digests := read_record(folder).get(name):
        return None if digest(path) in digests else "it has changed since t2cd wrote it"
    return "t2cd has no record of writing it"
