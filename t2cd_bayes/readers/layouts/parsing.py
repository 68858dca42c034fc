"""Reading a layout: a list with a well column, or plate grids."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, position
from t2cd_bayes.readers.cells.decoding import decode, file_bytes
from t2cd_bayes.readers.cells.delimited import split_text
from t2cd_bayes.readers.cells.lettered import Grid, find_grids
from t2cd_bayes.readers.cells.sheet import Row, Sheet, key, text
from t2cd_bayes.readers.cells.workbook import Workbook, is_workbook
from t2cd_bayes.readers.memory import frame_sheet
from t2cd_bayes.readers.tables.headings import OTHER_WELL_HEADINGS, find_column, well_namer

_UNTITLED = "condition"
_SHEET_NAMES = ("layout", "platelayout", "platemap", "map")


@dataclass(frozen=True)
class Layout:
    """The headings, and each row's well (as typed) and cells."""

    columns: list[str]
    rows: list[tuple[str, list[str]]]
    is_grid: bool = False


def _names_wells(row: Row) -> bool:
    return len(row.filled) > 1 and well_namer(row) is not None


def _list_header(rows: list[Row]) -> Row | None:
    """Of lines such as ``Wells, 96`` and the header itself, the header is the widest and last."""
    top = rows[:50]
    found = [row for row in top if _names_wells(row)]
    if found:
        return max(found, key=lambda row: (len(row.filled), not row.filled[1].isdecimal()))
    others = (
        r for r in top if len(r.filled) > 1 and find_column(r, OTHER_WELL_HEADINGS) is not None
    )
    return next(others, None)


def _from_list(sheet: Sheet, rows: list[Row], header: Row, notes: list[str]) -> Layout:
    body = [row for row in rows if row.line > header.line and row.cells != header.cells]
    if namer := well_namer(header):
        taken, wells = namer[0], [namer[1](row) for row in body]
    else:
        placed = (c for c in range(header.width) if body and position(body[0].at(c)))
        taken = [next(placed, find_column(header, OTHER_WELL_HEADINGS) or 0)]
        wells = [text(row.at(taken[0])) for row in body]
    if slipped := [row.line for row in body if row.width > len(header.cells)]:
        raise InputError(
            f"There are more cells than headings in {sheet.place(slipped)}. "
            "Put quotes around a cell that holds a comma."
        )
    columns = [c for c in range(len(header.cells)) if c not in taken and header.at(c) != ""]
    unheaded = [c for c in range(len(header.cells)) if header.at(c) == ""]
    if lost := [c + 1 for c in unheaded if any(row.at(c) != "" for row in body)]:
        notes.append(f"The layout's columns without a heading were left out: {listed(lost)}.")
    if nameless := [row.line for well, row in zip(wells, body, strict=True) if not well]:
        notes.append(f"The layout names no well in {sheet.place(nameless)}.")
    return Layout(
        [text(header.at(column)) for column in columns],
        [(w, [text(r.at(c)) for c in columns]) for w, r in zip(wells, body, strict=True) if w],
    )


def _grid_title(grid: Grid) -> str:
    corner = text(grid.header.at(min(grid.numbers) - 1))
    if key(corner) not in ("", "row", "rows", "well", "rowcol", "rowcolumn", "unnamed0"):
        return corner
    # A title in merged cells is there once for each.
    above = set(grid.above[-1].filled) if grid.above else set()
    return above.pop().rstrip(": ") if len(above) == 1 else ""


def _from_grids(grids: list[tuple[str, dict[str, str]]]) -> Layout:
    wells = sorted({well for _, cells in grids for well, cell in cells.items() if cell})
    rows = [(well, [cells.get(well, "") for _, cells in grids]) for well in wells]
    return Layout([title or _UNTITLED for title, _ in grids], rows, is_grid=True)


def _from_sheet(sheet: Sheet, notes: list[str]) -> Layout | None:
    rows = list(sheet.rows)
    header = _list_header(rows)
    # "Well, 1, 2, 3" may head a grid, so grids come first unless a list's header is above them.
    grids = list(find_grids(rows)) if not (header and _is_list(header, rows)) else []
    if grids:
        return _from_grids(
            [(_grid_title(g), {well: text(c) for well, c in g.cells.items()}) for g in grids]
        )
    if header:
        return _from_list(sheet, rows, header, notes)
    if (
        len(rows) == 8
        and rows[-1].line - rows[0].line == 7
        and {len(r.cells) for r in rows} == {12}
    ):
        cells = {
            f"{letter}{number:02d}": text(cell)
            for letter, row in zip("ABCDEFGH", rows, strict=True)
            for number, cell in enumerate(row.cells, 1)
        }
        return _from_grids([("", cells)])
    return None


def _is_list(header: Row, rows: list[Row]) -> bool:
    """Under a list's header there are wells, and not a grid's numbers or letters."""
    below = [row for row in rows if row.line > header.line][:3]
    return _names_wells(header) and any(position(cell) for row in below for cell in row.cells[:1])


def _from_workbook(book: Workbook, notes: list[str]) -> Layout | None:
    names = [name for name in book.names if key(name) in _SHEET_NAMES][:1] or book.names
    layouts = {name: _from_sheet(book.sheet(name, fill_merged=True), notes) for name in names}
    found = {name: layout for name, layout in layouts.items() if layout}
    if len(found) < 2:
        return next(iter(found.values()), None)
    if not all(layout.is_grid for layout in found.values()):
        raise InputError(
            f"Several sheets could be the layout ({listed(found)}). Name the right one 'Layout'."
        )
    return _from_grids(
        [
            (name if title == _UNTITLED else title, {well: row[i] for well, row in layout.rows})
            for name, layout in found.items()
            for i, title in enumerate(layout.columns)
        ]
    )


def read_layout(source: Path | pd.DataFrame, encoding: str | None, notes: list[str]) -> Layout:
    if isinstance(source, pd.DataFrame):
        labels = [str(label).strip() for label in source.index]
        lettered = all(len(label) == 1 and label.isalpha() for label in labels)
        has_wells = well_namer(Row(0, [str(name) for name in source.columns])) is not None
        by_index = not has_wells and not pd.api.types.is_integer_dtype(source.index)
        index_as = ("" if lettered else "well") if by_index else None
        layout = _from_sheet(frame_sheet(source, index_as), notes)
    elif is_workbook(content := file_bytes(source)):
        layout = _from_workbook(Workbook(content), notes)
    else:
        decoding: list[str] = []
        sheet = split_text(decode(content, encoding, decoding), notes, of_readings=False)
        notes.extend(f"The layout: {note}" for note in decoding)
        layout = _from_sheet(sheet, notes)
    if layout is None:
        raise InputError(
            "A layout is a table with a 'well' column and at least one other, or a grid with the "
            "numbers 1-12 above it and the letters A-H beside it. This is neither."
        )
    if not layout.rows:
        raise InputError("The layout lists no wells.")
    if layout.is_grid:
        notes.append(f"The layout is a grid, and gives the column {listed(layout.columns)}.")
    return layout
