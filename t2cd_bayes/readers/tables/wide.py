"""Tables with one column a well: plain ones, and those of xCELLigence and ECIS workbooks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, position
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.numerals import is_missing
from t2cd_bayes.readers.cells.sheet import key, quoted
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import canonical, choose_quantity, is_quantity, split_unit
from t2cd_bayes.readers.run import Run
from t2cd_bayes.readers.tables.body import Table, WellColumn, read_wells
from t2cd_bayes.readers.timekeeping.hours import names_time

_BOOKKEEPING = re.compile(
    r"|index|idx|id|row|no|nr|sweep|cycle|reading|unnamed\d+|notes?|comments?|remarks?|marks?"
    r"|temp|temperature|co2|humidity|freq|frequency|mean|average|avg|median|sd|stdev|std|sem|total"
)
_UNIT = re.compile(r"[kmµμn]?(?:ohms?|ω|f)(?:cm2)?|au")


class _Heading(NamedTuple):
    well: str
    quantity: str = ""
    unit: str = ""


def _parse(heading: str) -> _Heading:
    """``Y (A1)``, ``Well A1``, ``A1 R`` and ``A1 (ohm)`` are all well A1."""
    name, bracketed = split_unit(heading)
    if name.upper() == "Y" and position(bracketed):
        return _Heading(bracketed, "Cell Index")
    unit = bracketed if _UNIT.fullmatch(key(bracketed)) else ""
    if bracketed and not unit:
        return _Heading(heading)
    found = re.fullmatch(r"(?:well[ _]?)?([a-p] ?\d{1,3})(?:[ _]+(.+))?", name, re.IGNORECASE)
    if found and position(found[1]) and (not found[2] or is_quantity(found[2])):
        return _Heading(found[1], canonical(found[2] or ""), unit)
    return _Heading(name, "", unit)


def clocks_of(table: Table, times: Sequence[int], columns: Sequence[int]) -> list[tuple[int, ...]]:
    """Each column's time columns: the table's, or its own where every well has one."""
    # pandas numbers repeated headings: time, time.1, time.2.
    apart = [column for column in times if column - 1 not in times]
    headings = [re.sub(r"[._ ]?\d+$", "", table.heading(column)).casefold() for column in apart]
    if len(apart) < 2 or (len(set(headings)) > 1 and len(apart) < len(columns)):
        return [tuple(times)] * len(columns)
    time_first = times[0] < min(columns)
    clocks = []
    for column in columns:
        before = [start for start in apart if start < column]
        start = before[-1] if time_first else apart[min(len(before), len(apart) - 1)]
        end = next(stop for stop in range(start, times[-1] + 2) if stop not in times)
        clocks.append(tuple(range(start, end)))
    return clocks


def _well_columns(table: Table, times: Sequence[int], notes: list[str]) -> list[int]:
    width = max([table.header.width, *(row.width for row in table.rows[:200])])
    limits.check(width - len(times), limits.WELLS, "wells")
    wells, bookkeeping, others = [], [], []
    for column in (column for column in range(width) if column not in times):
        heading = table.heading(column)
        if position(_parse(heading).well):
            wells.append(column)
        elif not heading or names_time(heading):
            others.append(column)
        elif _BOOKKEEPING.fullmatch(key(split_unit(heading)[0])):
            bookkeeping.append(column)
        elif table.holds_numbers(column) or all(map(is_missing, table.column(column))):
            wells.append(column)
        else:
            others.append(column)
    # A table of nothing but means is still a table of series.
    wells = wells or [column for column in bookkeeping if table.holds_numbers(column)]
    left_out = [
        quoted(table.heading(column)) if table.heading(column) else f"{column + 1} (no heading)"
        for column in sorted({*bookkeeping, *others} - {*wells})
        if any(row.at(column) != "" for row in table.rows)
    ]
    if not wells:
        which = f"; there is only {listed(left_out)}" if left_out else ""
        raise InputError(f"No column beside the times has a heading and holds numbers{which}.")
    if left_out:
        notes.append(f"Columns that were not taken for wells: {listed(left_out)}.")
    return wells


def read_wide(table: Table, times: Sequence[int], options: Options, notes: list[str]) -> Run:
    columns = _well_columns(table, times, notes)
    headings = [_parse(table.heading(column)) for column in columns]
    stated = [heading.quantity for heading in headings if heading.quantity]
    quantity = choose_quantity(stated, options, notes) if stated else ""
    wells, units = [], set()
    clocks = clocks_of(table, times, columns)
    for column, heading, clock in zip(columns, headings, clocks, strict=True):
        if heading.quantity in ("", quantity):
            wells.append(WellColumn(heading.well, column, clock))
            units.add(heading.unit)
    return Run(
        read_wells(table, wells, options, notes),
        "xCELLigence table" if quantity == "Cell Index" else "wide table",
        quantity,
        units.pop() if len(units) == 1 else "",
    )
