"""ECIS ``.abp`` files: resistance and reactance, one line for each well in each sweep."""

import re

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.numerals import hertz
from t2cd_bayes.readers.cells.sheet import Row, Sheet, key, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.instruments.ecis import parameter, read_comments, section
from t2cd_bayes.readers.quantities import ECIS_UNITS, choose_frequency, choose_quantity
from t2cd_bayes.readers.run import NO_ROWS, Run
from t2cd_bayes.readers.tables.body import Table, read_columns

_READING = re.compile(r"T\d+W(\d{1,6}) *= *(.*)", re.IGNORECASE)


def _heading(sheet: Sheet) -> Row | None:
    rows = sheet.head(300)
    return next((r for r in rows if (key(r.at(0)), key(r.at(1))) == ("index", "time")), None)


def is_raw(sheet: Sheet) -> bool:
    return bool(_heading(sheet)) or any(_READING.fullmatch(text(r.at(0))) for r in sheet.head(300))


def _well_name(number: int, station: str) -> str:
    """A 96-well station counts down its columns, a 16-well one along its two arrays."""
    if station == "96" and 1 <= number <= 96:
        column, row = divmod(number - 1, 8)
    elif station == "16" and 1 <= number <= 16:
        row, column = divmod(number - 1, 8)
    else:
        return f"W{number}"
    return f"{'ABCDEFGH'[row]}{column + 1:02d}"


def _columns(heading: Row) -> dict[float, dict[str, int]]:
    """Where R and X are at each frequency. A data row has index and time in one cell."""
    columns: dict[float, dict[str, int]] = {}
    for column, cell in enumerate(heading.cells[2:], 1):
        part = text(cell)[:1].upper()
        if part in ("R", "X") and (frequency := hertz(text(cell)[1:])):
            columns.setdefault(frequency, {})[part] = column
    return {frequency: parts for frequency, parts in columns.items() if len(parts) == 2}


def _derive(quantity: str, parts: list[np.ndarray], frequency: float) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):
        if quantity == "C":
            return 1e9 / (2 * np.pi * frequency * np.abs(parts[0]))
        return np.hypot(*parts) if quantity == "Z" else parts[0]


def read_raw(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    heading = _heading(sheet)
    if heading is None or not (columns := _columns(heading)):
        raise InputError("The ECIS file lacks its heading line, 'Index, Time, R 250, X 250, ...'.")
    quantity = choose_quantity(ECIS_UNITS, options, notes)
    frequency = choose_frequency(columns, options, notes)
    wanted = [columns[frequency][part] for part in {"Z": "RX", "C": "X"}.get(quantity, quantity)]

    width = heading.width - 1
    rows, numbers, broken, comments = [], [], [], []
    part = ""
    for row in sheet.rows:
        found = _READING.fullmatch(str(row.cells[0]))
        if found and row.width <= width <= len(row.cells):
            numbers.append(int(found[1]))
            rows.append(Row(row.line, [found[2], *(row.cells[column] for column in wanted)]))
        elif opened := section(row):
            part = opened
        elif row.line > heading.line and key(row.at(0)) == "index" and row.cells != heading.cells:
            raise InputError(
                f"There is another heading in {sheet.place([row.line])}. Save each run on its own."
            )
        elif found or (part == "data" and not text(row.cells[0]).startswith("<")):
            broken.append(row.line)
        else:
            comments.append(row)
    if broken:
        problem = f"The cells in {sheet.place(broken)} do not match the heading"
        if len(broken) > len(rows):
            raise InputError(f"{problem}. Use the file as the instrument wrote it.")
        notes.append(f"{problem}, and were left out.")
    if not rows:
        raise InputError(NO_ROWS)
    limits.check(len(set(numbers)), limits.WELLS, "wells")

    table = Table(sheet, Row(heading.line, ["Time (h)"]), rows)
    taken = [(column, (0,)) for column in range(1, len(wanted) + 1)]
    pairs = read_columns(table, taken, options, notes)
    hours, values = pairs[0][0], _derive(quantity, [value for _, value in pairs], frequency)

    station = parameter(sheet.head(), "WellNum")
    groups = pd.Series(numbers).groupby(numbers).indices
    series = {_well_name(int(n), station): (hours[at], values[at]) for n, at in groups.items()}
    if any(name.startswith("W") for name in series):
        notes.append(
            f"With WellNum '{station}' the places of some wells are not known, so they keep the "
            "instrument's numbers, as in W1."
        )
    marks = read_comments(comments, notes)
    return Run(series, "ECIS .abp", quantity, ECIS_UNITS[quantity], frequency, marks)
