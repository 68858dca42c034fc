"""Rows of cells: the one form that text files, workbooks and DataFrames are read from."""

import datetime as dt
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import pandas as pd

from t2cd_bayes.plate import listed
from t2cd_bayes.support.files import FORMULA_STARTS

# A float was stored as a number, so no decimal mark applies to it. An empty cell is "".
type Cell = str | float


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if 0 <= column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [text(cell) for cell in self.cells if cell != ""]

    @property
    def width(self) -> int:
        """The number of cells, without the empty ones that pad the end."""
        width = len(self.cells)
        while width and self.cells[width - 1] == "":
            width -= 1
        return width


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank. They can be iterated more than once."""

    rows: Iterable[Row]
    delimiter: str = ""
    # The rows were the columns of the file.
    turned: bool = False

    def head(self, count: int = 100) -> list[Row]:
        return list(islice(self.rows, count))

    def place(self, lines: Sequence[int]) -> str:
        """``line 3`` in text, ``rows 3, 7`` in a workbook or a DataFrame."""
        word = "column" if self.turned else "line" if self.delimiter else "row"
        return f"{word}{'s' if len(lines) > 1 else ''} {listed(lines, 5)}"


def text(cell: Cell) -> str:
    """A cell as a name: on one line, and without the apostrophe that guards against formulas."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if cell.startswith("'") and cell[1:].lstrip(" ").startswith(FORMULA_STARTS):
        cell = cell[1:]
    if not cell.isprintable():
        cell = re.sub(r"[\s\x00-\x1f\x7f\ud800-\udfff]+", " ", cell)
    return unicodedata.normalize("NFC", cell).strip()


def words(cell: Cell) -> list[str]:
    """The lower-case words of a heading: ``WellID`` and ``well_id`` give the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text(cell)))
    return re.findall(r"[^\W_]+", spaced.casefold())


def key(cell: Cell) -> str:
    """A heading without its case, spaces and punctuation."""
    return "".join(words(cell))


def split_unit(heading: str) -> tuple[str, str]:
    """``Rb (ohm.cm^2)`` as ``Rb`` and ``ohm.cm^2``."""
    found = re.fullmatch(r"([^(\[（]+)[(\[（](.*)[)\]）]", heading.strip())
    return (found[1].strip(), found[2].strip()) if found else (heading.strip(), "")


def quoted(cell: Cell) -> str:
    shown = text(cell)
    return f"'{shown}'" if len(shown) <= 40 else f"'{shown[:37]}...'"


def _duration(span: dt.timedelta) -> str:
    minutes, seconds = divmod(span.seconds, 60)
    return f"{span.days} days {minutes // 60}:{minutes % 60:02}:{seconds:02}.{span.microseconds:06}"


def as_cell(value: object) -> Cell:
    """A value from a workbook or a DataFrame. Times become text in forms with one meaning."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        return "" if value != value else value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, dt.timedelta):
        return _duration(value)
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return as_cell(float(value))
    return str(value)


def sheet_of(table: Iterable[Iterable[object]], first_line: int = 1) -> Sheet:
    rows = (Row(i, [as_cell(v) for v in values]) for i, values in enumerate(table, first_line))
    return Sheet([row for row in rows if row.width])
