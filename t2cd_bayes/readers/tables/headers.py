"""Finding the tables in a sheet, among titles, units rows and footers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from t2cd_bayes.plate import position
from t2cd_bayes.readers.cells.numerals import is_number
from t2cd_bayes.readers.cells.sheet import Cell, Row, Sheet, key, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.tables.body import Table
from t2cd_bayes.readers.tables.headings import is_unit
from t2cd_bayes.readers.timekeeping.hours import kind
from t2cd_bayes.readers.timekeeping.units import lone_unit, may_name_time, names_time, stated_units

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


def title_of(rows: Sequence[Row]) -> str:
    """The title among the lines above a table: the last short one that is not about time."""
    for row in reversed(rows[-3:]):
        cells = list(dict.fromkeys(row.filled))
        if len(cells) > 3:
            break
        if not (names_time(cells[0]) or kind(cells[-1]) in ("clock", "date")):
            return " ".join(cells).rstrip(":")
    return ""


def _unit_in(cell: Cell, header: Row) -> str:
    """The unit in a cell next to a time's heading. Beside positions it is surely no header."""
    units = stated_units(text(cell)) if any(map(position, header.cells)) else set()
    return lone_unit(cell) or (units.pop() if len(units) == 1 else "")


def _is_units_row(row: Row, header: Row, times: Sequence[int]) -> bool:
    """``hours, ohm, ohm`` under a header, which would pass for a header itself."""
    return (
        any(_unit_in(row.at(column), header) for column in times)
        and row.width <= header.width
        and not any(map(position, row.cells))
        and not any(kind(cell) in ("date", "clock") for cell in header.cells)
        and any(not key(header.at(column)).startswith("date") for column in times)
    )


def _spread(row: Row, width: int) -> list[str]:
    """The row's cells, with each one standing for the blanks after it, as in merged cells."""
    cells = [text(row.at(column)) for column in range(width)]
    for column in range(1, width):
        cells[column] = cells[column] or cells[column - 1]
    return cells


def _merged(table: Table, second: Row) -> Table:
    """Another header row may hold the unit of time, the wells, or what tells columns apart."""
    header, width = table.header, max(table.header.width, second.width)
    others = [column for column in range(width) if column not in table.times]
    below = second.line > header.line
    headings = {
        column: f"{table.heading(column)} ({unit})"
        for column, cell in zip(table.times, map(second.at, table.times), strict=True)
        if (unit := (_unit_in(cell, header) if below else lone_unit(cell)))
    }
    upper, lower = (header, second) if below else (second, header)
    groups = _spread(upper, width)
    filled = [column for column in others if lower.at(column) != ""]
    pairs = {column: (groups[column], text(lower.at(column))) for column in filled}
    places = [
        [position(row.at(c)) for c in others if position(row.at(c))] for row in (second, header)
    ]
    repeated = len(set(places[0])) < len(places[0])
    if len(places[0]) > len(places[1]) and not (repeated or len(places[0]) * 2 <= len(filled)):
        if below or len(set(header.filled)) < len(header.filled):
            headings |= {c: text(second.at(c)) or table.heading(c) for c in others}
    elif len(set(pairs.values())) > len({table.heading(column) for column in filled} - {""}):
        own = {column: pair[not below] for column, pair in pairs.items()}
        counts = Counter(own.values())
        for column in (column for column in filled if counts[own[column]] > 1):
            parts = [
                p for p in dict.fromkeys(pairs[column]) if p and not (names_time(p) or is_unit(p))
            ]
            headings[column] = " ".join(sorted(parts, key=lambda part: not position(part)))
    return table.with_headings(headings)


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


def _header_times(row: Row, current: Table | None, options: Options) -> list[int]:
    """The row's time columns if it is a header. ``current`` has the readings above it."""
    times = time_columns(row, options)
    others = [cell for i, cell in enumerate(row.cells) if i not in times and cell != ""]
    # "Date, 2024-02-01" describes the file, and "hour, 1204, 998" is a row with a bad time.
    if not times or not others or any(kind(cell) in ("date", "clock") for cell in others):
        return []
    if current and row.at(times[0]) not in current.header.cells:
        # Below readings, an x in another column than theirs is a well.
        moved = times[0] not in current.times and may_name_time(row.at(times[0]))
        if moved or any(map(is_number, others)):
            return []
    return times


