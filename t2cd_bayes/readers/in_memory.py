"""DataFrames and arrays."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.sheet import Row, Sheet, as_cell, sheet_of, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.run import Run
from t2cd_bayes.readers.tables.body import Table, distinct_wells, read_columns
from t2cd_bayes.readers.tables.headers import time_columns
from t2cd_bayes.readers.tables.stacked import read_tables


def frame_sheet(frame: pd.DataFrame, index_as: str | None = None) -> Sheet:
    """The frame's rows. Named index levels become columns, and an unnamed index ``index_as``."""
    limits.check(frame.size, limits.CELLS, "cells")
    # A pivoted frame has the well in the last level of its columns.
    headings = [name[-1] or name[0] if isinstance(name, tuple) else name for name in frame.columns]
    columns = [frame.iloc[:, i].tolist() for i in range(frame.shape[1])]
    for level, name in enumerate(frame.index.names):
        if (name is not None or index_as is not None) and name not in headings:
            headings.insert(level, index_as if name is None else name)
            columns.insert(level, frame.index.get_level_values(level).tolist())
    return sheet_of([headings, *zip(*columns, strict=True)], first_line=0)


def _read_frame(frame: pd.DataFrame, options: Options, notes: list[str]) -> Run:
    labels = Row(0, [as_cell(name) for name in [*frame.index.names, *frame.columns]])
    index = frame.index
    # Whole numbers without a name are more often what is left of the row numbers.
    numbering = index.name is None and pd.api.types.is_integer_dtype(index)
    if time_columns(labels, options) or numbering or index.nlevels > 1:
        return read_tables(frame_sheet(frame), options, notes)
    return read_tables(frame_sheet(frame.rename_axis(index="time")), options, notes)


def _floats(values: Any, what: str) -> np.ndarray:
    try:
        if isinstance(values, pd.Series):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        if np.iscomplexobj(values):
            raise TypeError("take the real part or the modulus first")
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of real numbers: {error}.") from error


def _by_well(values: Any, count: int) -> list[tuple[str, Any]]:
    if isinstance(values, Mapping | pd.DataFrame):
        return [(text(as_cell(name)), series) for name, series in values.items()]
    array = _floats(values, "The values")
    if array.ndim == 1:
        return [("y", array)]
    if array.ndim != 2 or count not in array.shape:
        raise InputError(f"There are {count} times, but the values have the shape {array.shape}.")
    if array.shape[0] == array.shape[1] > 1:
        raise InputError("The wells may be rows or columns of this square. Pass a dict of them.")
    return [(f"y{i}", y) for i, y in enumerate(array if array.shape[1] == count else array.T, 1)]


def _read_arrays(time: Any, values: Any, options: Options, notes: list[str]) -> Run:
    if isinstance(time, Sized) and np.iterable(time):
        limits.check_plate(1, len(time))
    try:
        times = pd.Series(time if np.ndim(time) == 1 else None, dtype=getattr(time, "dtype", None))
    except (TypeError, ValueError) as error:
        raise InputError(f"The times must be a one-dimensional array: {error}.") from error
    if times.empty:
        raise InputError("With values, the first argument must be a flat array of times.")
    wells = _by_well(values, len(times))
    limits.check_plate(len(wells), len(times))
    rows = [Row(i, [as_cell(moment), 0.0]) for i, moment in enumerate(times.tolist())]
    table = Table(Sheet(rows), Row(0, ["time"]), rows)
    [(hours, _)] = read_columns(table, [(1, (0,))], options, notes)

    series = {}
    for name, (_, typed) in zip(distinct_wells(name for name, _ in wells), wells, strict=True):
        array = _floats(typed, f"Well {name}")
        if array.shape != hours.shape:
            raise InputError(f"There are {len(hours)} times, but {name} has shape {array.shape}.")
        if np.isinf(array).any():
            notes.append(f"Left out the infinite values of {name}.")
        series[name] = hours, array
    return Run(series, "arrays")


def read_memory(source: Any, values: Any, options: Options, notes: list[str]) -> Run:
    """A DataFrame, times with values, or values alone."""
    if values is not None:
        return _read_arrays(source, values, options, notes)
    if isinstance(source, pd.DataFrame):
        return _read_frame(source, options, notes)
    if isinstance(source, pd.Series):
        name = "y" if source.name is None else source.name
        if source.index.name is not None or not pd.api.types.is_integer_dtype(source.index):
            return _read_frame(source.to_frame(name), options, notes)
        time, values = source.index.to_numpy(), {name: source}
    else:
        values = _floats(source, "The values")
        time = np.arange(max(values.shape, default=0))
    unit = options.time_unit or "h"
    notes.append(f"No times were given, so the readings' numbers are their times, in {unit}.")
    return _read_arrays(time, values, replace(options, time_unit=unit), notes)
