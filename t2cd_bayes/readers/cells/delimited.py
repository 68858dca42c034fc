"""Splitting text into cells, whichever delimiter it uses."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.sheet import Cell, Row, Sheet, quoted

_DELIMITERS = "\t;,|"
# A unit in brackets belongs to the heading before it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\d\s][^\s]*[)\]])?)')
_SPACED_NUMBERS = re.compile(r"\d +[-+]?\d")
_LINES_A_CELL = 20
# CleverCSV is slow, so it is shown only this much of a file's top, and as much of its middle.
_SAMPLE_LINES = 60
_SAMPLE_WIDTH = 1000


@dataclass(frozen=True)
class _Rows:
    """Splits lines on demand, so that a large instrument file is never held as cells."""

    lines: list[str]
    delimiter: str
    of_readings: bool = False

    def __iter__(self) -> Iterator[Row]:
        start = 0
        while start < len(self.lines):
            fields, used = self._record(start)
            cells: list[Cell] = [field.strip() for field in fields]
            if any(cells):
                yield Row(start + 1, cells)
            start += used

    def _record(self, start: int) -> tuple[list[str], int]:
        line, delimiter = self.lines[start], self.delimiter
        if line.startswith("```"):
            return [], 1
        if delimiter == " ":
            return [a or b for a, b in _SPACED_CELL.findall(line.removeprefix("#"))], 1
        if '"' not in line:
            return line.split(delimiter), 1
        ahead = (f"{more.rstrip(' ')}\n" for more in self.lines[start : start + _LINES_A_CELL])
        reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            fields = next(reader)
            # Two stray quotes would otherwise hide the rows between them in one cell.
            hidden = max((cell.count(delimiter) for cell in fields if "\n" in cell), default=-1)
            if not (self.of_readings and hidden >= max(line.count(delimiter), 1)):
                return fields, reader.line_num
        except csv.Error:
            if line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
                return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)), 1
        return line.replace('"', "").split(delimiter), 1


def _delimiter(lines: list[str]) -> str:
    """CleverCSV's choice, or a space. It would also find spaces in names and dates, if asked."""
    middle = max(len(lines) // 2, _SAMPLE_LINES)
    spread = lines[:_SAMPLE_LINES] + lines[middle : middle + _SAMPLE_LINES]
    sample = [line[:_SAMPLE_WIDTH].replace("\0", "") for line in spread if line.strip()]
    counts = Counter({mark: sum(mark in line for line in sample) for mark in _DELIMITERS})
    # A comma in the title of a table of spaced numbers is no delimiter.
    spaced = sum(bool(_SPACED_NUMBERS.search(line)) for line in sample)
    offered = [mark for mark, count in counts.most_common() if count > spaced / 4]
    if len(offered) < 2:
        return offered[0] if offered else " "
    # Workers import the readers too, and need not wait a quarter of a second for this.
    import clevercsv

    dialect = clevercsv.Detector().detect("\n".join(sample), offered, method="consistency")
    return dialect.delimiter if dialect and dialect.delimiter else offered[0]


def _mend_ending(lines: list[str], delimiter: str, notes: list[str]) -> None:
    """A file that was copied during a run can stop in the middle of a number."""
    rows = list(_Rows(lines[-20:], delimiter))
    if len(rows) < 3 or not re.fullmatch(r"[-+\d.,eE]+", cut := str(rows[-1].cells[-1])):
        return
    *before, last = rows
    if len(last.cells) < min(len(row.cells) for row in before[-2:]):
        lines[-1] = lines[-1].rstrip('" ').removesuffix(cut).rstrip('"')
        notes.append(f"The last line is cut short, so its last cell, {quoted(cut)}, is left out.")
    elif all(len(cut) < len(str(row.at(len(last.cells) - 1))) for row in before[1:]):
        notes.append(f"The file ends in a short number, {quoted(cut)}. Check that it is complete.")


def split_text(text: str, notes: list[str], *, of_readings: bool) -> Sheet:
    """The rows of ``text``. Only a table of readings is checked for lost and cut-off rows."""
    separators = max(text.count(delimiter) for delimiter in _DELIMITERS)
    limits.check(separators + text.count("\n"), limits.CELLS, "cells")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"])"?\W*', lines[0], re.IGNORECASE):
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    if delimiter == " ":
        limits.check(text.count(" "), limits.CELLS, "cells")
    if of_readings and lines[-1].strip():
        _mend_ending(lines, delimiter, notes)
    return Sheet(_Rows(lines, delimiter, of_readings), delimiter)


def split_cells(sheet: Sheet) -> Sheet:
    """A spreadsheet that expects another delimiter puts each line of a text file in one cell."""
    if any(len(row.filled) > 1 for row in sheet.rows):
        return sheet
    lines = {row.line: "".join(map(str, row.cells)).replace("\n", " ") for row in sheet.rows}
    if not any(re.search(f"[{_DELIMITERS}]", line) for line in lines.values()):
        return sheet
    text = "".join(lines.get(line, "") + "\n" for line in range(1, max(lines) + 1))
    return split_text(text, [], of_readings=False)