def _lines_above(rows: list[Row], before: Table | None) -> list[Row]:
    """Move the lines that lead up to a header out of ``rows``, the end of the table before."""
    above: list[Row] = []
    while rows and len(above) < 3:
        row = rows[-1]
        # A title such as 600 passes for a time, but it stands apart from the readings.
        apart = len(row.cells) == 1 or (len(rows) > 1 and rows[-2].line + 1 < row.line)
        if before and before.has_time(row):
            if not (apart and len(row.filled) == 1):
                break
        elif before and sum(map(is_number, row.cells)) > 1:
            break
        above.insert(0, rows.pop())
    return above


def _candidates(sheet: Sheet, options: Options) -> Iterator[tuple[Table, list[Row]]]:
    """Each possible header with the rows up to the next, and the lines above it."""
    table: Table | None = None
    above: list[Row] = []
    rows: list[Row] = []
    has_readings = False
    for row in sheet.rows:
        if table and (
            table.has_time(row) or (not rows and _is_units_row(row, table.header, table.times))
        ):
            has_readings = has_readings or table.is_reading(row)
            rows.append(row)
        elif times := _header_times(row, table if has_readings else None, options):
            lines = _lines_above(rows, table if has_readings else None)
            if table and not rows:
                lines = [table.header, *lines]
            if table:
                yield table, above
            above, rows, has_readings = lines, [], False
            table = Table(sheet, row, rows, tuple(times), title_of(above))
        else:
            rows.append(row)
    if table:
        yield table, above


def is_stray(table: Table) -> bool:
    """A setting such as ``Runtime 24 h`` passes for a header, but no readings follow it closely."""
    start = next((i for i, row in enumerate(table.rows) if table.is_reading(row)), len(table.rows))
    if start == len(table.rows):
        return True
    lead = sum(not table.has_time(row) for row in table.rows[:start])
    few = sum(map(table.is_reading, table.rows)) <= lead if lead else False
    numbers = [i for i, cell in enumerate(table.rows[start].cells) if is_number(cell)]
    unheaded = [i for i in numbers if not table.heading(i)]
    overhang = 2 * len(unheaded) >= len(numbers) and (lead > 0 or len(unheaded) > 1)
    return (overhang or few) and not any(map(position, table.header.cells))


def _with_whole_header(table: Table, above: list[Row]) -> Table:
    """The table with the rows of text around its header merged into it."""
    start = next(i for i, row in enumerate(table.rows) if table.has_time(row))
    numeric = [row for row in table.rows[:start] if any(map(is_number, row.cells))]
    for row in [*(row for row in table.rows[:start] if row not in numeric), *above[-1:]]:
        table = _merged(table, row)
    return replace(table, rows=[*numeric, *table.rows[start:]])


def find_headed(sheet: Sheet, options: Options, notes: list[str]) -> list[Table]:
    """The tables that hold readings under a time heading; or else the likeliest header."""
    blocks = list(_candidates(sheet, options))
    found = [block for block in blocks if any(map(block[0].is_reading, block[0].rows))]
    found = [block for block in found if not is_stray(block[0])] or found
    found = found or [block for block in blocks if any(map(block[0].has_time, block[0].rows))]
    if not found:
        return [table for table, _ in blocks[-1:]]
    taken = {table.header.line for table, _ in found}
    lost = [
        table.header.line
        for table, _ in blocks
        if table.header.line not in taken
        and (table.header.line > min(taken) or sum(map(table.is_reading, table.rows)) > 1)
        and any(any(map(is_number, row.cells)) for row in table.rows)
    ]
    if lost:
        notes.append(f"Left out the rows under {sheet.place(lost)}, which lack times or values.")
    return [_without_summaries(_with_whole_header(*block), notes) for block in found]
