"""The rows under a heading, as hours and values. Whatever is left out is remarked on."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import find_names, listed, normalise_well
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.numerals import is_missing, is_number, is_over, parse_numbers
from t2cd_bayes.readers.cells.sheet import Cell, Row, Sheet, key, quoted, split_unit, text, words
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.run import NO_ROWS, ON_PLATE, WellReadings
from t2cd_bayes.readers.timekeeping.hours import TimeColumn, column_kind, hours_of, kind


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row
    rows: Sequence[Row]
    times: tuple[int, ...] = ()
    title: str = ""

    def heading(self, column: int) -> str:
        return text(self.header.at(column))

    def column(self, column: int) -> list[Cell]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def has_time(self, row: Row) -> bool:
        return any(kind(row.at(column)) for column in self.times)

    def is_reading(self, row: Row) -> bool:
        values = (cell for column, cell in enumerate(row.cells) if column not in self.times)
        return self.has_time(row) and any(map(is_number, values))

    def with_headings(self, headings: Mapping[int, str]) -> "Table":
        width = max(len(self.header.cells), max(headings, default=0) + 1)
        cells = [headings.get(column, self.header.at(column)) for column in range(width)]
        return replace(self, header=Row(self.header.line, cells))

    def is_filled(self, column: int) -> bool:
        return any(row.at(column) != "" for row in self.rows)

    def holds_numbers(self, column: int) -> bool:
        sample = self.rows[:: len(self.rows) // 200 + 1]
        cells = [cell for row in sample if not is_missing(cell := row.at(column))]
        cells = cells or [cell for cell in self.column(column) if not is_missing(cell)]
        return bool(cells) and 2 * sum(is_number(c) or is_over(c) for c in cells) >= len(cells)


def aligned(table: Table, notes: list[str]) -> Table:
    """The table without lines whose cells have slipped, as an unquoted comma makes them do."""
    if not table.sheet.delimiter:
        return table
    width, cells = table.header.width, len(table.header.cells)
    slipped, short, kept = [], [], []
    for row in table.rows:
        if len(row.cells) > cells and row.width > width:
            # A remark typed beside a complete row moves nothing.
            last = row.at(width - 1)
            if any(map(is_number, row.cells[width:])) or not (is_number(last) or is_missing(last)):
                slipped.append(row.line)
                continue
        elif len(row.cells) < width and any(map(is_number, row.cells)):
            # Spaces leave no trace of an empty cell, so it could have been any.
            if table.sheet.delimiter == " ":
                slipped.append(row.line)
                continue
            short.append(row.line)
        kept.append(row)
    if slipped:
        problem = f"The cells in {table.sheet.place(slipped)} do not match the {width} headings"
        if len(slipped) > len(kept):
            raise InputError(
                f"{problem}. Give every column a heading; if the numbers have commas, save the "
                "file with semicolons or tabs."
            )
        notes.append(f"{problem}, and were left out.")
    if short:
        notes.append(
            f"There are fewer cells than headings in {table.sheet.place(short)}; "
            "the last columns were taken to be the missing ones."
        )
    return replace(table, rows=kept)


def _check_times(
    table: Table, column: int, hours: np.ndarray, has_value: np.ndarray, notes: list[str]
) -> None:
    timed = np.flatnonzero(np.isfinite(hours)).tolist()
    amid = np.flatnonzero(~np.isfinite(hours) & ~has_value).tolist() if timed else []
    rows = [table.rows[i] for i in amid if timed[0] < i < timed[-1]]
    # It may be a note, or the header of another table that is now read as part of this one.
    worded = (r for r in rows if not (any(map(is_number, r.cells)) and is_missing(r.at(column))))
    if lines := [row.line for row in worded if not all(map(is_missing, row.cells))]:
        notes.append(f"Skipped the text in {table.sheet.place(lines)}; check the rows below it.")
    lost = [table.rows[i] for i in np.flatnonzero(~np.isfinite(hours) & has_value).tolist()]
    if not lost:
        return
    cell = lost[0].at(column)
    problem = f"There is no readable time in {table.sheet.place([row.line for row in lost])}"
    problem += f" ({quoted(cell)})" if cell != "" else ""
    if len(lost) > np.isfinite(hours).sum():
        raise InputError(
            f"{problem}. Times may be numbers, clock times or dates; see also --time-column, "
            "--decimal and --date-order."
        )
    notes.append(f"{problem}; the readings there were left out.")


def _check_values(
    table: Table, bad: list[tuple[Row, int]], good: int, options: Options, notes: list[str]
) -> None:
    if not bad:
        return
    row, column = min(bad, key=lambda found: found[0].line)
    example = f"{quoted(row.at(column))} in {table.sheet.place([row.line])}"
    if not good:
        hint = f" with the decimal mark '{options.decimal}'" if options.decimal else ""
        raise InputError(f"The readings are not numbers{hint}: for instance {example}.")
    more = f", and {len(bad) - 1:,} more such cells" * (len(bad) > 1)
    notes.append(f"Left out {example}, which is no finite number{more}.")


def read_columns(
    table: Table,
    columns: Sequence[tuple[int, tuple[int, ...]]],
    options: Options,
    notes: list[str],
    wells: Sequence[str] | None = None,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Hours and values for every row, for each (value column, its time columns)."""
    if not table.rows:
        raise InputError(NO_ROWS)
    clocks = list(dict.fromkeys(times for _, times in columns))
    cells = {column: table.column(column) for times in clocks for column in times}
    numeric = [column for column in cells if column_kind(cells[column]) == "number"]
    for column, _ in columns:
        cells[column] = table.column(column)
        numeric.append(column)
    typed = [cells[column] for column in numeric]
    # One call, because the times often show which decimal mark the values have.
    parsed = parse_numbers(typed, table.sheet.delimiter, options.decimal, notes)
    numbers = dict(zip(numeric, parsed, strict=True))

    hours = {}
    for times in clocks:
        # In "Time ctrl", the word after the time is its well, and no unit.
        served = [c for c, its_times in columns if its_times == times]
        well = re.escape(table.heading(served[0]))
        headings = {c: re.sub(rf"[ _.]{well}$", "", table.heading(c)) for c in times}
        timing = [TimeColumn(headings[c], cells[c], numbers.get(c), wells) for c in times]
        hours[times] = hours_of(timing, options, notes)
        has_value = np.any([np.isfinite(numbers[c]) for c in served], axis=0)
        _check_times(table, times[0], hours[times], has_value, notes)

    bad, good = [], 0
    over: dict[str, float] = {}
    for column, times in columns:
        timed = np.isfinite(hours[times])
        good += int(np.sum(timed & np.isfinite(numbers[column])))
        unread = np.flatnonzero(timed & np.isnan(numbers[column])).tolist()
        for i in sorted(unread, key=hours[times].__getitem__):
            if is_over(cells[column][i]):
                well = wells[i] if wells else normalise_well(table.heading(column))
                over.setdefault(well.replace(ON_PLATE, ":"), hours[times][i])
            elif not is_missing(cells[column][i]):
                bad.append((table.rows[i], column))
    if over:
        since = listed((f"{well} from {hour:.4g} h" for well, hour in over.items()), 96)
        notes.append(f"Readings over the reader's range were left out: {since}.")
    _check_values(table, bad, good, options, notes)
    return [(hours[times], numbers[column]) for column, times in columns]


