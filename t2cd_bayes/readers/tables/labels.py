"""Columns of labels, which say of which well, quantity or frequency each row is."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, normalise_well, position
from t2cd_bayes.readers import quantities
from t2cd_bayes.readers.cells.numerals import hertz, is_missing
from t2cd_bayes.readers.cells.sheet import key, quoted, split_unit, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import canonical, choose_frequency, choose_quantity, names_read
from t2cd_bayes.readers.run import ON_PLATE, PLAIN_TABLE, Run
from t2cd_bayes.readers.tables import headings
from t2cd_bayes.readers.tables.body import Table, named_columns, trial_hours
from t2cd_bayes.readers.tables.headings import find_column, parse_heading

# The columns that name the wells, and each row's well.
type Naming = tuple[list[int], list[str]]

_QUANTITIES = ["quantity", "parameter", "measure", "metric", "wavelength", "variable"]
_QUANTITIES += ["unit", "units"]
_FREQUENCIES = ("frequency", "freq", "frequencyhz", "freqhz", "hz", "frequencykhz", "freqkhz")


def frequency_column(table: Table) -> int | None:
    in_hertz = (c for c in range(table.header.width) if key(table.heading(c)) in ("fhz", "fkhz"))
    return next(in_hertz, find_column(table.header, _FREQUENCIES))


def _quantity_column(table: Table, taken: Sequence[int]) -> int | None:
    """Among wells, a column of numbers that is headed ``unit`` is more likely one of them."""
    column = find_column(table.header, _QUANTITIES, [*taken, *table.times])
    return column if column is not None and (taken or not table.holds_numbers(column)) else None


def labels_in(table: Table, columns: Sequence[int]) -> list[str]:
    rows = list(zip(*map(table.column, columns), strict=True))
    spelled = {cells: " ".join(filter(None, map(text, cells))) for cells in set(rows)}
    return [spelled[cells] for cells in rows]


def _names_values(heading: str) -> bool:
    return names_read(heading) or key(split_unit(heading)[0]) in headings.VALUE_HEADINGS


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
    step = np.median(hours[count:] - hours[:-count]) / count
    in_sweeps = np.quantile(np.diff(hours), 0.25) <= step / 4 and 2 * counts.min() >= counts.max()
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
    names = ",".join(table.heading(column) for column in sorted(columns))
    return f'--well-column "{names}"'


def _likely_well_column(table: Table, options: Options) -> int | None:
    """A column that names the wells, though it is not headed ``well``."""
    sample, header = table.rows[:50], table.header
    spare = [c for c in range(header.width) if c not in table.times and table.is_filled(c)]
    placed = [c for c in spare if 2 * sum(bool(position(r.at(c))) for r in sample) > len(sample)]
    if placed:
        # Cycles are numbered C1, C2 too, but a well comes again after the others have had a turn.
        order = np.argsort(trial_hours(table, options), kind="stable")
        turns = {c: pd.factorize(np.array(labels_in(table, [c]))[order])[0] for c in spare}
        recur = [c for c in spare if np.any(np.diff(turns[c]) < 0) and _may_label(table, c)]
        if wells := [c for c in placed if c in recur] or ([] if recur else placed):
            return wells[0]
        raise InputError(
            f"The column {quoted(table.heading(placed[0]))} may name wells, or count the readings. "
            f"Say which column names the wells, as in {as_option(table, recur[:1])}."
        )
    valued = any(_names_values(table.heading(column)) for column in spare)
    named = headings.naming_column(header, table.times)
    # Beside one well, an "id" may just number the rows, and "sample" may be a well itself.
    if named is not None and (valued or len(spare) == 2):
        names = labels_in(table, [named])
        counted = valued and all(name.isdecimal() for name in names if name)
        if len(set(names)) < max(len(names), 2) and (counted or not table.holds_numbers(named)):
            return named
    if sum(bool(position(parse_heading(table.heading(c)).well)) for c in spare) > valued:
        return None

    selecting = frequency_column(table), _quantity_column(table, [])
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
            f"name a series, as in {as_option(table, columns)}, if there is one column of values. "
            f"{PLAIN_TABLE}"
        )
    return None


def wells_of_rows(table: Table, options: Options, notes: list[str]) -> Naming | None:
    """None if the table is not long."""
    if options.shape == "wide" or table.sheet.turned:
        return None
    if options.well_column is not None:
        columns = named_columns(table, options.well_column, "--well-column")
        if not columns or {*columns} & {*table.times}:
            raise InputError("--well-column takes columns other than the time.")
        plate = next((c for c in columns if key(table.heading(c)) in headings.OF_PLATES), None)
        if plate is not None and len(columns) > 1:
            wells = labels_in(table, [column for column in columns if column != plate])
            pairs = zip(labels_in(table, [plate]), map(normalise_well, wells), strict=True)
            return columns, [ON_PLATE.join(pair) if all(pair) else "" for pair in pairs]
        names = labels_in(table, columns)
    elif namer := headings.well_namer(table.header):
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


def _check_one_experiment(table: Table, naming: list[int], wells: Sequence[str]) -> None:
    if (column := find_column(table.header, headings.OF_PLATES, naming)) is None:
        return
    pairs = {(w, cell) for w, cell in zip(wells, table.column(column), strict=True) if w and cell}
    if len(pairs) > len({well for well, _ in pairs}):
        raise InputError(
            f"The same wells occur under several values of {quoted(table.heading(column))} "
            f"({listed(sorted({text(cell) for _, cell in pairs}), 5)}). Save each in a file of "
            f"its own, or keep them apart with {as_option(table, [column, *naming])}."
        )


def one_quantity(
    table: Table, naming: list[int], wells: list[str] | None, options: Options, notes: list[str]
) -> tuple[Table, list[str] | None, list[int], Run]:
    """The rows of one quantity and frequency, their wells, the columns used, and what they are."""
    run, taken = Run({}, ""), list(naming)
    if wells:
        _check_one_experiment(table, naming, wells)

    def keep(wanted: np.ndarray) -> None:
        nonlocal table, wells
        table = replace(table, rows=list(compress(table.rows, wanted)))
        wells = wells and list(compress(wells, wanted))

    def take(column: int) -> None:
        nonlocal run
        labels = np.array(labels_in(table, [column]), dtype=object)
        names = [name for name in dict.fromkeys(labels) if name]
        if len(names) > 1 or (names and quantities.is_quantity(names[0])):
            chosen = choose_quantity(names, options, notes)
            keep(labels == chosen)
            run = replace(run, quantity=canonical(chosen))
        taken.append(column)

    if (column := _quantity_column(table, taken)) is not None:
        take(column)
    if (column := frequency_column(table)) is not None and column not in taken:
        scale = 1000 if "khz" in key(table.heading(column)) else 1
        cells = table.column(column)
        parsed = {cell: scale * (hertz(text(cell)) or np.nan) for cell in set(cells)}
        frequencies = np.array([parsed[cell] for cell in cells])
        available = set(frequencies[np.isfinite(frequencies)].tolist())
        # Without a well column, a frequency that differs in every row is what was measured.
        if available and (wells or len(available) <= max(len(cells) / 2, 1)):
            run = replace(run, frequency=choose_frequency(available, options, notes))
            keep((frequencies == run.frequency) | (len(available) == 1))
            taken.append(column)

    spare = [c for c in range(table.header.width) if c not in (*taken, *table.times)]
    told = options.well_column is not None or options.shape == "wide"
    if len(spare + taken) > 1 and (splitters := splitting_columns(table, spare, wells, options)):
        names = list(dict.fromkeys(labels_in(table, splitters)))
        asked = options.quantity is not None and quantities.find_quantity(options.quantity, names)
        choosable = len(splitters) == 1 and not run.quantity
        if choosable and asked:
            take(splitters[0])
        elif not told:
            ways = ["--quantity takes one"] if choosable else []
            ways += [f"{as_option(table, [*naming, *splitters])} keeps them apart"] if wells else []
            ways += [f"{as_option(table, naming) if wells else '--shape wide'} joins them"]
            raise InputError(f"The same hours occur as {listed(names, 5)}: {'; '.join(ways)}.")
    return table, wells, taken, run
