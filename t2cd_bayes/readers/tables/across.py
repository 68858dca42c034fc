"""Tables with one row a well and the times across, turned into wide ones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, position
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.numerals import is_missing, is_number
from t2cd_bayes.readers.cells.sheet import Cell, Row, Sheet, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.tables.body import Table, aligned, named_columns
from t2cd_bayes.readers.tables.headers import time_columns, title_of
from t2cd_bayes.readers.tables.headings import extra_kind, naming_column, well_namer
from t2cd_bayes.readers.timekeeping.hours import column_kind, kind
from t2cd_bayes.readers.timekeeping.units import may_name_time, may_state_unit, stated_units


def _rising(cells: Sequence[Cell]) -> np.ndarray | None:
    """The numbers that the cells start with, if there are several and they go up."""
    found = [re.match(r"-?\d+(?:[.,]\d+)?", text(cell)) for cell in cells if cell != ""]
    numbers = np.array([float(m[0].replace(",", ".")) if m else np.nan for m in found])
    return numbers if len(numbers) > 1 and np.all(np.diff(numbers) > 0) else None


def check_direction(table: Table) -> None:
    """``Time, 0, 24, 48`` above rows 1, 2, 3 may head the times or the wells."""
    headings = [c for i, c in enumerate(table.header.cells) if i not in table.times and c != ""]
    timed = len(headings) > 1 and column_kind(headings) == "measure"
    if (above := _rising(headings)) is None and not timed:
        return
    labels = [text(cell).removesuffix(".0") for cell in table.column(table.times[0]) if kind(cell)]
    down = sorted(int(label) for label in labels if label.isdecimal())
    if not down or len(down) < len(labels) or down[0] == 0:
        return
    if above is not None and not timed:
        sweeps = len(above) > 2 and np.ptp(np.diff(above)) < 0.05 * above[1]
        timed = above[0] == 0 and (sweeps or len(above) > len(down))
        if np.array_equal(above, np.arange(1, len(above) + 1)):
            return
    if timed or (len(down) > 1 and down == list(range(1, len(down) + 1))):
        raise InputError(
            f"The numbers in {table.sheet.place([table.header.line])} "
            f"({listed(table.header.filled, 4)}) may be the names of wells, or times. Say which "
            "with --shape wide or --shape across."
        )


def _time_row(row: Row, options: Options, bare: bool) -> tuple[int, str] | None:
    """The column where the row's times start, and their heading. ``bare`` numbers may do too."""
    label = next(iter(time_columns(row, options)[-1:]), None)
    after = -1 if label is None else label
    start = next((i for i, c in enumerate(row.cells) if i > after and kind(c)), None)
    cells = [cell for cell in row.cells[start:] if cell != ""]
    if start is None or any(map(position, row.cells)):
        return None
    if label is not None:
        form, heading = column_kind(cells), text(row.at(label))
        # H is a plate's row, and S or "Clock KO" a sample, wherever another row has the times.
        worded = form == "number" and may_state_unit(heading) and not stated_units(heading)
        doubtful = (may_name_time(heading) or worded) and heading != options.time_column
        if doubtful and (not bare or heading == "H" or _rising(cells) is None):
            return None
    else:
        form, corner = column_kind(cells[:20]), Row(row.line, row.cells[:start])
        units = stated_units(" ".join(corner.filled))
        heading = "Time" + "".join(f" ({unit})" for unit in units)
        if form == "number":
            numbers = _rising(list(filter(kind, cells))) if bare and start else None
            of_wells = well_namer(corner) or naming_column(corner) is not None
            likely = numbers is not None and 0 in numbers and (of_wells or not corner.filled)
            if not (likely or (numbers is not None and options.shape == "across")):
                return None
    # A zero needs no unit.
    count = sum(kind(cell) == form or text(cell) == "0" for cell in cells)
    return (start, heading) if count > max(1, len(cells) / 2) else None


