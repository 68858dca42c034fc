"""Finding the tables in a sheet, among titles, units rows and footers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from t2cd_bayes.plate import position
from t2cd_bayes.readers.body import Table
from t2cd_bayes.readers.numerals import is_number
from t2cd_bayes.readers.options import TIME_UNITS, Options
from t2cd_bayes.readers.sheet import Row, Sheet, key, text
from t2cd_bayes.readers.times import kind, may_name_time, names_time

_SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average", "median", "sd", "count"}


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


def _with_lower_row(header: Row, lower: Row, times: Sequence[int]) -> Row:
    """A second header row may hold the unit of time, and the wells under their groups' names."""
    cells = [header.at(column) for column in range(max(len(header.cells), len(lower.cells)))]
    others = [column for column in range(len(cells)) if column not in times]
    wells = [column for column in others if position(lower.at(column))]
    if len(wells) > sum(bool(position(cells[column])) for column in others):
        for column in others:
            cells[column] = lower.at(column) or cells[column]
    for column in times:
        if key(lower.at(column)) in TIME_UNITS:
            cells[column] = f"{text(cells[column])} ({key(lower.at(column))})"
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


def _blocks(sheet: Sheet, options: Options) -> Iterator[tuple[Row, list[int], list[Row]]]:
    """Each row that could be a header, with its time columns and the rows up to the next."""
    header: Row | None = None
    times: list[int] = []
    rows: list[Row] = []
    for row in sheet.rows:
        if header is not None and (
            _has_time(row, times) or (not rows and _is_units_row(row, header, times))
        ):
            rows.append(row)
        elif found := _header_times(row, options, among_data=len(rows) > 2):
            if header is not None:
                yield header, times, rows
            header, times, rows = row, found, []
        elif header is not None:
            rows.append(row)
    if header is not None:
        yield header, times, rows


def _header_times(row: Row, options: Options, among_data: bool) -> list[int]:
    times = time_columns(row, options)
    others = [cell for i, cell in enumerate(row.cells) if i not in times and cell != ""]
    # "Date, 2024-02-01" describes the file, and "day 2, 1204.5, 998.1" is a row with a bad time.
    if not others or any(kind(cell) in ("date", "clock") for cell in others):
        return []
    if among_data and any(is_number(cell) and not text(cell).isdecimal() for cell in others):
        return []
    return times


def find_tables(sheet: Sheet, options: Options, notes: list[str]) -> list[tuple[Table, list[int]]]:
    """Every header with its time columns and rows. Those with data rows, if any has them."""
    tables, bare = [], []
    for header, times, rows in _blocks(sheet, options):
        start = next((i for i, row in enumerate(rows) if _has_time(row, times)), None)
        if start is None:
            bare.append((Table(sheet, header, rows), times))
            continue
        body = []
        for row in rows[:start]:
            if any(map(is_number, row.cells)):
                body.append(row)
            else:
                header = _with_lower_row(header, row, times)
        body += rows[start:]
        tables.append((_without_summaries(Table(sheet, header, body), notes), times))
    return tables or bare[-1:]
