"""cellZscope's exports: a wide table for each fitted parameter, or a spectrum for each reading."""

import re
from dataclasses import replace

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.numerals import is_number
from t2cd_bayes.readers.cells.sheet import Row, Sheet, key, split_unit, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import choose_quantity
from t2cd_bayes.readers.run import NO_ROWS, Run
from t2cd_bayes.readers.tables.body import Table, aligned
from t2cd_bayes.readers.tables.stacked import read_table, read_tables

_TITLE = re.compile(r"parameter *: *(.+)", re.IGNORECASE)
_WELL = re.compile(r"well *: *(.+?)(?: +-(?: .*)?)?", re.IGNORECASE)
_SPECTRUM = re.compile(r"spectrum *:.*?measured at +(.+)", re.IGNORECASE)


def _parameter(row: Row) -> tuple[str, str] | None:
    """The name and unit in ``Parameter : TER(Ω·cm²)``."""
    first = next(cell for cell in row.cells if cell != "")
    if text(first)[:9].lower() != "parameter":
        return None
    found = _TITLE.fullmatch(text(first)) or _TITLE.fullmatch(" ".join(row.filled))
    return split_unit(found[1]) if found else None


def is_cellzscope(sheet: Sheet) -> bool:
    return any(map(_parameter, sheet.head(10)))


def read_cellzscope(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    blocks: dict[str, list[Row]] = {}
    units: dict[str, str] = {}
    rows: list[Row] = []
    for row in sheet.rows:
        if parameter := _parameter(row):
            # Above each title is the path of the experiment.
            if rows and re.search(r"[\\/]|\.czs", rows[-1].filled[0], re.IGNORECASE):
                rows.pop()
            rows = blocks.setdefault(parameter[0], [])
            units[parameter[0]] = parameter[1]
        else:
            rows.append(row)
    name = choose_quantity(blocks, options, notes)
    run = read_tables(replace(sheet, rows=blocks[name]), replace(options, quantity=None), notes)
    return replace(run, format="cellZscope export", quantity=name, unit=units[name])


def has_spectra(sheet: Sheet) -> bool:
    return any(_SPECTRUM.fullmatch(" ".join(row.filled)) for row in sheet.head(30))


def read_spectra(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    """Each spectrum has its well and its date above it; together they make a long table."""
    header: Row | None = None
    rows, lost = [], []
    well = moment = ""
    for row in sheet.rows:
        line = " ".join(row.filled)
        if is_number(row.filled[0]) and header and well and moment:
            rows.append(Row(row.line, [well, moment, *row.cells]))
        elif found := _WELL.fullmatch(line):
            well, moment = found[1], ""
        elif found := _SPECTRUM.fullmatch(line):
            moment = found[1]
        elif key(line).startswith("freq"):
            header = header or Row(row.line, ["well", "date", *row.cells])
            if header.filled[2:] != row.filled:
                raise InputError(f"The spectrum under {sheet.place([row.line])} has other columns.")
        elif header:
            # What follows a line that is not understood may be of any well and time.
            lost.append(row.line)
            moment = moment if any(map(is_number, row.cells)) else ""
    if not (header and rows):
        raise InputError(NO_ROWS)
    if lost:
        notes.append(f"Left out {sheet.place(lost)}: not in a spectrum with a well and a date.")
    run = read_table(aligned(Table(sheet, header, rows, (1,)), notes), options, notes)
    return replace(run, format="cellZscope spectra")
