"""Tables with one row a reading: well, time and value, in any order."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, normalise_well, position
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.numerals import is_missing
from t2cd_bayes.readers.cells.sheet import Row, key, quoted, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import (
    canonical,
    choose_frequency,
    choose_quantity,
    hertz,
    is_quantity,
    split_unit,
)
from t2cd_bayes.readers.run import Run
from t2cd_bayes.readers.tables.body import Table, read_columns

WELL_HEADINGS = ("well", "wells", "wellid", "wellname", "wellposition", "wellno", "wellnumber")
# These name the wells only where nothing better does.
OTHER_WELL_HEADINGS = ("position", "sample", "sampleid", "series", "name", "id", "variable")
_VALUES = ("value", "values", "y", "signal", "measurement", "reading")
_QUANTITIES = ("quantity", "parameter", "measure", "variable", "unit", "units")
_FREQUENCIES = ("frequency", "freq", "frequencyhz", "freqhz", "hz")
_EXPERIMENTS = ("experiment", "plate", "plateid", "run")


def find_column(header: Row, names: Sequence[str], taken: Collection[int] = ()) -> int | None:
    """The column with the first of ``names`` that the header has, whatever its unit."""
    keys = [key(split_unit(text(cell))[0]) for cell in header.cells]
    found = (i for name in names for i, k in enumerate(keys) if k == name and i not in taken)
    return next(found, None)


def well_namer(header: Row) -> tuple[list[int], Callable[[Row], str]] | None:
    """The columns that surely name the wells, and the name that they give a row."""
    if (well := find_column(header, WELL_HEADINGS)) is not None:
        return [well], lambda row: text(row.at(well))
    letter, number = find_column(header, ["row"]), find_column(header, ["column", "col"])
    if letter is not None and number is not None:
        return [letter, number], lambda row: position(text(row.at(letter)) + text(row.at(number)))
    return None


def _likely_well_column(table: Table, times: Sequence[int]) -> int | None:
    """A column that names the wells, though it is not headed ``well``."""
    sample = table.rows[:50]
    spare = [column for column in range(table.header.width) if column not in times]
    for column in spare:
        if 2 * sum(bool(position(row.at(column))) for row in sample) > len(sample):
            return column
    if len(spare) != 2 and find_column(table.header, _VALUES) is None:
        return None
    if (named := find_column(table.header, OTHER_WELL_HEADINGS, times)) is not None:
        # Beside one well, an "id" may just number the rows.
        return None if 1 < len(table.rows) == len(set(table.column(named))) else named
    labels = [
        column
        for column in spare
        if not (position(table.heading(column)) or table.holds_numbers(column))
        and not any(map(is_missing, cells := table.column(column)))
        and 1 < len(set(cells)) <= len(cells) / 2
    ]
    # Labels that follow each other in time are phases of one well.
    clock = table.column(times[0])
    order = [float(cell) for cell in map(text, clock) if re.fullmatch(r"\d+\.?\d*", cell)]
    in_order = len(set(clock)) == len(clock) and order == sorted(order)
    return labels[0] if len(labels) == 1 and not in_order else None


def long_wells(table: Table, times: Sequence[int]) -> tuple[list[int], list[str]] | None:
    """The columns that name the wells, and each row's well. None if the table is not long."""
    if namer := well_namer(table.header):
        columns, names = namer[0], [namer[1](row) for row in table.rows]
    elif (column := _likely_well_column(table, times)) is not None:
        columns, names = [column], [text(cell) for cell in table.column(column)]
    else:
        return None
    spelled = {name: normalise_well(name) for name in set(names)}
    return columns, [spelled[name] for name in names]


def _value_column(table: Table, taken: Collection[int], options: Options, notes: list[str]) -> int:
    spare = [c for c in range(table.header.width) if c not in taken and table.heading(c)]
    if twice := [c for c in spare if key(table.heading(c)) == "value"][1:]:
        raise InputError(f"More than one column is named {quoted(table.heading(twice[0]))}.")
    numeric = [column for column in spare if table.holds_numbers(column)]
    quantities = [c for c in numeric if is_quantity(split_unit(table.heading(c))[0])]
    named = find_column(table.header, _VALUES[:2] if quantities else _VALUES, taken)
    if named is not None:
        asked = key(canonical(str(options.quantity or "")))
        if not any(key(canonical(split_unit(table.heading(c))[0])) == asked for c in numeric):
            return named
    if not spare:
        raise InputError("There are columns for the well and the time, but none for the value.")
    headings = {table.heading(column): column for column in numeric or spare}
    return headings[choose_quantity(headings, options, notes)]


