"""Reading a layout: a list with a well column, or plate grids."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, position
from t2cd_bayes.readers.cells.decoding import decode, file_bytes
from t2cd_bayes.readers.cells.delimited import split_text
from t2cd_bayes.readers.cells.lettered import Grid, find_grids
from t2cd_bayes.readers.cells.sheet import Row, Sheet, key, quoted, text
from t2cd_bayes.readers.cells.workbook import Workbook, is_workbook
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.in_memory import frame_sheet
from t2cd_bayes.readers.layouts.columns import heads_units, split_amount
from t2cd_bayes.readers.layouts.pairing import Layout, name_plates
from t2cd_bayes.readers.tables.headings import naming_column, well_namer

_UNTITLED = "condition"
_BARE_PLATE = [(row, 12) for row in range(8)]
_SHEET_NAME = re.compile(r"(?:plate)?(?:layout|map)\d*")


def _list_header(rows: list[Row]) -> Row | None:
    """Of lines such as ``Wells, 96`` and the header itself, the header is the widest and last."""
    top = [row for row in rows[:50] if len(row.filled) > 1]
    if found := [row for row in top if well_namer(row)]:
        return max(found, key=lambda row: (len(row.filled), not row.filled[1].isdecimal()))
    return next((row for row in top if naming_column(row) is not None), None)


def _add_line(headings: list[str], cells: dict[tuple[int, int], str], line: list[str]) -> None:
    """A well's next compound joins the name of the first, and its dose gets other columns."""
    number = max(n for n, _ in cells) + 1
    for i, cell in enumerate(line):
        if cell and (split_amount(cell) or heads_units(headings[i])):
            cells[number, i] = cell
        elif cell not in ("", cells[0, i]):
            cells[0, i] = f"{cells[0, i]} + {cell}".removeprefix(" + ")


def _from_list(name: str, sheet: Sheet, rows: list[Row], header: Row, notes: list[str]) -> Layout:
    body = [row for row in rows if row.line > header.line and row.cells != header.cells]
    placed = (c for c in range(header.width) if body and position(body[0].at(c)))
    other = next(placed, naming_column(header) or 0)
    taken, name_of = well_namer(header) or ([other], lambda row: text(row.at(other)))
    if slipped := [row.line for row in body if row.width > len(header.cells)]:
        place = sheet.place(slipped)
        raise InputError(f"There are more cells than headings in {place}. Quote any with a comma.")
    columns = [c for c in range(len(header.cells)) if c not in taken and header.at(c) != ""]
    unheaded = [c for c in range(len(header.cells)) if header.at(c) == ""]
    if lost := [c + 1 for c in unheaded if any(row.at(c) != "" for row in body)]:
        notes.append(f"The layout's columns without a heading were left out: {listed(lost)}.")
    headings = [text(header.at(column)) for column in columns]
    wells: list[tuple[str, dict[tuple[int, int], str]]] = []
    nameless, continued, last = [row.line for row in rows if row.line < header.line], [], None
    for row in body:
        line = [text(row.at(column)) for column in columns]
        # One cell below the table is a note, and a lone label has lost its well.
        whole = len(columns) > 1 and (len(row.filled) > 1 or row is not body[-1])
        if (well := name_of(row)) and key(well) != "total":
            wells.append((well, {(0, i): cell for i, cell in enumerate(line)}))
        elif last == row.line - 1 and whole and not any(map(row.at, taken)):
            _add_line(headings, wells[-1][1], line)
            continued.append(row.line)
        else:
            nameless.append(row.line)
            continue
        last = row.line
    if nameless:
        notes.append(f"The layout names no well in {sheet.place(nameless)}.")
    if continued:
        notes.append(f"The layout says more about the well above in {sheet.place(continued)}.")
    keys = sorted({place for _, cells in wells for place in cells})
    lines = [[cells.get(place, "") for place in keys] for _, cells in wells]
    table = pd.DataFrame(lines, [well for well, _ in wells], [headings[i] for _, i in keys], object)
    return Layout(name, table, sheet.delimiter)


def _titles(grid: Grid) -> list[str]:
    """What stands above a grid, and in its corner."""
    corner = text(grid.header.at(min(grid.numbers) - 1))
    blank = key(corner) in ("", "row", "rows", "well", "rowcol", "rowcolumn", "unnamed0")
    # A title in merged cells is there once for each.
    above = set(grid.above[-1].filled) if grid.above else set()
    return [title.rstrip(": ") for title in above if len(above) == 1] + [corner] * (not blank)


