"""Finished wells on disk, so that an interrupted run resumes."""

import hashlib
import json
import zipfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from t2cd_bayes.sampling.running.well_task import WellFit, WellTask
from t2cd_bayes.support.caches import code_digest
from t2cd_bayes.support.files import atomic

_PARTS = ("draws", "landmarks", "stats", "runs", "curves")
_SUFFIX = ".well.npz"


def _exactly(value: np.ndarray | np.generic) -> str:
    return value.tobytes().hex()


def _path(folder: Path, task: WellTask) -> Path:
    """The name covers all that the result depends on, so a stale file is never found."""
    given = vars(task) | {"series": asdict(task.series), "spec": task.spec.to_dict()}
    text = json.dumps([code_digest("**/*.py"), given], sort_keys=True, default=_exactly)
    return folder / (hashlib.sha256(text.encode()).hexdigest()[:32] + _SUFFIX)


def save_well(folder: Path, task: WellTask, fit: WellFit) -> None:
    arrays: dict[str, Any] = {
        f"{part}.{name}": x for part in _PARTS for name, x in getattr(fit, part).items()
    }
    with atomic(_path(folder, task)) as scratch:
        np.savez(scratch, facts=json.dumps(fit.facts), **arrays)


def load_well(folder: Path, task: WellTask) -> WellFit | None:
    """None if the well was not saved, or its file is damaged."""
    parts: dict[str, dict[str, np.ndarray]] = {part: {} for part in _PARTS}
    try:
        with _path(folder, task).open("rb") as file, np.load(file) as saved:
            for key in saved.files:
                if key != "facts":
                    part, _, name = key.partition(".")
                    parts[part][name] = saved[key]
            return WellFit(**parts, facts=json.loads(str(saved["facts"])))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def clear_wells(folder: Path) -> None:
    for path in folder.glob(f"*{_SUFFIX}"):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