def _names(table: Table, start: int, above: Row | None, options: Options) -> list[str]:
    """Each row's well: its position if that is enough, or else all of its labels."""
    width = max([table.header.width, *(row.width for row in table.rows)])
    later = (c for c in range(start, width) if not kind(table.header.at(c)))
    placed = (c for c in later if not start or any(map(position, table.column(c))))
    columns = [*range(start), *placed]
    headings = (table.header.at(c) or (above.at(c) if above else "") for c in range(width))
    corner = Row(0, [heading if c in columns else "" for c, heading in enumerate(headings)])
    if options.well_column is not None:
        columns = named_columns(replace(table, header=corner), options.well_column, "--well-column")
    labels = [[text(row.at(c)) for c in columns] for row in table.rows]
    # A label that is typed once stands for the replicates below it.
    for before, of_series in pairwise(labels):
        blank = next((i for i, cell in enumerate(of_series) if cell), 0)
        of_series[:blank] = [] if any(map(position, before + of_series)) else before[:blank]
    labels = [[cell for cell in of_series if cell] for of_series in labels]
    places = [next(filter(position, cells), "") for cells in labels]
    if options.well_column is None and (namer := well_namer(corner)):
        places = [namer[1](row) for row in table.rows]
    if len({*places} - {""}) == sum(map(bool, places)):
        return [place or " ".join(cells) for place, cells in zip(places, labels, strict=True)]
    return [" ".join(sorted(cells, key=lambda cell: not position(cell))) for cells in labels]


def _bands(header: Row, rows: list[Row], start: int) -> Iterator[tuple[list[Row], list[Row]]]:
    """The lines of text, and the rows of numbers that follow them."""
    lines: list[Row] = []
    wells: list[Row] = []
    for row in rows:
        count = sum(map(is_number, row.cells[start:]))
        follows = (wells or [header])[-1].line + 1 == row.line
        placed = any(map(position, row.cells[:start])) or (count and position(row.filled[-1]))
        if placed or 2 * count > header.width - start or (follows and count):
            wells.append(row)
        elif wells:
            yield lines, wells
            lines, wells = [row], []
        else:
            lines.append(row)
    yield lines, wells


def find_across(sheet: Sheet, options: Options, notes: list[str]) -> list[Table]:
    """A wide table for each band of wells below a row of times."""
    rows = list(sheet.rows)
    found = {i: t for i, row in enumerate(rows) if (t := _time_row(row, options, False))}
    if not found:
        first = next((row for row in rows if _time_row(row, options, True)), None)
        alike = [i for i, row in enumerate(rows) if first and row.cells[0] == first.cells[0]]
        found = {i: t for i in alike if (t := _time_row(rows[i], options, True))}
    tables: list[Table] = []
    clocks: list[int] = []
    lead = rows[: min(found, default=0)]
    for at, end in zip(found, [*list(found)[1:], len(rows)], strict=False):
        clocks = [*clocks, at] if at - 1 in clocks else [at]
        header, start = rows[at], found[at][0]
        bands = list(_bands(header, rows[at + 1 : end], start))
        for number, (lines, wells) in enumerate(bands):
            table = Table(sheet, header, wells)
            names = _names(table, start, rows[at - 1] if at else None, options)
            if not any(name and (position(name) or not extra_kind(name)) for name in names):
                continue
            if number and not all(is_missing(c) or is_number(c) for c in lines[-1].cells[start:]):
                notes.append(f"Left out the table under {sheet.place([lines[-1].line])}.")
                continue
            limits.check_plate(len(wells), header.width)
            kept = {row.line for row in aligned(table, notes).rows}
            names = [name for name, row in zip(names, wells, strict=True) if row.line in kept]
            series = [*(rows[i] for i in clocks), *(row for row in wells if row.line in kept)]
            turned = [Row(c + 1, [row.at(c) for row in series]) for c in range(start, header.width)]
            title = title_of(lines if number else [r for r in lead if len(r.filled) < 4])
            heading = Row(header.line, [*(found[i][1] for i in clocks), *names])
            filled = [row for row in turned if row.width]
            upright = Sheet(turned, sheet.delimiter, True)
            tables.append(Table(upright, heading, filled, tuple(range(len(clocks))), title))
        if end > at + 1:
            lines, wells = bands[-1]
            lead = lines if len(bands) > 1 else []
            lost = (row for lines, _ in bands for row in lines)
            if lines_lost := [r.line for r in lost if sum(map(is_number, r.cells[start:])) > 1]:
                notes.append(f"Left out {sheet.place(lines_lost)}, where most numbers are missing.")
    return tables
