"""Finding the tables in a sheet, among titles, units rows and footers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from t2cd_bayes.plate import position
from t2cd_bayes.readers.cells.numerals import is_number
from t2cd_bayes.readers.cells.sheet import Row, Sheet, key, text, words
from t2cd_bayes.readers.choices import TIME_UNITS, Options
from t2cd_bayes.readers.tables.body import Table
from t2cd_bayes.readers.timekeeping.hours import kind, may_name_time, names_time

_TITLED_UNIT = re.compile(r"\btimes? (?:units?(?: is)?|(?:is |are )?in) (\w+)")
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average", "median", "count"}
_SUMMARIES |= {"sd", "stdev", "sem", "min", "max"}


def time_columns(header: Row, options: Options) -> list[int]:
    """The columns that tell the time, if this row is a header."""
    cells = header.cells
    if options.time_column is not None:
        wanted = str(options.time_column)
        if wanted.isdecimal():
            column = int(wanted) - 1
            return [column] if 0 <= column < len(cells) and not kind(cells[column]) else []
        exact = [i for i, cell in enumerate(cells) if text(cell) == wanted]
        return exact or [i for i, cell in enumerate(cells) if key(cell) == key(wanted) != ""]
    sure = [i for i, cell in enumerate(cells) if names_time(cell)]
    short = [i for i, cell in enumerate(cells) if may_name_time(cell)]
    if sure and not all(key(cells[i]).startswith("date") for i in sure):
        return sure
    # Of the letters, t and x are likelier than a unit; and either may head each well's clock.
    best = min(short, key=lambda i: key(cells[i]) not in ("t", "x"), default=None)
    return sorted(sure + [i for i in short if best is not None and cells[i] == cells[best]])


def _has_time(row: Row, times: Sequence[int]) -> bool:
    return any(kind(row.at(column)) for column in times)


def _is_units_row(row: Row, header: Row, times: Sequence[int]) -> bool:
    """``hours, ohm, ohm`` under a header, which would pass for a header itself."""
    return (
        any(key(row.at(column)) in TIME_UNITS for column in times)
        and row.width <= header.width
        and not any(map(position, row.cells))
        and not any(kind(cell) in ("date", "clock") for cell in header.cells)
        and any(not key(header.at(column)).startswith("date") for column in times)
    )


def _merged(header: Row, second: Row, times: Sequence[int]) -> Row:
    """A second header row may hold the unit of time, and the wells under their groups' names."""
    cells = [header.at(column) for column in range(max(len(header.cells), len(second.cells)))]
    others = [column for column in range(len(cells)) if column not in times]
    wells = [column for column in others if position(second.at(column))]
    if len(wells) > sum(bool(position(cells[column])) for column in others):
        for column in others:
            cells[column] = second.at(column) or cells[column]
    for column in times:
        if key(second.at(column)) in TIME_UNITS:
            cells[column] = f"{text(cells[column])} ({key(second.at(column))})"
    return Row(header.line, cells)


def _without_summaries(table: Table, notes: list[str]) -> Table:
    """A row of totals can have a number in its time column too."""
    rows = list(table.rows)
    dropped: list[Row] = []
    while rows and (label := key(rows[-1].filled[0])) in _SUMMARIES:
        if len(rows) > 1 and key(rows[-2].filled[0]) == label:
            break
        dropped.insert(0, rows.pop())
    if dropped:
        notes.append(f"Left out the summary in {table.sheet.place([r.line for r in dropped])}.")
    return replace(table, rows=rows)


def _is_reading(row: Row, times: Sequence[int]) -> bool:
    values = (cell for column, cell in enumerate(row.cells) if column not in times)
    return _has_time(row, times) and any(map(is_number, values))


def _header_times(row: Row, current: Row | None, options: Options) -> list[int]:
    """The row's time columns if it is a header. ``current`` heads the readings above it."""
    times = time_columns(row, options)
    others = [cell for i, cell in enumerate(row.cells) if i not in times and cell != ""]
    # "Date, 2024-02-01" describes the file, and "hour, 1204, 998" is a row with a bad time.
    if not times or not others or any(kind(cell) in ("date", "clock") for cell in others):
        return []
    if current and any(map(is_number, others)) and set(row.filled) != set(current.filled):
        return []
    return times


def _blocks(sheet: Sheet, options: Options) -> Iterator[tuple[Table, list[int], Row | None]]:
    """Each possible header with the rows up to the next, its time columns and the row above."""
    header = above = previous = None
    times: list[int] = []
    rows: list[Row] = []
    has_readings = False
    for row in sheet.rows:
        if header and (_has_time(row, times) or (not rows and _is_units_row(row, header, times))):
            has_readings = has_readings or _is_reading(row, times)
            rows.append(row)
        elif found := _header_times(row, header if has_readings else None, options):
            if header:
                yield Table(sheet, header, rows), times, above
            header, times, rows, above, has_readings = row, found, [], previous, False
        elif header:
            rows.append(row)
        previous = row
    if header:
        yield Table(sheet, header, rows), times, above


def _with_whole_header(table: Table, times: Sequence[int], above: Row | None) -> Table:
    """The table with the rows of text around its header merged into it."""
    header = table.header
    # Quantities or units may share the line with "Time", under the names of the wells.
    if above and len(set(header.filled)) < len(header.filled):
        header = _merged(header, above, times)
    start = next(i for i, row in enumerate(table.rows) if _has_time(row, times))
    rows = []
    for row in table.rows[:start]:
        if any(map(is_number, row.cells)):
            rows.append(row)
        else:
            header = _merged(header, row, times)
    return Table(table.sheet, header, [*rows, *table.rows[start:]])


def _with_titled_unit(table: Table, times: Sequence[int], notes: list[str]) -> Table:
    """A line such as ``Time unit: min`` above a header that says only ``time``."""
    cells = list(table.header.cells)
    bare = [column for column in times if key(table.header.at(column)) in ("time", "t", "x")]
    for row in table.sheet.head(30) if bare else []:
        found = _TITLED_UNIT.search(" ".join(words(" ".join(row.filled))))
        if row.line < table.header.line and found and found[1] in TIME_UNITS:
            notes.append(f"The unit of time, {found[1]}, is from {table.sheet.place([row.line])}.")
            for column in bare:
                cells[column] = f"{cells[column]} ({found[1]})"
            break
    return replace(table, header=Row(table.header.line, cells))


def find_tables(sheet: Sheet, options: Options, notes: list[str]) -> list[tuple[Table, list[int]]]:
    """The tables that hold readings, with their time columns; or else the likeliest header."""
    blocks = list(_blocks(sheet, options))
    for test in _is_reading, _has_time:
        if found := [b for b in blocks if any(test(row, b[1]) for row in b[0].rows)]:
            break
    else:
        return [(table, times) for table, times, _ in blocks[-1:]]
    taken = {table.header.line for table, _, _ in found}
    later = [t for t, _, _ in blocks if t.header.line > min(taken) and t.header.line not in taken]
    if lost := [t.header.line for t in later if any(any(map(is_number, r.cells)) for r in t.rows)]:
        notes.append(f"Left out the rows under {sheet.place(lost)}, which lack times or values.")
    tables = []
    for table, times, above in found:
        table = _with_titled_unit(_with_whole_header(table, times, above), times, notes)
        tables.append((_without_summaries(table, notes), times))
    return tables
