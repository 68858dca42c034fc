"""A unit of time that is stated away from the time's heading."""

from dataclasses import replace

from t2cd_bayes.readers.cells.sheet import Row, Sheet, key, quoted, text
from t2cd_bayes.readers.choices import TIME_UNITS
from t2cd_bayes.readers.tables.body import Table
from t2cd_bayes.readers.timekeeping.hours import column_kind
from t2cd_bayes.readers.timekeeping.units import clock_unit, lone_unit, stated_units, titled_unit


def _with_unit(table: Table, columns: list[int], units: list[str]) -> Table:
    brackets = "".join(f" ({unit})" for unit in units)
    return table.with_headings({column: table.heading(column) + brackets for column in columns})


def _bare(table: Table) -> list[int]:
    """The time columns whose headings give no unit."""
    return [c for c in table.times if not (stated_units(h := table.heading(c)) or clock_unit(h))]


def _from_column(table: Table, notes: list[str]) -> Table:
    """A column such as ``time_unit``, which may change from row to row."""
    counted = [column for column in table.times if column_kind(table.column(column)) == "number"]
    for column in range(table.header.width if counted else 0):
        heading = key(table.heading(column))
        if column in table.times or not (heading.endswith(("unit", "units", "einheit", "oftime"))):
            continue
        time = min(counted, key=lambda c: (c > column, abs(c - column)))
        units = [lone_unit(cell) or text(cell) for cell in table.column(column)]
        distinct = {u for u, r in zip(units, table.rows, strict=True) if u and table.has_time(r)}
        # A plain "unit" may be that of the values.
        plain = heading.rstrip("s") in ("unit", "tunit", "xunit") and time in _bare(table)
        of_time = "time" in heading or "zeit" in heading or (plain and distinct <= {*TIME_UNITS})
        if not (distinct and of_time):
            continue
        notes.append(f"The unit of time is from the column {quoted(table.heading(column))}.")
        rows = [Row(r.line, [*r.cells[:column], "", *r.cells[column + 1 :]]) for r in table.rows]
        for row, unit in zip(rows, units, strict=True):
            if len(distinct) > 1 and row.at(time) != "":
                row.cells[time] = f"{text(row.at(time))} {unit}"
        table = _with_unit(table, [time], [*distinct]) if len(distinct) == 1 else table
        return replace(table.with_headings({column: ""}), rows=rows)
    return table


def _is_prose(row: Row) -> bool:
    line = " ".join(cell for cell in row.cells if isinstance(cell, str)).lower()
    return ("time" in line or "unit" in line) and len(row.filled) < 5


def with_stated_units(sheet: Sheet, tables: list[Table], notes: list[str]) -> list[Table]:
    """Each table with its unit in the time's heading.

    It may stand in a column, in one of the lines of text around the tables, or in the heading
    of the table before.
    """
    headers = {table.header.line for table in tables}
    lines = (row for row in sheet.rows if row.line not in headers and _is_prose(row))
    stated = {row.line: unit for row in lines if (unit := titled_unit(" ".join(row.filled)))}
    done: list[Table] = []
    for table in tables:
        table = _from_column(table, notes)
        bare = _bare(table)
        start = done[-1].header.line if done else -1
        above = [line for line in stated if start < line < table.header.line]
        places = above or [line for line in stated if len(tables) == 1 or not done]
        units = list(dict.fromkeys(stated[line] for line in places))
        if bare and not units and done and len(bare) == len(table.times) == len(done[-1].times):
            places, units = [start], sorted(stated_units(done[-1].heading(done[-1].times[0])))
        if bare and units:
            notes.append(f"The unit of time, {' or '.join(units)}, is from {sheet.place(places)}.")
            table = _with_unit(table, bare, units)
        done.append(table)
    return done