def _from_grids(
    name: str, sheet: Sheet, grids: list[Grid], experiments: Sequence[str], notes: list[str]
) -> list[Layout]:
    """Each grid gives a column for each line of its cells. Its title may be its plate's instead."""
    titles = [_titles(grid) for grid in grids]
    used = {*"ABCDEFGHIJKLMNOP", *(title.upper() for of_grid in titles for title in of_grid)}
    of_plates = name_plates([of_grid[0] if of_grid else "" for of_grid in titles], experiments)
    plates: dict[str, list[pd.Series]] = {}
    for grid, of_grid in zip(grids, titles, strict=True):
        columns = plates.setdefault(of_grid.pop(0) if of_plates and of_grid else name, [])
        for line in grid.lines:
            cells = {well: text(cell) for well, cell in line.items() if cell != ""}
            columns += [pd.Series(cells, name=of_grid[-1] if of_grid else _UNTITLED, dtype=object)]
            used |= {*cells.values(), *grid.header.filled}
    typed = (cell for row in sheet.rows for cell in row.filled)
    if lost := [quoted(cell) for cell in typed if not {cell, cell.rstrip(": ").upper()} & used]:
        notes.append(f"The layout's text outside its grids was left out: {listed(lost, 5)}.")
    tables = {plate: pd.concat(columns, axis=1).fillna("") for plate, columns in plates.items()}
    return [Layout(plate, table, sheet.delimiter) for plate, table in tables.items()]


def _from_sheet(name: str, sheet: Sheet, runs: Sequence[str], notes: list[str]) -> list[Layout]:
    rows = list(sheet.rows)
    header = _list_header(rows)
    if not header and [(r.line - rows[0].line, len(r.cells)) for r in rows] == _BARE_PLATE:
        lettered = (Row(r.line, [a, *r.cells]) for a, r in zip("ABCDEFGH", rows, strict=True))
        rows = [Row(0, ["", *map(float, range(1, 13))]), *lettered]
    # "Well, 1, 2, 3" may head a grid, so grids come first unless there are wells below it.
    below = [row for row in rows if header and well_namer(header) and row.line > header.line][:3]
    if not any(position(row.at(0)) for row in below) and (grids := list(find_grids(rows))):
        return _from_grids(name, sheet, grids, runs, notes)
    return [_from_list(name, sheet, rows, header, notes)] if header else []


def _from_file(path: Path, runs: Sequence[str], options: Options, notes: list[str]) -> list[Layout]:
    if not is_workbook(content := file_bytes(path)):
        decoding: list[str] = []
        sheet = split_text(decode(content, options.encoding, decoding), notes, of_readings=False)
        notes.extend(f"The layout: {note}" for note in decoding)
        return _from_sheet(path.stem, sheet, runs, notes)
    book = Workbook(content)
    names = [name for name in book.names if _SHEET_NAME.fullmatch(key(name))] or book.names
    layouts = {name: _from_sheet(name, book.sheet(name), runs, notes) for name in names}
    found = {name: parts for name, parts in layouts.items() if any(len(x.table) for x in parts)}
    if others := [name for name in book.names if name not in found]:
        notes.append(f"The layout's workbook has sheets that were left out: {listed(others)}.")
    whole = [layout for parts in found.values() for layout in parts]
    if len(found) == 1 or name_plates([*found], runs):
        return [replace(whole[0], name=path.stem)] if len(whole) == 1 else whole
    return [replace(x, table=x.table.rename(columns={_UNTITLED: x.name})) for x in whole]


def read_layouts(
    source: object, experiments: Sequence[str], options: Options, notes: list[str]
) -> list[Layout]:
    """The layout in a file or a DataFrame, or one for each sheet or plate that it has."""
    if isinstance(source, pd.DataFrame):
        lettered = all(re.fullmatch(r"\s*[A-Za-z]\s*", str(label)) for label in source.index)
        has_wells = well_namer(Row(0, [str(name) for name in source.columns])) is not None
        by_index = not has_wells and not pd.api.types.is_integer_dtype(source.index)
        sheet = frame_sheet(source, ("" if lettered else "well") if by_index else None)
        source, layouts = "DataFrame", _from_sheet("DataFrame", sheet, experiments, notes)
    elif isinstance(source, str | os.PathLike):
        try:
            layouts = _from_file(Path(source), experiments, options, notes)
        except InputError as error:
            raise InputError(f"The layout {source}: {error}") from error
    else:
        raise InputError(f"A layout is a path or a DataFrame, not {type(source).__name__}.")
    if not any(len(layout.table) for layout in layouts):
        raise InputError(
            f"The layout {source} lists no wells. Save a table with a 'well' column and at least "
            "one other, or a grid with the numbers 1-12 above it and the letters A-H beside it."
        )
    return layouts
