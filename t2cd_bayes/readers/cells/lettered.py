"""Plate maps: a row of column numbers, then a row for each letter."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.sheet import Cell, Row, text

_LETTERS = frozenset("ABCDEFGHIJKLMNOP")


@dataclass(frozen=True)
class Grid:
    above: list[Row]
    header: Row
    numbers: dict[int, int]
    cells: dict[str, Cell] = field(default_factory=dict)


def _column_numbers(row: Row) -> dict[int, int]:
    """The plate column that each cell heads, if the row counts them off."""
    if any(text(cell).upper() in _LETTERS for cell in row.cells[:2]):
        return {}
    labels = {i: text(cell).removesuffix(".0") for i, cell in enumerate(row.cells[:60])}
    numbers = {i: int(s) for i, s in labels.items() if s.isdecimal() and len(s) < 3}
    found = sorted(numbers.values())
    counted = len(found) > 1 and found[0] > 0 and found[-1] <= 24 and len(set(found)) == len(found)
    return numbers if counted and len(row.filled) <= len(found) + 2 else {}


def _letter(row: Row, grid: Grid) -> tuple[str, int]:
    """The row's letter, and how far its cells lie to the right of their numbers."""
    # In text, the empty corner cell is easily lost.
    shift = int(min(grid.numbers) == 0 and grid.numbers[0] < grid.numbers[max(grid.numbers)])
    for column in min(grid.numbers) + shift - 1, max(grid.numbers) + 1:
        if (letter := text(row.at(column)).upper()) in _LETTERS:
            return letter, shift
    return "", 0


def find_grids(rows: Iterable[Row]) -> Iterator[Grid]:
    """Each grid that has at least one lettered row, with its cells by well."""
    grid: Grid | None = None
    above: list[Row] = []
    for row in rows:
        letter, shift = _letter(row, grid) if grid else ("", 0)
        if grid and letter:
            for column, number in grid.numbers.items():
                if (well := f"{letter}{number:02d}") in grid.cells:
                    raise InputError(f"The grid has row {letter} twice, again in row {row.line}.")
                grid.cells[well] = row.at(column + shift)
            above = []
        elif numbers := _column_numbers(row):
            if grid and grid.cells:
                yield grid
            grid, above = Grid(above, row, numbers), []
        else:
            above.append(row)
    if grid and grid.cells:
        yield grid