def _check_one_experiment(table: Table, wells: Sequence[str]) -> None:
    if (column := find_column(table.header, _EXPERIMENTS)) is None:
        return
    pairs = {(w, cell) for w, cell in zip(wells, table.column(column), strict=True) if w and cell}
    if len(pairs) > len({well for well, _ in pairs}):
        raise InputError(
            f"The same wells occur under several values of {quoted(table.heading(column))} "
            f"({listed(sorted({text(cell) for _, cell in pairs}), 5)}). Save each in a file of "
            "its own, and name all the files."
        )


def _chosen_rows(
    table: Table, taken: list[int], options: Options, notes: list[str]
) -> tuple[np.ndarray, Run]:
    """The rows of one quantity and frequency, where columns tell several apart."""
    keep = np.ones(len(table.rows), dtype=bool)
    run = Run({}, "long table")
    if (column := find_column(table.header, _QUANTITIES, taken)) is not None:
        labels = np.array([text(cell) for cell in table.column(column)], dtype=object)
        names = [name for name in dict.fromkeys(labels) if name]
        if len(names) > 1 or (names and is_quantity(names[0])):
            chosen = choose_quantity(names, options, notes)
            keep = labels == chosen
            run = replace(run, quantity=canonical(chosen))
        taken.append(column)
    if (column := find_column(table.header, _FREQUENCIES, taken)) is not None:
        scale = 1000 if "khz" in key(table.heading(column)) else 1
        cells = table.column(column)
        parsed = {cell: scale * (hertz(text(cell)) or np.nan) for cell in set(cells)}
        frequencies = np.array([parsed[cell] for cell in cells])
        if available := set(frequencies[keep & np.isfinite(frequencies)].tolist()):
            run = replace(run, frequency=choose_frequency(available, options, notes))
            if len(available) > 1:
                keep &= frequencies == run.frequency
        taken.append(column)
    return keep, run


def read_long(
    table: Table,
    times: Sequence[int],
    naming: tuple[list[int], list[str]],
    options: Options,
    notes: list[str],
) -> Run:
    taken, wells = [*times, *naming[0]], naming[1]
    limits.check(len(set(wells)), limits.WELLS, "wells")
    if not well_namer(table.header):
        notes.append(f"The wells were named by the column {quoted(table.heading(naming[0][0]))}.")
    _check_one_experiment(table, wells)
    keep, run = _chosen_rows(table, taken, options, notes)
    table = replace(table, rows=[row for row, kept in zip(table.rows, keep, strict=True) if kept])
    wells = [well for well, kept in zip(wells, keep, strict=True) if kept]
    column = _value_column(
        table, taken, replace(options, quantity=None) if run.quantity else options, notes
    )
    [(hours, values)] = read_columns(table, [(column, tuple(times))], options, notes, wells)

    groups = pd.Series(wells, dtype=object).groupby(np.array(wells, dtype=object)).indices
    nameless = groups.pop("", np.array([], dtype=int))
    if lines := [table.rows[i].line for i in nameless if np.isfinite(values[i])]:
        problem = f"No well is named in {table.sheet.place(lines)}"
        if 2 * len(lines) >= len(wells):
            raise InputError(f"{problem}. Fill in the well on every row.")
        notes.append(f"{problem}; the readings there were left out.")
    series = {
        str(well): (hours[rows], values[rows])
        for well, rows in groups.items()
        # A footer's text is no well.
        if position(well) or np.isfinite(hours[rows]).any()
    }
    name, unit = split_unit(table.heading(column))
    quantity = run.quantity or ("" if key(name) in _VALUES else canonical(name))
    return replace(run, series=series, quantity=quantity, unit=unit)
