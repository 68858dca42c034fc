"""Reading instrument files, tables and arrays into a plate.

A file becomes rows of cells (``cells``); ``recognise`` hands them to one of the ``instruments`` or
to ``tables``; the ``Run`` is checked and joins the plate (``experiments``); ``layouts`` label it.
Readers append sentences for the user to a list, ``notes``, which ends up as the plate's remarks.
"""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.experiments import experiment_names, file_name, plate_of
from t2cd_bayes.readers.in_memory import read_memory
from t2cd_bayes.readers.recognise import read_file
from t2cd_bayes.readers.run import Run, by_plate, checked


def _finished(runs: dict[str, Run], options: Options, notes: list[str]) -> dict[str, Run]:
    """The checked runs. An option that had nothing to act on must not seem to have been obeyed."""
    run = next(iter(runs.values()))
    if options.quantity is not None and not run.quantity:
        notes.append("--quantity was not used: the data do not say what they measure.")
    if options.frequency is not None and run.frequency is None:
        notes.append("--frequency was not used: the data name no frequency.")
    return {name: checked(run, notes) for name, run in runs.items()}


def _paths(source: object) -> list[Path]:
    """The files that ``source`` names; none if it holds the readings itself."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return []
    given = [source] if isinstance(source, str | os.PathLike) else source
    items = list(given) if isinstance(given, Iterable) else []
    paths = [Path(item) for item in items if isinstance(item, str | os.PathLike)]
    if not items or 0 < len(paths) < len(items):
        raise InputError("read() takes a path, a list of paths, a DataFrame, or arrays.")
    return paths


def _read_files(paths: Sequence[Path], options: Options) -> xr.Dataset:
    runs: dict[str, Run] = {}
    notes = []
    for name, path in zip(experiment_names(paths), paths, strict=True):
        of_file: list[str] = []
        try:
            found = by_plate(name, read_file(path, options, of_file), len(paths) == 1)
            runs |= _finished(found, options, of_file)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        notes += [f"{name}: {note}" if len(paths) > 1 else note for note in of_file]
    if len({path.resolve() for path in paths}) < len(paths):
        notes.append("A file is named twice, so its wells count twice.")
    return plate_of(runs, ", ".join(map(file_name, paths)), notes)


def whole_plate(source: Any, values: Any, options: Options) -> xr.Dataset:
    """Every well of every file, before any are selected."""
    if values is None and (paths := _paths(source)):
        return _read_files(paths, options)
    notes: list[str] = []
    run = read_memory(source, values, options, notes)
    return plate_of(_finished(by_plate("", run, True), options, notes), "", notes)
