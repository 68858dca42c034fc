"""Finding the tables in a sheet, among titles, units rows and footers."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import position
from t2cd_bayes.readers.cells.numerals import is_number
from t2cd_bayes.readers.cells.sheet import Cell, Row, Sheet, key, quoted, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.run import PLAIN_TABLE
from t2cd_bayes.readers.tables.body import Table
from t2cd_bayes.readers.tables.headings import extra_kind, is_unit, well_namer
from t2cd_bayes.readers.timekeeping.hours import kind
from t2cd_bayes.readers.timekeeping.units import lone_unit, may_name_time, names_time, stated_units

_RAW = re.compile(r"[Rr]aw(?: [Dd]ata)?")
_ROWS = frozenset("ABCDEFGH")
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
    # Beside other rows of a plate, H is one too.
    lettered = sum(cell in _ROWS for cell in cells) > 1 or "row" in key(header.at(0))
    short = [i for i, c in enumerate(cells) if may_name_time(c) and not (lettered and c == "H")]
    if sure and not all(key(cells[i]).startswith("date") for i in sure):
        # Between positions, t heads the next block's times.
        later = [i for i in short if cells[i] == "t" and position(header.at(i - 1))]
        return sorted(sure + [i for i in later if position(header.at(i + 1))])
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


def _is_units_row(row: Row, table: Table) -> bool:
    """``hours, ohm, ohm`` under a header, which would pass for a header itself."""
    header, times = table.header, table.times
    return (
        any(_unit_in(row.at(column), header) for column in times)
        and row.width <= header.width
        and not any(map(position, row.cells))
        and not any(kind(cell) in ("date", "clock") for cell in header.cells)
        and any(not key(header.at(column)).startswith("date") for column in times)
    )


def extended(row: Row, columns: Sequence[int], below: Sequence[str]) -> dict[int, str]:
    """The heading over each column. One for several stands over their first or their middle."""
    labels = [(i, text(row.at(c))) for i, c in enumerate(columns) if row.at(c) != ""]
    again = next((cell for cell, count in Counter(below).items() if cell and count > 1), None)
    size = len(columns) // max(len(labels), 1)
    for starts in (
        [i for i, cell in enumerate(below) if cell == again],
        [i for i, _ in labels] if labels and labels[0][0] == 0 else [],
        range(0, len(columns), size or 1) if len(labels) > 1 or not again else [],
    ):
        blocks = list(pairwise([*starts, len(columns)]))
        if len(blocks) == len(labels):
            pairs = list(zip(blocks, labels, strict=True))
            if all(start <= at < end for (start, end), (at, _) in pairs):
                return {c: label for (start, end), (_, label) in pairs for c in columns[start:end]}
    first = labels[0][0] if len(labels) > 1 else 0
    if first and (again in below[:first] or not below):
        raise InputError(f"Which columns does {quoted(labels[0][1])} head? {PLAIN_TABLE}")
    return {c: label for at, label in labels for c in columns[at:]}


def _merged(table: Table, second: Row) -> Table:
    """Another header row may hold the unit of time, the wells, or what tells columns apart."""
    header, width = table.header, max(table.header.width, second.width)
    others = [column for column in range(width) if column not in table.times]
    below = second.line > header.line
    # Beside "ohm, ohm", an unknown word under the time is its unit.
    of_units = below and len({second.at(column) for column in others} - {""}) < 2
    headings = {
        column: f"{table.heading(column)} ({unit})"
        for column, cell in zip(table.times, map(second.at, table.times), strict=True)
        if (unit := _unit_in(cell, header) if below else lone_unit(cell))
        or (of_units and (unit := key(cell)).isalpha() and not names_time(cell))
    }
    upper, lower = (header, second) if below else (second, header)
    filled = [column for column in others if lower.at(column) != ""]
    places = [[p for c in others if (p := position(row.at(c)))] for row in (second, header)]
    repeated = len(set(places[0])) < len(places[0])
    if len(places[0]) > len(places[1]) and not (repeated or len(places[0]) * 2 <= len(filled)):
        whole = all(position(second.at(c)) for c in filled if table.holds_numbers(c))
        if below or whole or len(set(header.filled)) < len(header.filled):
            headings |= {c: text(second.at(c)) for c in others if position(second.at(c))}
        return table.with_headings(headings)
    if not below and len({*map(table.heading, filled)}) == len(filled):
        return table.with_headings(headings)
    # A title may stand over its block's time column.
    columns = sorted({*filled, *(() if below else table.times)})
    groups = extended(upper, columns, [text(lower.at(column)) for column in columns])
    pairs = {column: (groups.get(column, ""), text(lower.at(column))) for column in filled}
    has_raw = len(table.times) > 1 and any(map(_RAW.fullmatch, groups.values()))
    occurrences = Counter(pair[not below] for pair in pairs.values())
    if len(set(pairs.values())) > len({*map(table.heading, filled)} - {""}):
        for column, pair in pairs.items():
            parts = [p for p in dict.fromkeys(pair) if not (names_time(p) or is_unit(p))]
            # What stands beside the raw data, with times of its own, was made from them.
            parts += ["(derived)"] * (has_raw and not _RAW.fullmatch(pair[0]))
            parts = [part for part in parts if part and not _RAW.fullmatch(part)]
            repeated = occurrences[pair[not below]] > 1
            if repeated or not (below or position(pair[1]) or extra_kind(pair[1])):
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
        if table and (table.has_time(row) or (not rows and _is_units_row(row, table))):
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
    few_headed = len(unheaded) > max(1, len(numbers) - 3)
    overhang = 2 * len(unheaded) >= len(numbers) and (lead > 0 or few_headed)
    return (overhang or few) and not any(map(position, table.header.cells))


def _with_whole_header(table: Table, above: list[Row]) -> Table:
    """The table with the rows of text around its header merged into it."""
    start = next(i for i, row in enumerate(table.rows) if table.has_time(row))
    numeric = [row for row in table.rows[:start] if any(map(is_number, row.cells))]
    # Lines headed "Well", or "Row" and "Column", may stand anywhere above it.
    turned = [Row(0, [row.at(column) for row in above]) for column in range(table.header.width)]
    placed = [Row(0, ["", *map(namer[1], turned[1:])])] if (namer := well_namer(turned[0])) else []
    for row in [*(row for row in table.rows[:start] if row not in numeric), *placed, *above[-1:]]:
        table = _merged(table, row)
    return replace(table, rows=[*numeric, *table.rows[start:]])


def split_at_breaks(table: Table, notes: list[str]) -> Iterator[Table]:
    """The table, cut where a row without a time has a label above each number of the next."""
    rows, clock, start = table.rows, table.times, 0
    for at, (before, row, below) in enumerate(zip(rows, rows[1:], rows[2:], strict=False), 1):
        if table.has_time(row) or not table.is_reading(below):
            continue
        labels = [row.at(c) for c, x in enumerate(below.cells) if c not in clock and is_number(x)]
        bare, apart = not any(map(row.at, clock)), before.line + 1 < row.line
        again = apart and below.at(clock[0]) == next(filter(table.is_reading, rows)).at(clock[0])
        if len({*labels} - {""}) < len(labels) or (any(map(is_number, labels)) and not again):
            continue
        if bare and (again or all(position(c) or c in table.header.cells for c in labels)):
            yield replace(table, rows=rows[start:at])
            times = {column: table.heading(column) for column in table.times}
            table, start = replace(table, header=row, title="").with_headings(times), at + 1
        elif (bare and apart) or all(map(position, labels)):
            raise InputError(f"{quoted(labels[0])} may be a note or a heading. {PLAIN_TABLE}")
        elif apart and len(labels) > 1:
            notes.append(f"Left out the table under {table.sheet.place([row.line])}: no times.")
            rows = rows[:at]
            break
    yield replace(table, rows=rows[start:])


def find_headed(sheet: Sheet, options: Options, notes: list[str]) -> list[Table]:
    """The tables that hold readings under a time heading; or else the likeliest header."""
    blocks = list(_candidates(sheet, options))
    found = [block for block in blocks if any(map(block[0].is_reading, block[0].rows))]
    found = [block for block in found if not is_stray(block[0])] or found
    found = found or [block for block in blocks if any(map(block[0].has_time, block[0].rows))]
    if not found:
        return [table for table, _ in blocks[-1:]]
    taken = {table.header.line for table, _ in found}
    others = [t for t, _ in blocks if t.header.line not in taken]
    others = [t for t in others if t.header.line > min(taken) or sum(map(t.is_reading, t.rows)) > 1]
    lost = [t.header.line for t in others if any(any(map(is_number, r.cells)) for r in t.rows)]
    if lost:
        notes.append(f"Left out the rows under {sheet.place(lost)}, which lack times or values.")
    return [_without_summaries(_with_whole_header(*block), notes) for block in found]
