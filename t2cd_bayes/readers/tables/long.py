"""Tables with one row a reading: well, time and value, in any order."""

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, position
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.sheet import key, quoted, split_unit
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import canonical, choose_quantity, find_quantity, is_quantity
from t2cd_bayes.readers.run import Run
from t2cd_bayes.readers.tables.body import Table, clocks_of, read_columns
from t2cd_bayes.readers.tables.headings import VALUE_HEADINGS, extra_kind, find_column


def _value_columns(table: Table, spare: list[int], options: Options, notes: list[str]) -> list[int]:
    """The column to take, and then the others that could have been."""
    if not spare:
        raise InputError("There are columns for the well and the time, but none for the value.")
    numeric = [column for column in spare if table.holds_numbers(column)] or spare
    kinds = {column: extra_kind(table.heading(column)) for column in numeric}
    measured = [column for column in numeric if kinds[column] in ("", "mean")] or numeric
    headings = [table.heading(column) for column in numeric]
    known = any(is_quantity(split_unit(heading)[0]) for heading in headings)
    others = {*range(table.header.width)} - {*spare}
    named = find_column(table.header, VALUE_HEADINGS[:2] if known else VALUE_HEADINGS, others)
    asked = options.quantity is not None and find_quantity(options.quantity, headings)
    if named is not None and not asked:
        chosen = table.heading(named)
    else:
        offered = numeric if options.quantity is not None else measured
        chosen = choose_quantity(map(table.heading, offered), options, notes)
    column, *twins = (c for c in spare if table.heading(c).casefold() == chosen.casefold())
    if twins:
        raise InputError(f"More than one column is named {quoted(chosen)}.")
    return [column, *measured]


def read_long(
    table: Table, taken: list[int], wells: list[str], options: Options, notes: list[str]
) -> Run:
    """The values of each row's well. The columns ``taken`` have been accounted for."""
    limits.check(len(set(wells)), limits.WELLS, "wells")
    used = (*taken, *table.times)
    spare = [c for c in range(table.header.width) if c not in used and table.heading(c)]
    column, *others = _value_columns(table, spare, options, notes)
    clock = clocks_of(table, [column, *others])[0]
    [(hours, values)] = read_columns(table, [(column, clock)], options, notes, wells)
    if unused := [quoted(table.heading(c)) for c in spare if c != column]:
        notes.append(f"Columns that were left out: {listed(unused, 100)}.")

    groups = pd.Series(wells, dtype=object).groupby(np.array(wells, dtype=object)).indices
    nameless = groups.pop("", np.array([], dtype=int))
    if lines := [table.rows[i].line for i in nameless if np.isfinite(values[i])]:
        problem = f"No well is named in {table.sheet.place(lines)}"
        if 2 * len(lines) >= len(wells):
            raise InputError(f"{problem}. Fill in the well on every row.")
        notes.append(f"{problem}; the readings there were left out.")
    # A footer's text is no well.
    named = {w: at for w, at in groups.items() if position(w) or np.isfinite(hours[at]).any()}
    series = {str(well): (hours[rows], values[rows]) for well, rows in named.items()}
    name, unit = split_unit(table.heading(column))
    return Run(series, "long table", "" if key(name) in VALUE_HEADINGS else canonical(name), unit)
