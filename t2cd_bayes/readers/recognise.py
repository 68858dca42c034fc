"""Telling a file's layout from its content, whatever its extension."""

import re
from dataclasses import replace
from pathlib import Path

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers.cells.decoding import decode, file_bytes
from t2cd_bayes.readers.cells.delimited import split_cells, split_text
from t2cd_bayes.readers.cells.sheet import Sheet, key
from t2cd_bayes.readers.cells.workbook import Workbook, is_workbook
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.instruments import cellzscope, ecis, ecis_exports, ecis_raw, xcelligence
from t2cd_bayes.readers.run import PLAIN_TABLE, Run
from t2cd_bayes.readers.tables.stacked import find_tables, read_tables

_THINNED = "wellgraph"


def _read_sheet(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    if ecis.is_ecis(sheet):
        reader = ecis_raw.read_raw if ecis_raw.is_raw(sheet) else ecis_exports.read_export
        return reader(sheet, options, notes)
    if xcelligence.has_grids(sheet):
        return xcelligence.read_grids(sheet, options, notes)
    if cellzscope.is_cellzscope(sheet):
        return cellzscope.read_cellzscope(sheet, options, notes)
    if cellzscope.has_spectra(sheet):
        return cellzscope.read_spectra(sheet, options, notes)
    run = read_tables(sheet, options, notes)
    if run.quantity == "Cell Index":
        # The columns are headed alike when the plot behind the table was normalised.
        for row in sheet.head(500):
            if title := re.fullmatch(r"(.+?) *---+ *Time", row.filled[0], re.IGNORECASE):
                return replace(run, quantity=title[1])
    return run


def _holds_readings(sheet: Sheet, options: Options) -> bool:
    if ecis.is_ecis(sheet) or xcelligence.has_grids(sheet) or cellzscope.has_spectra(sheet):
        return True
    tables = find_tables(replace(sheet, rows=sheet.head(1000)), options, [])
    return any(table.is_reading(row) for table in tables for row in table.rows[:50])


def _only_data_sheet(book: Workbook, options: Options, notes: list[str]) -> Sheet:
    for name in book.names:
        if key(name) == "cellindex" and xcelligence.has_grids(sheet := book.sheet(name)):
            return sheet
    sheets = {name: book.sheet(name) for name in book.names if key(name) != _THINNED}
    found = [name for name, sheet in sheets.items() if _holds_readings(sheet, options)]
    if len(found) > 1:
        raise InputError(f"Several sheets hold readings. Choose with --sheet: {listed(found, 40)}.")
    if found:
        if len(book.names) > 1:
            notes.append(f"Took the sheet '{found[0]}'.")
        return sheets[found[0]]
    if len(sheets) < len(book.names):
        raise InputError(
            "This xCELLigence workbook has no 'Cell Index' sheet, and 'Well Graph' holds only "
            "some of the readings. Export it again with the Cell Index."
        )
    filled = [sheet for sheet in sheets.values() if sheet.head(1)]
    if len(filled) > 1:
        raise InputError(f"None of the sheets ({listed(sheets)}) has times. {PLAIN_TABLE}")
    return filled[0] if filled else Sheet([])


def _read_workbook(book: Workbook, options: Options, notes: list[str]) -> Run:
    names = book.names if options.sheet is None else [book.find(options.sheet)]
    if ecis_exports.data_sheets(names):
        return ecis_exports.read_workbook(book, names, options, notes)
    if options.sheet is None:
        return _read_sheet(_only_data_sheet(book, options, notes), options, notes)
    if key(names[0]) == _THINNED:
        notes.append("'Well Graph' holds only some of the readings, which can change d.")
    return _read_sheet(book.sheet(names[0]), options, notes)


def read_file(path: Path, options: Options, notes: list[str]) -> Run:
    content = file_bytes(path)
    if is_workbook(content):
        return _read_workbook(Workbook(content), options, notes)
    if options.sheet is not None:
        notes.append("--sheet was not used: the file is text.")
    sheet = split_text(decode(content, options.encoding, notes), notes, of_readings=True)
    return _read_sheet(split_cells(sheet), options, notes)