def trial_hours(table: Table, options: Options, wells: Sequence[str] | None = None) -> np.ndarray:
    """Each row's hours, to tell a table's form by; NaN if they cannot be read. Nothing is said."""
    try:
        columns = []
        for column in table.times:
            cells, numbers = table.column(column), None
            if column_kind(cells) == "number":
                (numbers,) = parse_numbers([cells], table.sheet.delimiter, options.decimal, [])
            columns.append(TimeColumn(table.heading(column), cells, numbers, wells))
        return hours_of(columns, options, [])
    except InputError:
        return np.full(len(table.rows), np.nan)


def clocks_of(table: Table, columns: Sequence[int]) -> list[tuple[int, ...]]:
    """Each column's time columns: the table's, or the nearest where blocks have their own."""
    # As in "Time A1" or "GFP time".
    names = {c: frozenset(words(split_unit(table.heading(c))[0])) for c in (*table.times, *columns)}
    named = {names[column] - {"time", "t"}: column for column in table.times}
    if all(names[column] and names[column] in named for column in columns):
        return [(named[names[column]],) for column in columns]
    groups: list[tuple[int, ...]] = []
    for column in table.times:
        groups.append((*groups.pop(), column) if column - 1 in table.times else (column,))
    # Clocks are headed alike, but for their units and numbers: time, time.1, Time (min).
    if len({word for group in groups for word in words(table.heading(group[0]))[:1]} - {"t"}) > 1:
        return [table.times] * len(columns)
    if table.times[0] < min(columns):
        return [[group for group in groups if group[0] < column][-1] for column in columns]
    return [next((g for g in groups if g[0] > column), groups[-1]) for column in columns]


def named_columns(table: Table, typed: str | Sequence[str], option: str) -> list[int]:
    """The columns that an option names by their headings."""
    headings = [table.heading(column) for column in range(table.header.width)]
    found = find_names(typed, filter(None, headings), (str, key))
    if unknown := [name for name, heading in found.items() if heading is None]:
        raise InputError(
            f"There is no column {quoted(unknown[0])} for {option}. "
            f"The headings are {listed(map(quoted, filter(None, headings)))}."
        )
    return [i for name in found.values() for i, heading in enumerate(headings) if heading == name]


def distinct_wells(names: Iterable[str]) -> list[str]:
    wells = [normalise_well(name) for name in names]
    if twice := [well for well, count in Counter(wells).items() if count > 1]:
        raise InputError(f"More than one column is named {listed(twice)}. Name each well once.")
    return wells


def read_wells(
    table: Table, wells: dict[int, str], options: Options, notes: list[str]
) -> WellReadings:
    """The series of a table with one column a well. ``wells`` names those to take."""
    limits.check_plate(len(wells), len(table.rows))
    columns = list(zip(wells, clocks_of(table, list(wells)), strict=True))
    pairs = read_columns(table, columns, options, notes)
    return dict(zip(distinct_wells(wells.values()), pairs, strict=True))
