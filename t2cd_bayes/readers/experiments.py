"""Making one plate of the runs that were read."""

import json
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from t2cd_bayes.plate import listed, make_plate, position_in
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.run import Run


def file_name(path: Path) -> str:
    """The name as text that can be saved, even if the system could not decode it."""
    return unicodedata.normalize("NFC", os.fsencode(path.name).decode(errors="replace"))


def experiment_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem, numbered from the second time that it occurs."""
    stems = [Path(file_name(path)).stem.strip() or "run" for path in paths]
    names: list[str] = []
    for stem in stems:
        name, number = stem, 1
        while name in names or (number > 1 and name in stems):
            number += 1
            name = f"{stem}-{number}"
        names.append(name)
    return names


def _natural(name: str) -> tuple[str, str]:
    """Sorts well 2 before well 10."""
    return re.sub(r"\d+", lambda m: m[0].zfill(12), name.casefold()), name


def _agreed(values: Iterable[str]) -> str:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else ""


def _described(run: Run) -> str:
    return run.quantity + (f" at {run.frequency:g} Hz" if run.frequency else "")


def plate_of(runs: dict[str, Run], source: str, notes: list[str]) -> xr.Dataset:
    """The runs by experiment, as a plate. The order of a file's rows or columns leaves no trace."""
    wells = [(name, w) for name, run in runs.items() for w in sorted(run.series, key=_natural)]
    pairs = [runs[name].series[well] for name, well in wells]
    limits.check_plate(len(wells), max(len(time) for time, _ in pairs))
    several = len(runs) > 1
    names = [f"{name}:{well}" if several else well for name, well in wells]

    if len(kinds := {_described(run) for run in runs.values() if run.quantity}) > 1:
        notes.append(
            f"The files hold different quantities: {listed(sorted(kinds))}. "
            "--quantity and --frequency take the same from all."
        )

    plate = make_plate(
        dict(zip(names, pairs, strict=True)),
        quantity=_agreed(run.quantity for run in runs.values()) or "value",
        unit=_agreed(run.unit for run in runs.values()),
        frequency=_agreed(f"{run.frequency:g}" if run.frequency else "" for run in runs.values()),
        source=source,
        format=", ".join(dict.fromkeys(run.format for run in runs.values())),
        remarks=list(dict.fromkeys(notes)),
    )
    timed = ((name * several, mark) for name, run in runs.items() for mark in sorted(run.marks))
    if marks := [{"experiment": name, **mark._asdict()} for name, mark in timed]:
        plate = plate.assign_attrs(marks=json.dumps(marks))
    if not several:
        return plate
    return plate.assign_coords(
        position=("well", np.array([position_in(well) for _, well in wells], dtype=str)),
        experiment=("well", np.array([name for name, _ in wells], dtype=str)),
    )
