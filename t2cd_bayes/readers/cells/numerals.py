"""Columns of numbers: which decimal mark they have, and which cells hold no reading."""

import math
import re
from collections.abc import Sequence

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.sheet import Cell, quoted
from t2cd_bayes.support.numerals import lone_numeral, plain_numeral

type Columns = Sequence[Sequence[Cell]]

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n.d."}
_MISSING |= {"-", "--", "---", "–", "—", ".", "?", "missing"}
_OVER = re.compile(r"(?i)\W*(ove?r\W?(fl\w*|range|load)?|ovfl?|sat(urated)?)\W*|> ?(max|[\d.,]+)")
_HERTZ = re.compile(r"(?:freq[a-z]*\W*)?(\d[\d.,\s]*?(?:e[-+]?\d\d?)?) ?(k?)(?:hz)?")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[^()]*)\)|(\d[\d.,]*)-")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_over(cell: Cell) -> bool:
    """Is this how a reader marks a value beyond its range?"""
    return isinstance(cell, str) and bool(_OVER.fullmatch(cell))


def both_readings(cell: Cell) -> tuple[float, float]:
    """The cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    if not isinstance(cell, str):
        return cell, cell
    cell = cell.removeprefix("'")
    if cell.endswith((")", "-")) and (negative := _ACCOUNTANTS_MINUS.fullmatch(cell)):
        cell = "-" + (negative[1] or negative[2])
    point = float(plain_numeral(cell, ".") or math.nan)
    comma = float(plain_numeral(cell, ",") or math.nan)
    return point, comma


def is_number(cell: Cell) -> bool:
    return any(map(math.isfinite, both_readings(cell)))


def has_hundreds(cells: Sequence[Cell]) -> bool:
    """987 beside 1.012 is what thousands look like."""
    return any(isinstance(cell, str) and re.fullmatch(r"-?\d{3}", cell) for cell in cells)


def hertz(label: str) -> float | None:
    """The frequency in ``4000``, ``62,5 Hz`` or ``4 kHz``."""
    # Nobody gives 4 Hz to three decimals.
    label = re.sub(r"(?<=^\d)\.(?=000$)", "", label)
    found = _HERTZ.fullmatch(label.strip().lower())
    if found is None or (numeral := lone_numeral(found[1])) is None:
        return None
    return float(numeral) * (1000 if found[2] else 1)


def _plain(columns: Columns) -> list[np.ndarray] | None:
    """The fast way, for the usual file: nothing but blanks and numbers that Python reads."""
    try:
        parsed = [np.array([math.nan if c == "" else c for c in cells], float) for cells in columns]
    except ValueError:
        return None
    # Python reads 1_2 as twelve.
    underscored = any("_" in c for cells in columns for c in cells if isinstance(c, str))
    return None if underscored else parsed


def _points_in_doubt(columns: Columns) -> bool:
    """Could every point separate thousands?"""
    pointed = (c for cells in columns for c in cells if isinstance(c, str) and "." in c)
    first = next(pointed, "")
    return bool(plain_numeral(first, ",")) and all(plain_numeral(cell, ",") for cell in pointed)


def _majority(votes: np.ndarray) -> str | None:
    return None if votes[0] == votes[1] else ".,"[int(votes.argmax())]


def _unproven_mark(example: str, cells: Sequence[Cell], delimiter: str, notes: list[str]) -> str:
    """The decimal mark when every number could be read both ways, as 1,234 can."""
    hundreds = has_hundreds(cells)
    if "." in example and delimiter != ";" and not hundreds:
        return "."
    if "," in example and delimiter == ";" and not hundreds:
        notes.append(
            "Commas before three digits were read as decimal marks. "
            "If they separate thousands, use --decimal point."
        )
        return ","
    raise InputError(
        f"The mark in {quoted(example)} may be a decimal mark or separate thousands. "
        "Give the decimal mark with --decimal point or --decimal comma."
    )


def _inferred(columns: Columns, delimiter: str, notes: list[str]) -> list[np.ndarray]:
    """Each column follows its own cells that have one reading only, or else the table's."""
    pairs = [np.array([*map(both_readings, cells)], float).reshape(-1, 2) for cells in columns]
    only = [np.isfinite(pair) & ~np.isfinite(pair[:, ::-1]) for pair in pairs]
    overall = _majority(np.concatenate(only).sum(axis=0))
    parsed, grouped, mixed = [], [], []
    for cells, pair, flags in zip(columns, pairs, only, strict=True):
        twofold = np.isfinite(pair).all(axis=1) & (pair[:, 0] != pair[:, 1])
        doubtful = [str(cells[row]) for row in np.flatnonzero(twofold).tolist()]
        mark = _majority(flags.sum(axis=0)) or overall
        if mark is None and doubtful:
            example = next((cell for cell in doubtful if "," in cell), doubtful[0])
            mark = _unproven_mark(example, cells, delimiter, notes)
        side = int(mark == ",")
        values = pair[:, side].copy()
        for row in np.flatnonzero(flags[:, 1 - side]).tolist():
            # 12,5 among points has one meaning. 1.234.567 is a number a spreadsheet mangled.
            if len(re.findall("[.,]", str(cells[row]))) == 1:
                values[row] = pair[row, 1 - side]
                mixed.append(cells[row])
        grouped += [cell for cell in doubtful if ".,"[side] not in cell][:1]
        parsed.append(values)
    if grouped:
        notes.append(
            f"The mark in {quoted(grouped[0])} was read as separating thousands, since other "
            "numbers have the other decimal mark. If that is wrong, use --decimal."
        )
    if mixed:
        notes.append(f"Decimal points and commas are mixed, as in {quoted(mixed[0])}.")
    return parsed


def parse_numbers(
    columns: Columns, delimiter: str, decimal: str | None, notes: list[str]
) -> list[np.ndarray]:
    """The columns of one table as floats, with NaN for whatever is no finite number."""
    parsed = _plain(columns) if decimal != "," else None
    if decimal is None and parsed is not None and _points_in_doubt(columns):
        parsed = None
    if parsed is None and decimal:
        parsed = [np.array([both_readings(c)[decimal == ","] for c in cells]) for cells in columns]
    elif parsed is None:
        parsed = _inferred(columns, delimiter, notes)
    below = (c[int(i)] for c, x in zip(columns, parsed, strict=True) for i in np.where(x < 0)[0])
    if odd := next((cell for cell in below if str(cell).endswith((")", "-"))), None):
        notes.append(f"Numbers written like {quoted(odd)} were read as negative.")
    return [np.where(np.isfinite(values), values, np.nan) for values in parsed]
