"""Excel workbooks, measured before they are unpacked."""

import datetime as dt
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.delimited import split_cells
from t2cd_bayes.readers.cells.sheet import Sheet, sheet_of

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Cells that are only formatted close themselves, and take no memory.
_FILLED_CELL = re.compile(rb"""[<:]c\s[^<>]*?\br=["']([A-Z]{1,7})(\d{1,10})["'][^<>/]*>""")
_FAULTS = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _XLS))


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
        known = isinstance(error, (*_FAULTS, ValueError, OverflowError))
        if not known and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"The workbook is damaged or has a password ({error}). Save it again as .xlsx."
        ) from error


def _check_extent(part: IO[bytes]) -> None:
    """A sheet is loaded as a full rectangle, so one cell in a far corner can take gigabytes."""
    rows = columns = 0
    overlap = b""
    while chunk := part.read(1 << 22):
        if found := _FILLED_CELL.findall(overlap + chunk):
            letters, digits = zip(*found, strict=True)
            rows = max(rows, *map(int, set(digits)))
            for name in set(letters):
                columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(name[::-1])))
            extent = f"cells in a sheet that reaches row {rows:,} and column {columns:,}"
            limits.check(rows * columns, limits.CELLS, extent)
        overlap = chunk[-200:]


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        limits.check(sum(p.file_size for p in parts), limits.UNPACKED_BYTES, "bytes unpacked")
        if not any(p.filename.lower().endswith("workbook.xml") for p in parts):
            raise InputError(
                "This is a zip archive, but no .xlsx workbook. Unpack it, or save an .ods or "
                ".xlsb workbook as .xlsx or CSV."
            )
        for part in parts:
            if part.filename.lower().endswith(".xml"):
                with archive.open(part) as stream:
                    _check_extent(stream)


def _elapsed(value: object) -> object:
    """A cell formatted as a time holds 25:00 as one o'clock, a day after the workbook's epoch."""
    if not isinstance(value, dt.date) or value.year > 1904:
        return value
    moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
    if moment.year == 1904:
        return moment - dt.datetime(1904, 1, 1)
    # Excel counts a 29 February 1900 that never was.
    return moment - dt.datetime(1899, 12, 31 if moment < dt.datetime(1900, 3, 1) else 30)


class Workbook:
    """Loads a sheet only when it is asked for. ``names`` leaves out hidden sheets and charts."""

    def __init__(self, content: bytes) -> None:
        with _damage():
            if content.startswith(_ZIP):
                _check_archive(content)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = (s for s in self._book.sheets_metadata if s.visible == SheetVisibleEnum.Visible)
        self.names = [sheet.name for sheet in shown if sheet.typ == SheetTypeEnum.WorkSheet]

    def find(self, typed: str) -> str:
        for name in self._book.sheet_names:
            if name.strip().casefold() == str(typed).strip().casefold():
                return name
        raise InputError(f"There is no sheet '{typed}'. --sheet takes {listed(self.names, 40)}.")

    def sheet(self, name: str) -> Sheet:
        """A merged cell fills its range, unless it is a title on a line of its own."""
        with _damage():
            sheet = self._book.get_sheet_by_name(name, load_merged_cells=True)
            table = sheet.to_python(skip_empty_area=False)
            merged = sheet.merged_cell_ranges or []
        for (top, left), (bottom, right) in merged:
            for row in table[top : bottom + 1]:
                if any(cell != "" for cell in row[:left] + row[right + 1 :]):
                    row[left : right + 1] = table[top][left : left + 1] * len(row[left : right + 1])
        return split_cells(sheet_of(map(_elapsed, row) for row in table))
