"""Turning time columns into hours."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers.cells.numerals import is_number, parse_numbers
from t2cd_bayes.readers.cells.sheet import Cell, key, quoted, text, words
from t2cd_bayes.readers.choices import TIME_UNITS, Options
from t2cd_bayes.readers.timekeeping.clocks import CLOCK, Wells, clock_hours, durations
from t2cd_bayes.readers.timekeeping.dates import date_hours, is_date
from t2cd_bayes.readers.timekeeping.units import clock_unit, may_state_unit, stated_units

_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400}
_AMOUNT = re.compile(r"([-+]?[\d.,]+(?:e[-+]\d+)?) ?([a-z]+) ?")
_MEASURE = re.compile(rf"(?:t ?=? ?)?(?:{_AMOUNT.pattern}){{1,4}}")
# No run is this old at its first reading, but a date that is stored as a number is.
_SERIAL_DATES = {"d": (2e4, 1e7), "s": (1e8, 1e11), "ms": (1e11, 1e14)}
_UNIX_MILLISECONDS = (1e12, 2e12)
_ROUNDING = 0.051


@dataclass(frozen=True)
class TimeColumn:
    heading: str
    cells: Sequence[Cell]
    # The cells as floats, if they are plain numbers.
    numbers: np.ndarray | None
    wells: Wells


def _amounts(cell: str) -> list[tuple[str, str]]:
    """The numbers and units in ``90 min``, ``1 h 30 min`` or ``Day 3``."""
    cell = re.sub(r"^(day|hour) ?(-?[\d.,]+)$", r"\2 \1", re.sub("[−–]", "-", cell.lower()))
    found = _AMOUNT.findall(cell) if len(cell) < 40 and _MEASURE.fullmatch(cell) else []
    known = all(unit in TIME_UNITS for _, unit in found)
    return [(number, TIME_UNITS[unit]) for number, unit in found] if known else []


def kind(cell: Cell) -> str:
    """``number``, ``clock``, ``date``, ``measure`` (as in ``15 min``), or ``""`` for no time."""
    if not isinstance(cell, str) or cell.replace(".", "", 1).isdecimal():
        return "number"
    if CLOCK.fullmatch(cell):
        return "clock"
    if is_date(cell):
        return "date"
    if is_number(cell):
        return "number"
    return "measure" if _amounts(cell) else ""


def column_kind(cells: Sequence[Cell]) -> str:
    kinds = Counter(filter(None, map(kind, cells[:20])))
    kinds.update(filter(None, map(kind, cells[20 :: len(cells) // 200 + 1])))
    return kinds.most_common(1)[0][0] if kinds else ""


def _stated_unit(heading: str) -> str | None:
    return units.pop() if len(units := stated_units(heading)) == 1 else None


def _in_hours(values: np.ndarray, unit: str) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values if unit == "h" else values * _SECONDS[unit] / 3600


def _serial_hours(values: np.ndarray, unit: str | None, notes: list[str]) -> np.ndarray:
    """Hours from numbers so large that they can only be dates."""
    first = float(np.nanmin(values))
    if unit is None and _UNIX_MILLISECONDS[0] < first < _UNIX_MILLISECONDS[1]:
        notes.append("The times have no unit and were read as Unix time in milliseconds.")
        unit = "ms"
    fitting = [name for name, (low, high) in _SERIAL_DATES.items() if low < first <= high]
    if unit is None or unit not in fitting:
        advice = {"d": "a spreadsheet's dates", "s": "Unix time", "ms": "Unix milliseconds"}
        options = [f"--time-unit {name} for {advice[name]}" for name in fitting]
        raise InputError(
            f"The times start at {first:.15g}, which looks like a date stored as a number. "
            + (f"Give the unit: {options[0]}." if options else "Save them as dates or hours.")
        )
    notes.append("The times are dates stored as numbers, so time is counted from the first.")
    return _in_hours(values - first, unit)


def _number_hours(
    values: np.ndarray, heading: str, options: Options, notes: list[str]
) -> np.ndarray:
    unit = _stated_unit(heading) or options.time_unit
    if options.time_unit not in (None, unit):
        notes.append(f"--time-unit was not used: the heading {quoted(heading)} gives the unit.")
    if not np.isfinite(values).any():
        return values
    if np.nanmin(values) > _SERIAL_DATES.get(unit or "d", (np.inf,))[0]:
        return _serial_hours(values, unit, notes)
    if unit is None:
        if may_state_unit(heading):
            raise InputError(
                f"The unit of the numbers under {quoted(heading)} is not clear. "
                "Give it with --time-unit s, min, h or d."
            )
        notes.append("The times have no unit and were read as hours. If wrong, use --time-unit.")
    return _in_hours(values, unit or "h")


def _measure_hours(cells: list[str], options: Options, notes: list[str]) -> np.ndarray:
    parts = [(row, *amount) for row, cell in enumerate(cells) for amount in _amounts(cell)]
    (values,) = parse_numbers([[number for _, number, _ in parts]], "", options.decimal, notes)
    hours = np.where([cell == "0" for cell in cells], 0.0, np.nan)
    hours[[row for row, _, _ in parts]] = 0
    for (row, _, unit), value in zip(parts, values, strict=True):
        # The minus in "-1 h 30 min" is that of both.
        hours[row] += _in_hours(-abs(value) if re.match("[t= ]*[-−–]", cells[row]) else value, unit)
    return hours


def _column_hours(column: TimeColumn, options: Options, notes: list[str]) -> np.ndarray:
    if column.numbers is not None:
        return _number_hours(column.numbers, column.heading, options, notes)
    cells = [text(cell) for cell in column.cells]
    match column_kind(column.cells):
        case "date":
            return date_hours(cells, column.wells, options.date_order, notes)
        case "clock":
            stated = _stated_unit(column.heading)
            # A heading such as "Days" does not make days of the first field of 12:30:00.
            unit = clock_unit(column.heading) or ("h" if stated == "d" else stated)
            return clock_hours(cells, column.wells, unit or options.time_unit, notes)
        case "measure":
            return _measure_hours(cells, options, notes)
    return np.full(len(cells), np.nan)


def _refined(hours: np.ndarray, clock: TimeColumn) -> np.ndarray | None:
    """xCELLigence rounds its hours until they repeat, but gives the seconds beside them."""
    cells = [text(cell) for cell in clock.cells]
    if not any(cell.count(":") == 2 for cell in cells):
        return None
    fine = durations(cells)
    gap = np.abs(fine - hours)
    if np.sum(gap <= _ROUNDING) < 0.9 * np.isfinite(hours).sum():
        return None
    return np.where((gap <= _ROUNDING) | np.isnan(hours), fine, hours)


def _preference(column: TimeColumn) -> int:
    unit = _stated_unit(column.heading)
    if unit in ("h", "min", "s", "ms"):
        return 0 if unit == "h" else 1
    bare = {"time", "elapsed", "t"}.intersection(words(column.heading))
    return 2 if bare and not key(column.heading).startswith("timepoint") else 3


def _hours(columns: Sequence[TimeColumn], options: Options, notes: list[str]) -> np.ndarray:
    # A time of treatment is the same in all rows of a well, and so is no clock.
    names = columns[0].wells or [""] * len(columns[0].cells)
    moving = [c for c in columns if len({*zip(names, c.cells, strict=True)}) > len({*names})]
    first = {column_kind(column.cells): column for column in reversed(moving or columns)}
    counted = [column for column in moving or columns if column.numbers is not None]
    # Beside a real clock, a bare "Time point" or "Day" only numbers the readings.
    if {"clock", "date"} & first.keys():
        counted = [column for column in counted if _preference(column) < 3]
    dates = [column for column in (*moving, *columns) if column_kind(column.cells) == "date"]
    if not counted and dates and "clock" in first:
        days = [re.sub(r"T00:00:00$", "", text(cell)) for cell in dates[0].cells]
        if not any(":" in day for day in days):
            joined = [f"{d} {text(c)}" for d, c in zip(days, first["clock"].cells, strict=True)]
            moments = [moment if ":" in moment else "" for moment in joined]
            return date_hours(moments, dates[0].wells, options.date_order, notes)

    written = first.get("measure") or first.get("date") or first.get("clock") or columns[0]
    best = min(counted, key=_preference, default=written)
    hours = _column_hours(best, options, notes)
    unused = [column for column in columns if column is not best]
    if counted and "clock" in first and (fine := _refined(hours, first["clock"])) is not None:
        hours, unused = fine, [column for column in unused if column is not first["clock"]]
    if unused:
        notes.append(
            f"Time was taken from the column {quoted(best.heading)}, and not from "
            f"{listed(quoted(column.heading) for column in unused)}; --time-column names another."
        )
    return hours


def hours_of(columns: Sequence[TimeColumn], options: Options, notes: list[str]) -> np.ndarray:
    """One time for each row, from the columns that tell it; NaN where a row has none."""
    if len(columns) == 1:
        return _column_hours(columns[0], options, notes)
    if len(columns) == 2:
        for day, other in columns, columns[::-1]:
            if day.numbers is None or key(day.heading) != "day" or np.any(day.numbers % 1 > 0):
                continue
            within = durations([text(cell) for cell in other.cells])
            if other.numbers is not None and _stated_unit(other.heading) == "h":
                within = other.numbers
            # Hours that stay under 24 while the days go by are hours of the day.
            if np.isfinite(within + day.numbers).any() and np.nanmax(within) < 24:
                notes.append("Time is counted from the start of the first day.")
                return 24 * (day.numbers - np.nanmin(day.numbers)) + within
    return _hours(columns, options, notes)
