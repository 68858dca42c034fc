"""All the tables in a sheet: parts of one run are joined, and different quantities never."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, position_in
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.sheet import Cell, Row, Sheet, quoted
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import choose_quantity, find_quantity, names_read
from t2cd_bayes.readers.run import NO_ROWS, Run, joined, overlap
from t2cd_bayes.readers.tables.across import check_direction, find_across
from t2cd_bayes.readers.tables.body import Table, aligned, named_columns, trial_hours
from t2cd_bayes.readers.tables.headers import find_headed, is_stray, split_at_breaks
from t2cd_bayes.readers.tables.headings import extra_kind
from t2cd_bayes.readers.tables.labels import one_quantity, wells_of_rows
from t2cd_bayes.readers.tables.long import read_long
from t2cd_bayes.readers.tables.stated import with_stated_units
from t2cd_bayes.readers.tables.wide import read_wide
from t2cd_bayes.readers.timekeeping.hours import kind


class _Block(NamedTuple):
    title: str
    run: Run
    notes: list[str]
    # Why the table itself has no such quantity as was asked for.
    miss: InputError | None


def _no_header(sheet: Sheet, options: Options) -> InputError:
    widest = max(sheet.head(20), key=lambda row: len(row.filled), default=None)
    if widest is None:
        return InputError(NO_ROWS)
    seen = f"{sheet.place([widest.line])} has {listed(map(quoted, widest.filled), 5)}"
    if options.time_column is not None:
        return InputError(f"There is no heading for --time-column {options.time_column}: {seen}.")
    if options.shape == "across":
        return InputError(f"Found no row of times with rows of wells below it: {seen}.")
    return InputError(
        f"Found no header with a time column and another beside it: {seen}. A table needs "
        "'time' and one column a well, or 'well', 'time' and 'value'. Name a time column that "
        "is headed otherwise with --time-column; if the times run across, use --shape across."
    )


def find_tables(sheet: Sheet, options: Options, notes: list[str]) -> list[Table]:
    """The tables with time down; or, if none of those holds readings, those with time across."""
    if options.shape == "across":
        return find_across(sheet, options, notes)
    of_sheet: list[str] = []
    tables = find_headed(sheet, options, of_sheet)
    readings = not all(map(is_stray, tables))
    if not (readings or options.shape) and (across := find_across(sheet, options, notes)):
        notes.append("The times run across the table, and the wells down.")
        return across
    notes.extend(of_sheet)
    return tables


def read_table(table: Table, options: Options, notes: list[str]) -> Run:
    """One table, long or wide."""
    naming, wells = wells_of_rows(table, options, notes) or ([], None)
    table, wells, taken, chosen = one_quantity(table, naming, wells, options, notes)
    if chosen.quantity:
        options = replace(options, quantity=None)
    if wells is None:
        run = read_wide(table, taken, options, notes)
    else:
        run = read_long(table, taken, wells, options, notes)
    return replace(run, quantity=chosen.quantity or run.quantity, frequency=chosen.frequency)


def _parts(tables: list[Table], options: Options, notes: list[str]) -> list[Table]:
    """The tables cut at their breaks. Pages become one table, since dates count from its first."""
    parts: list[Table] = []
    for table in tables:
        if not table.rows:
            raise InputError(NO_ROWS)
        if options.shape is None and not table.sheet.turned:
            check_direction(table)
        for part in [table] if table.sheet.turned else split_at_breaks(table, notes):
            part = part if table.sheet.turned else aligned(part, notes)
            if parts and _is_next_page(parts[-1], part, options):
                part = replace(parts[-1], rows=[*parts.pop().rows, *part.rows])
            parts.append(part)
    return parts


def _is_next_page(before: Table, table: Table, options: Options) -> bool:
    if before.header.cells != table.header.cells or table.title not in ("", before.title):
        return False
    rows = [*filter(before.is_reading, before.rows[-9:]), *filter(table.is_reading, table.rows[:9])]
    hours = trial_hours(replace(table, rows=rows), options).tolist()
    steps = [later - hour for hour, later in pairwise(hours)]
    # A clock that starts again looks like a long wait past midnight.
    dated = any(kind(row.at(column)) != "clock" for row in rows[:1] for column in table.times)
    return bool(steps) and min(steps) >= 0 and (dated or max(steps) <= 3 * median(steps))


def _by_quantity(blocks: list[_Block]) -> dict[str, list[_Block]]:
    """The blocks under the name of what they hold; under ``""`` if they are all one run."""
    reads = {block.title for block in blocks if names_read(block.title)}
    runs = [block.run for block in blocks]
    if len(reads) < 2 and not any(overlap(a, b) for i, a in enumerate(runs) for b in runs[:i]):
        return {reads.pop() if reads and not runs[0].quantity else "": blocks}
    groups: dict[str, list[_Block]] = {}
    name = ""
    for number, block in enumerate(blocks, 1):
        # A block without a title continues the titled one above it, if it can.
        name = block.title or block.run.quantity or ("" if name.startswith("block ") else name)
        if not name or any(overlap(block.run, other.run) for other in groups.get(name, [])):
            name = f"block {number}"
        groups.setdefault(name, []).append(block)
    return groups


def _read_block(table: Table, options: Options) -> _Block:
    """``--quantity`` may name something in the table, or else the table among others."""
    errors: list[InputError] = []
    for quantity in dict.fromkeys([options.quantity, None]):
        try:
            run = read_table(table, replace(options, quantity=quantity), notes := list[str]())
            return _Block(table.title, run, notes, next(iter(errors), None))
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _without_extras(blocks: list[_Block], kept: list[str], notes: list[str]) -> list[_Block]:
    """As with columns, a table of means or temperatures is none of wells, unless all are."""
    wells = {well for block in blocks for well in block.run.series}
    extras = {well for well in wells - {*kept} if not position_in(well) and extra_kind(well)}
    genuine = [block for block in blocks if not extras.issuperset(block.run.series)] or blocks
    if lost := sorted(wells - {well for block in genuine for well in block.run.series}):
        notes.append(f"Left out the tables of {listed(map(quoted, lost))}. --keep takes them.")
    return genuine


def _count_wells(sheet: Sheet, options: Options) -> None:
    """Refuse a long table of too many wells before its rows are held in memory."""
    top = sheet.head(2000)
    tables = find_headed(replace(sheet, rows=top), options, []) if len(top) == 2000 else []
    with_wells = (wells_of_rows(table, options, []) for table in tables[:1] if table.rows)
    for columns, _ in filter(None, with_wells):
        seen: Counter[tuple[Cell, ...]] = Counter()
        wells = 0
        for row in sheet.rows:
            seen[name := tuple(map(row.at, columns))] += 1
            # A title or a footer comes only once.
            wells += seen[name] == 3 and "" not in name and tables[0].has_time(row)
            limits.check(wells, limits.WELLS, "wells or more")


def read_tables(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    _count_wells(sheet, options)
    tables = with_stated_units(sheet, find_tables(sheet, options, notes), notes)
    if not (tables := _parts(tables, options, notes)):
        raise _no_header(sheet, options)
    headings = Table(sheet, Row(0, [cell for table in tables for cell in table.header.cells]), [])
    kept = [headings.heading(c) for c in named_columns(headings, options.keep or [], "--keep")]
    blocks = [_read_block(table, replace(options, keep=kept)) for table in tables]
    groups = _by_quantity(_without_extras(blocks, kept, notes))
    if miss := next((block.miss for block in groups.get("", []) if block.miss), None):
        raise miss
    if not (any(block.miss for block in blocks) or find_quantity(options.quantity, groups)):
        options = replace(options, quantity=None) if blocks[0].run.quantity else options
    name = "" if "" in groups else choose_quantity(groups, options, notes)
    if others := [quoted(other) for other in groups if other != name]:
        notes.append(f"Left out the other tables: {listed(others, 40)}.")
    if len(groups[name]) > 1:
        notes.append(f"{len(groups[name])} tables, one below the other, were joined.")
    notes.extend(note for block in groups[name] for note in block.notes)
    run = joined([block.run for block in groups[name]])
    return replace(run, quantity=run.quantity or name)
