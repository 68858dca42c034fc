"""What the ECIS software exports: modelled values, and data as CSV or as a workbook."""

import re
from dataclasses import dataclass, field, replace
from itertools import groupby

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.numerals import hertz, is_number
from t2cd_bayes.readers.cells.sheet import Row, Sheet, key, split_unit, text
from t2cd_bayes.readers.cells.workbook import Workbook
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.instruments.ecis import parameter, read_comments, section
from t2cd_bayes.readers.quantities import ECIS_UNITS, canonical, choose_frequency, choose_quantity
from t2cd_bayes.readers.run import NO_ROWS, Run, joined
from t2cd_bayes.readers.tables.body import Table, aligned, read_wells
from t2cd_bayes.readers.tables.stacked import read_tables

_TIME = re.compile(r"time(?:hrs?|h|hours)")
_SHEET = re.compile(r"([ZRC])[ _]+(.+hz)", re.IGNORECASE)
_NAMES_LABEL = re.compile(r"wells?(?:id|names?)?")


@dataclass(frozen=True)
class _Section:
    heading: Row
    frequency: float | None
    names: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


def _time_columns(row: Row) -> list[int]:
    return [i for i, c in enumerate(row.cells) if str(c)[:1] in "Tt" and _TIME.fullmatch(key(c))]


def _blocks(sheet: Sheet) -> tuple[list[_Section], list[Row]]:
    """Each heading line with its names and numbers; and the comments."""
    blocks: list[_Section] = []
    comments = []
    frequency, part, is_open = None, "", False
    for row in sheet.rows:
        if opened := section(row):
            part = opened
        elif part == "comments":
            comments.append(row)
        elif is_open and is_number(row.cells[0]) and blocks[-1].names:
            blocks[-1].rows.append(row)
        elif key(row.cells[0]).startswith("frequency"):
            labels = (re.sub(r"(?i)frequency\W*(hz\W*)?", "", cell) for cell in row.filled)
            # The parameters list all frequencies; a block names its own.
            found = list(filter(None, map(hertz, labels)))
            frequency, is_open = found[0] if len(found) == 1 else None, False
        elif _time_columns(row):
            blocks.append(_Section(row, frequency))
            is_open = True
        elif is_open:
            naming = not all(map(is_number, row.filled)) or all(map(str.isdecimal, row.filled))
            (blocks[-1].names if naming and not blocks[-1].names else blocks[-1].rows).append(row)
    return blocks, comments


def _well_names(block: _Section, columns: list[int], sheet: Sheet) -> list[str]:
    """The line of names gives each once, or once for each of the well's columns."""
    for row in block.names:
        cells = [cell for cell in row.filled if not _NAMES_LABEL.fullmatch(key(cell))]
        once = [name for name, _ in groupby(cells)]
        under = [text(row.at(column)) for column in columns]
        if len(once) == len(columns):
            return once
        if all(under) and row.width >= block.heading.width:
            return under
    raise InputError(
        f"The heading in {sheet.place([block.heading.line])} has {len(columns)} wells, but is "
        "not followed by a line that names as many."
    )


def _read_block(block: _Section, sheet: Sheet, options: Options, notes: list[str]) -> Run:
    times = _time_columns(block.heading)
    cells = enumerate(block.heading.cells)
    headings = {c: split_unit(text(cell)) for c, cell in cells if cell != "" and c not in times}
    if not (headings and block.rows):
        raise InputError(NO_ROWS)
    quantity = choose_quantity((canonical(name) for name, _ in headings.values()), options, notes)
    columns = [c for c, (name, _) in headings.items() if canonical(name) == quantity]
    table = aligned(Table(sheet, block.heading, block.rows, tuple(times)), notes)
    wells = dict(zip(columns, _well_names(block, columns, sheet), strict=True))
    series = read_wells(table, wells, options, notes)
    unit = headings[columns[0]][1] or ECIS_UNITS.get(quantity, "")
    return Run(series, "ECIS data export", quantity, unit, block.frequency)


def read_export(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    """A CSV export. The header's list of wells is often wrong, so only the columns count."""
    blocks, comments = _blocks(sheet)
    if not blocks:
        raise InputError(f"{NO_ROWS} The ECIS file has no heading line with 'Time (hrs)'.")
    modelled = parameter(sheet.head(), "FileType").upper() == "RBA"
    modelled |= any(key(cell).startswith("rb") for cell in blocks[0].heading.cells)
    if modelled:
        blocks = [replace(block, frequency=None) for block in blocks]
    if frequencies := [block.frequency for block in blocks if block.frequency]:
        if unnamed := [block.heading.line for block in blocks if not block.frequency]:
            notes.append(f"Left out the blocks with no frequency above {sheet.place(unnamed)}.")
        frequency = choose_frequency(frequencies, options, notes)
        blocks = [block for block in blocks if block.frequency == frequency]
    run = joined([_read_block(block, sheet, options, notes) for block in blocks])
    run = replace(run, marks=read_comments(comments, notes))
    return replace(run, format="ECIS modelled export") if modelled else run


def data_sheets(names: list[str]) -> dict[tuple[str, float], str]:
    """The sheets named like ``R 4000 Hz``, by quantity and frequency."""
    found = {name: match for name in names if (match := _SHEET.fullmatch(name.strip()))}
    return {(m[1].upper(), hz): name for name, m in found.items() if (hz := hertz(m[2]))}


def read_workbook(book: Workbook, names: list[str], options: Options, notes: list[str]) -> Run:
    sheets = data_sheets(names)
    quantity = choose_quantity((quantity for quantity, _ in sheets), options, notes)
    frequency = choose_frequency((f for q, f in sheets if q == quantity), options, notes)
    sheet = book.sheet(sheets[quantity, frequency])
    run = read_tables(sheet, replace(options, quantity=None), notes)
    comments = (book.sheet(name) for name in book.names if key(name) == "comments")
    marks = read_comments((row for sheet in comments for row in sheet.rows), notes)
    unit = run.unit or ECIS_UNITS[quantity]
    return Run(run.series, "ECIS workbook", quantity, unit, frequency, marks)
