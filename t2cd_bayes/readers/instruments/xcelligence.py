"""The ``Cell Index`` sheet of an xCELLigence workbook: one plate grid for each reading.

The instrument's text export is a wide table, and is read as one.
"""

import re

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.lettered import find_grids
from t2cd_bayes.readers.cells.sheet import Row, Sheet
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import choose_quantity
from t2cd_bayes.readers.run import NO_ROWS, Run
from t2cd_bayes.readers.tables.body import Table, read_wells

_TITLE = re.compile(r"((?:\w+ )?cell index) +at *:? *(.*)", re.IGNORECASE)


def _title(rows: list[Row]) -> re.Match[str] | None:
    titles = (_TITLE.fullmatch(" ".join(row.filled)) for row in reversed(rows))
    return next(filter(None, titles), None)


def has_grids(sheet: Sheet) -> bool:
    return _title(sheet.head(30)) is not None


def read_grids(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    grids = [(_title(grid.above), grid) for grid in find_grids(sheet.rows)]
    timed = [(title, grid) for title, grid in grids if title]
    if not timed:
        raise InputError(NO_ROWS)
    if untimed := [grid.header.line for title, grid in grids if not title]:
        notes.append(f"Left out the grids that have no time above them: {sheet.place(untimed)}.")
    quantity = choose_quantity((title[1].title() for title, _ in timed), options, notes)
    timed = [(title, grid) for title, grid in timed if title[1].title() == quantity]

    names = sorted({well for _, grid in timed for well in grid.lines[0]})
    limits.check_plate(len(names), len(timed))
    if partial := [grid.header.line for _, grid in timed if len(grid.lines[0]) < len(names)]:
        notes.append(f"Some wells are missing from the grids under {sheet.place(partial)}.")
    rows = [Row(g.header.line, [t[2], *(g.lines[0].get(w, "") for w in names)]) for t, g in timed]
    table = Table(sheet, Row(0, ["Time (h)", *names]), rows, (0,))
    series = read_wells(table, dict(enumerate(names, 1)), options, notes)
    return Run(series, "xCELLigence workbook", quantity)
