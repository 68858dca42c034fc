"""Plate maps: a row of column numbers, then a row for each letter."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.sheet import Cell, Row, text

_LETTERS = frozenset("ABCDEFGHIJKLMNOP")


@dataclass(frozen=True)
class Grid:
    above: list[Row]
    header: Row
    numbers: dict[int, int]
    # The cells by well. A well may have further lines below its first.
    lines: list[dict[str, Cell]]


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


def _is_second_line(row: Row, below: Row, grid: Grid) -> bool:
    """Right under a lettered row may also stand the title or the numbers of the next grid."""
    letter, numbers = _letter(below, grid)[0], _column_numbers(row)
    starts_again = f"{letter}{min(grid.numbers.values()):02d}" in grid.lines[0]
    heads = numbers and (starts_again or (numbers == grid.numbers and len(numbers) > 3))
    lone = len(row.filled) == 1 or (len({*row.filled}) == 1 and _column_numbers(below))
    titles = lone and not letter and len(grid.lines) == 1
    return not (heads or titles) and row.at(min(grid.numbers) - 1) == ""


def find_grids(rows: Iterable[Row]) -> Iterator[Grid]:
    """Each grid that has at least one lettered row."""
    grid: Grid | None = None
    above: list[Row] = []
    last, depth, end, shift = "", 0, -1, 0
    for row, below in pairwise(chain(rows, [Row(0, [])])):
        letter, at = _letter(row, grid) if grid else ("", 0)
        goes_on = grid and last and row.line == end + 1 and letter in ("", last)
        if grid and (letter or (goes_on and _is_second_line(row, below, grid))):
            last, depth, shift = (last, depth + 1, shift) if goes_on else (letter, 0, at)
            grid.lines.extend({} for _ in range(depth + 1 - len(grid.lines)))
            for column, number in grid.numbers.items():
                if (well := f"{last}{number:02d}") in grid.lines[depth]:
                    raise InputError(f"The grid has row {last} twice, again in row {row.line}.")
                grid.lines[depth][well] = row.at(column + shift)
            above, end = [], row.line
        elif numbers := _column_numbers(row):
            if grid and grid.lines:
                yield grid
            grid, above, last = Grid(above, row, numbers, []), [], ""
        else:
            above.append(row)
    if grid and grid.lines:
        yield grid
