"""Columns of labels, which say of which well, quantity or frequency each row is."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import normalise_well, position
from t2cd_bayes.readers.cells.numerals import is_missing
from t2cd_bayes.readers.cells.sheet import key, quoted, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import (
    names_read,
    split_unit,
)
from t2cd_bayes.readers.tables.body import Table, named_columns, trial_hours
from t2cd_bayes.readers.tables.headings import (
    OTHER_WELL_HEADINGS,
    VALUE_HEADINGS,
    find_column,
    parse_heading,
    well_namer,
)

_QUANTITIES = (
    "quantity",
    "parameter",
    "measure",
    "metric",
    "wavelength",
    "variable",
    "unit",
    "units",
)
_FREQUENCIES = ("frequency", "freq", "frequencyhz", "freqhz", "hz", "frequencykhz", "freqkhz")


def frequency_column(table: Table) -> int | None:
    in_hertz = (c for c in range(table.header.width) if key(table.heading(c)) in ("fhz", "fkhz"))
    return next(in_hertz, find_column(table.header, _FREQUENCIES))


def quantity_column(table: Table, taken: Sequence[int], *, named_wells: bool) -> int | None:
    """Among wells, a column of numbers that is headed ``unit`` is more likely one of them."""
    column = find_column(table.header, _QUANTITIES, [*taken, *table.times])
    return (
        column if column is not None and (named_wells or not table.holds_numbers(column)) else None
    )


def labels_in(table: Table, columns: Sequence[int]) -> list[str]:
    rows = list(zip(*map(table.column, columns), strict=True))
    spelled = {cells: " ".join(filter(None, map(text, cells))) for cells in set(rows)}
    return [spelled[cells] for cells in rows]


def _names_values(heading: str) -> bool:
    return names_read(heading) or key(split_unit(heading)[0]) in VALUE_HEADINGS


def _may_label(table: Table, column: int) -> bool:
    """Labels come again and again, which readings seldom do."""
    if not table.heading(column) or position(parse_heading(table.heading(column)).well):
        return False
    if table.sheet.turned or (_names_values(table.heading(column)) and table.holds_numbers(column)):
        return False
    counts = [n for cell, n in Counter(table.column(column)).items() if not is_missing(cell)]
    return 2 * sum(counts) > len(table.rows) and 1 < len(counts) <= sum(counts) / 2


def _take_turns(labels: np.ndarray, hours: np.ndarray) -> bool:
    """Do the labels split the rows into series that run through the same hours?"""
    order = np.argsort(hours, kind="stable")[: np.isfinite(hours).sum()]
    codes, names = pd.factorize(labels[order])
    if not 1 < len(names) <= len(codes) / 2:
        return False
    count, counts, hours = len(names), np.bincount(codes), hours[order]
    in_rotation = np.mean(codes[count:] == codes[:-count]) > 0.9
    bunched = (
        np.quantile(np.diff(hours), 0.25) <= np.median(hours[count:] - hours[:-count]) / count / 4
    )
    in_sweeps = bunched and 2 * counts.min() >= counts.max()
    return bool(np.mean(np.diff(codes) != 0) >= 0.75 and (in_rotation or in_sweeps))


def splitting_columns(
    table: Table, columns: Sequence[int], wells: Sequence[str] | None, options: Options
) -> list[int]:
    """Those of ``columns`` that split a well, or a table without wells, into series."""
    columns = [column for column in columns if _may_label(table, column)]
    if not columns:
        return []
    hours = trial_hours(table, options, wells)
    if np.isnan(hours).all():
        hours = pd.factorize(np.array(labels_in(table, table.times), dtype=object))[0].astype(float)
    names = np.array(wells or [""] * len(hours), dtype=object)
    groups = pd.Series(names).groupby(names).indices.values()
    worded = [column for column in columns if not table.holds_numbers(column)]
    counted = [c for c in columns if c in worded or all(map(str.isdecimal, labels_in(table, [c])))]
    found: dict[int, list[int]] = {}
    for trial in [*([column] for column in columns), worded, counted, columns]:
        labels = np.array(labels_in(table, trial), dtype=object)
        if trial and any(_take_turns(labels[rows], hours[rows]) for rows in groups):
            found.setdefault(len(set(labels)), trial)
    return found[max(found)] if found else []


def as_option(table: Table, columns: Sequence[int]) -> str:
    headings = ",".join(table.heading(column) for column in sorted(columns))
    return f'--well-column "{headings}"'


def _likely_well_column(table: Table, options: Options) -> int | None:
    """A column that names the wells, though it is not headed ``well``."""
    sample, header = table.rows[:50], table.header
    spare = [c for c in range(header.width) if c not in table.times and table.is_filled(c)]
    for column in spare:
        if 2 * sum(bool(position(row.at(column))) for row in sample) > len(sample):
            return column
    valued = any(_names_values(table.heading(column)) for column in spare)
    named = find_column(header, OTHER_WELL_HEADINGS, table.times)
    # Beside one well, an "id" may just number the rows, and "sample" may be a well itself.
    if named is not None and (valued or len(spare) == 2):
        names = labels_in(table, [named])
        numbered = table.holds_numbers(named)
        if len(set(names)) < max(len(names), 2) and (
            not numbered or (valued and all(name.isdecimal() for name in names if name))
        ):
            return named
    if sum(bool(position(parse_heading(table.heading(c)).well)) for c in spare) > valued:
        return None

    selecting = frequency_column(table), quantity_column(table, [], named_wells=False)
    spare = [column for column in spare if column not in selecting]
    columns = splitting_columns(table, spare, None, options)
    worded = [c for c in spare if not table.holds_numbers(c) and _may_label(table, c)]
    if not columns and (valued or len(spare) == 2):
        # Labels that follow each other in time are phases of one well.
        steps = np.diff(trial_hours(table, options))
        columns = [] if np.all(steps > 0) or np.all(steps < 0) else worded
    if len(columns) == 1 and len(spare) > 1 and (valued or (worded and len(spare) == 2)):
        return columns[0]
    if columns and len(spare) > len(columns) and options.quantity is None:
        raise InputError(
            "The rows belong to several series, but no column is headed 'well'. Say which columns "
            f"name a series, as in {as_option(table, columns)}, or use --shape wide."
        )
    return None


def wells_of_rows(
    table: Table, options: Options, notes: list[str]
) -> tuple[list[int], list[str]] | None:
    """The columns that name the wells, and each row's well. None if the table is not long."""
    if options.shape == "wide" or table.sheet.turned:
        return None
    if options.well_column is not None:
        columns = named_columns(table, options.well_column, "--well-column")
        if not columns or {*columns} & {*table.times}:
            raise InputError("--well-column takes columns other than the time.")
        names = labels_in(table, columns)
    elif namer := well_namer(table.header):
        columns, names = namer[0], [namer[1](row) for row in table.rows]
    elif (column := _likely_well_column(table, options)) is not None:
        columns, names = [column], labels_in(table, [column])
        notes.append(f"The wells were named by the column {quoted(table.heading(column))}.")
    elif options.shape == "long":
        raise InputError("No column is headed 'well'. Name it with --well-column.")
    else:
        return None
    spelled = {name: normalise_well(name) for name in set(names)}
    return columns, [spelled[name] for name in names]
