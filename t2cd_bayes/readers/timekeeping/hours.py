"""Time columns: telling them by their headings, and turning them into hours."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.numerals import is_number, parse_numbers
from t2cd_bayes.readers.cells.sheet import Cell, key, quoted, text, words
from t2cd_bayes.readers.choices import TIME_UNITS, Options
from t2cd_bayes.readers.timekeeping.clocks import CLOCK, clock_hours, durations
from t2cd_bayes.readers.timekeeping.dates import date_hours, is_date

_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400}
_NAMES = {"time", "times", "timepoint", "timestamp", "datetime", "date", "elapsed", "clock"}
_NAMES |= {"duration", "runtime", "zeit", "uhrzeit", "datum", "temps", "tiempo", "tempo", "tijd"}
_NAMES |= {"时间", "時間"}
_SHORT_NAMES = {"t", "x"}
_CLOCK_FIELDS = {"hh", "mm", "ss", "hhmmss", "hms"}
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+) ?([a-zA-Z]+)")
_OTHER_UNIT = r"(?i)[(\[].*\w.*[)\]]|\bhh\b|week|month|year"
# No run is this many hours, minutes or days old at its first reading, but a serial date is.
_SERIAL_DATE = {None: 20_000, "d": 20_000, "s": 1e8, "ms": 1e11}
_ROUNDING = 0.051


@dataclass(frozen=True)
class TimeColumn:
    heading: str
    cells: Sequence[Cell]
    # The cells as floats, if they are plain numbers.
    numbers: np.ndarray | None = None


def names_time(cell: Cell) -> bool:
    """Is this a heading that only a time column would have?"""
    if not isinstance(cell, str) or len(cell) > 60 or not (parts := words(cell)):
        return False
    if parts[0] in _SHORT_NAMES and len(parts) > 1:
        return parts[-1] in TIME_UNITS and not any(part.isdigit() for part in parts)
    if parts[0] in TIME_UNITS and len(parts[0]) > 2 and parts[0] != "min":
        return not any(part.isdigit() for part in parts)
    glued = parts[0].startswith("time") and parts[0][4:] in TIME_UNITS
    return glued or parts[0] in _NAMES or (len(parts) > 1 and parts[1] == "time")


def may_name_time(cell: Cell) -> bool:
    """``t`` or ``h`` heads the times if nothing else does, and may be a well otherwise."""
    return isinstance(cell, str) and len(cell) < 9 and key(cell) in {*_SHORT_NAMES, "h", "min", "s"}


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
    found = _WITH_UNIT.fullmatch(cell)
    return "measure" if found and found[2].lower() in TIME_UNITS else ""


def column_kind(cells: Sequence[Cell]) -> str:
    kinds = Counter(filter(None, map(kind, cells[:20])))
    kinds.update(filter(None, map(kind, cells[20 :: len(cells) // 200 + 1])))
    return kinds.most_common(1)[0][0] if kinds else ""


def _stated_unit(heading: str) -> str | None:
    # xCELLigence means "one or more points" by this, and gives hours.
    parts = words(re.sub(r"(?i)point\(s\)", "", heading))
    if _CLOCK_FIELDS.intersection(parts):
        return "min" if parts[-2:] == ["mm", "ss"] and not {"h", "hh"} & {*parts} else None
    units = [TIME_UNITS.get(p) or TIME_UNITS.get(p.removeprefix("time")) for p in parts]
    units = [unit for unit, p in zip(units, parts, strict=True) if unit and p != "times"]
    # In "Time of day (h)" and "Time (h) since day 1" the brackets hold the unit.
    bracketed = [TIME_UNITS.get(key(part)) for part in re.findall(r"[(\[](.*?)[)\]]", heading)]
    return next((unit for unit in [*bracketed, *units] if unit in units), None)


def _in_hours(values: np.ndarray, unit: str) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values if unit == "h" else values * _SECONDS[unit] / 3600


def _number_hours(
    heading: str, values: np.ndarray, options: Options, notes: list[str]
) -> np.ndarray:
    stated = _stated_unit(heading)
    unit = stated or options.time_unit
    if options.time_unit not in (None, unit):
        notes.append(f"--time-unit was not used: the heading {quoted(heading)} gives the unit.")
    known = np.unique(values[np.isfinite(values)])
    if not known.size:
        return values
    serial = known[0] > _SERIAL_DATE.get(unit, np.inf)
    if unit is None and serial:
        raise InputError(
            f"The times start at {known[0]:.12g}, which looks like a date stored as a number. "
            "Give the unit with --time-unit: d for a spreadsheet's dates, s for Unix time."
        )
    if unit is None and re.search(_OTHER_UNIT, heading):
        raise InputError(
            f"The unit of the numbers under {quoted(heading)} is not clear. "
            "Give it with --time-unit s, min, h or d."
        )
    if unit is None and known.size > 1 and (known[-1] > 1000 or np.median(np.diff(known)) >= 5):
        notes.append(
            f"The times have no unit and were read as hours, up to {known[-1]:g}. "
            "If they are minutes or seconds, use --time-unit."
        )
    if serial:
        notes.append("The times are dates stored as numbers, so time is counted from the first.")
        return _in_hours(values - known[0], unit or "h")
    return _in_hours(values, unit or "h")


def _measure_hours(cells: list[str], options: Options, notes: list[str]) -> np.ndarray:
    found = [_WITH_UNIT.fullmatch(cell) for cell in cells]
    (values,) = parse_numbers([[m[1] if m else "" for m in found]], "", options.decimal, notes)
    units = [TIME_UNITS.get(match[2].lower(), "") if match else "" for match in found]
    hours = [_in_hours(v, unit) if unit else np.nan for v, unit in zip(values, units, strict=True)]
    return np.where([cell == "0" for cell in cells], 0.0, np.array(hours))


def _column_hours(
    column: TimeColumn, wells: Sequence[str] | None, options: Options, notes: list[str]
) -> np.ndarray:
    """Hours from a column that does not hold plain numbers."""
    cells = [text(cell) for cell in column.cells]
    match column_kind(column.cells):
        case "date":
            return date_hours(cells, options.date_order, notes)
        case "clock":
            unit = _stated_unit(column.heading) or options.time_unit
            return clock_hours(cells, wells, unit, notes)
        case "measure":
            return _measure_hours(cells, options, notes)
    return np.full(len(cells), np.nan)


def _refined(hours: np.ndarray, clock: TimeColumn) -> np.ndarray:
    """xCELLigence rounds its hours until they repeat, but gives the seconds beside them."""
    cells = [text(cell) for cell in clock.cells]
    if not any(cell.count(":") == 2 for cell in cells):
        return hours
    fine = durations(cells)
    gap = np.abs(fine - hours)
    if np.sum(gap <= _ROUNDING) < 0.9 * np.isfinite(hours).sum():
        return hours
    return np.where((gap <= _ROUNDING) | np.isnan(hours), fine, hours)


def _preference(column: TimeColumn) -> int:
    unit = _stated_unit(column.heading)
    if unit in ("h", "min", "s", "ms"):
        return 0 if unit == "h" else 1
    bare = {"time", "elapsed", "t"}.intersection(words(column.heading))
    return 2 if bare and not key(column.heading).startswith("timepoint") else 3


def _hours(
    columns: Sequence[TimeColumn],
    wells: Sequence[str] | None,
    options: Options,
    notes: list[str],
) -> np.ndarray:
    kinds = [column_kind(column.cells) for column in columns]
    first = {name: columns[kinds.index(name)] for name in kinds}
    counted = [column for column in columns if column.numbers is not None]
    # Beside a real clock, a bare "Time point" or "Day" only numbers the readings.
    if {"clock", "date"} & first.keys():
        counted = [column for column in counted if _preference(column) < 3]
    best = min(counted, key=_preference, default=None)
    if best is not None and best.numbers is not None:
        if len(counted) > 1:
            notes.append(
                f"Time was taken from the column {quoted(best.heading)}; "
                "--time-column names another."
            )
        hours = _number_hours(best.heading, best.numbers, options, notes)
        return _refined(hours, first["clock"]) if "clock" in first else hours

    if "date" in first and "clock" in first:
        days = [re.sub(r"T00:00:00$", "", text(cell)) for cell in first["date"].cells]
        if not any(":" in day for day in days):
            joined = [f"{d} {text(c)}" for d, c in zip(days, first["clock"].cells, strict=True)]
            return date_hours([j if ":" in j else "" for j in joined], options.date_order, notes)
    chosen = first.get("measure") or first.get("date") or first.get("clock") or columns[0]
    return _column_hours(chosen, wells, options, notes)


def hours_of(
    columns: Sequence[TimeColumn], wells: Sequence[str] | None, options: Options, notes: list[str]
) -> np.ndarray:
    """One time for each row, from the columns that tell it; NaN where a row has none.

    ``wells`` names each row's well in a long table.
    """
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
    return _hours(columns, wells, options, notes)
