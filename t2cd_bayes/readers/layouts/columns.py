"""A layout's column, read as a whole: one decimal mark, one unit, and blanks where none is."""

import re
from decimal import Decimal

import pandas as pd

from t2cd_bayes.plate import folded, label_number, listed
from t2cd_bayes.readers.cells.numerals import has_hundreds, is_missing
from t2cd_bayes.readers.cells.sheet import words
from t2cd_bayes.support.numerals import plain_numeral

_AMOUNT = re.compile(r"([-+]?(?:\d+[ '’](?=\d{3}))*[\d.,]*\d(?:[eE][-+]?\d\d?)?)\s?(\D.*)?")
_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "mc": -6, "m": -3, "d": -1, "": 0, "k": 3}
_UNIT = re.compile(r"(mc|[fpnumk]?)(m|mol|g|l|i?u|gy|%)(?:/([numd]?)l)?")
_DOSE = re.compile(r"dos[eia]|conc|konz|amount", re.IGNORECASE)
# Among words these are labels: no drug, normal diet, the minus of plus and minus.
_MAY_LABEL = {"none", "nd", "nat", "-", "--", "---", "–", "—"}


def _scale(unit: str) -> tuple[str, int] | None:
    """What a unit measures, and its power of ten. ``1G`` and ``2L`` are more often names."""
    found = _UNIT.fullmatch(folded(unit))
    if not found or (len(unit) == 1 and unit not in "M%"):
        return None
    prefix, base, per = found.groups()
    measure = "mol/l" if base == "m" else base if per is None else f"{base}/l"
    return measure, _POWERS[prefix] - _POWERS[per or ""]


def split_amount(cell: str) -> tuple[str, str] | None:
    """The number and the unit, if any, in ``10`` or ``2,5 µM``."""
    found = _AMOUNT.fullmatch(cell)
    return (found[1], found[2] or "") if found and (not found[2] or _scale(found[2])) else None


def stated_unit(heading: str) -> str:
    """The unit in a heading such as ``dose (nM)``, if it has one."""
    return next(filter(_scale, re.split(r"[\s_()\[\]]+", heading)[1:]), "")


def heads_units(heading: str) -> bool:
    return bool({"unit", "units", "einheit"} & {*words(heading)}) and "(" not in heading


def _plain(number: Decimal) -> str:
    return f"{number.normalize():f}"


def _values_by_mark(number: str) -> dict[str, Decimal]:
    """The number's value with each decimal mark that it can have."""
    numerals = {mark: plain_numeral(number, mark) for mark in ".,"}
    return {mark: Decimal(numeral) for mark, numeral in numerals.items() if numeral}


def _assumed_marks(numbers: list[str], delimiter: str, decimal: str | None) -> set[str]:
    """The decimal mark, if any, of a column whose numbers do not show it."""
    if decimal:
        return {decimal}
    if delimiter != ";":
        return {"."}
    return set() if has_hundreds(numbers) else {","}


def one_mark(
    name: str, cells: set[str], delimiter: str, decimal: str | None, notes: list[str]
) -> dict[str, str]:
    """New spellings for one file's column. ``0,625`` shows what the comma in ``1,250`` is."""
    amounts = {cell: amount for cell in sorted(cells) if (amount := split_amount(cell))}
    numbers = {cell: number for cell, (number, _) in amounts.items()}
    choices = {cell: _values_by_mark(number) for cell, number in numbers.items()}
    shown = {mark for choice in choices.values() if len(choice) == 1 for mark in choice}
    marks = set(shown) or _assumed_marks(list(numbers.values()), delimiter, decimal)
    if delimiter not in (";", "\t"):
        # A workbook's numbers come with points, whatever its text has.
        marks.add(".")

    values, doubtful = {}, []
    for cell, choice in choices.items():
        if not choice or numbers[cell].isdecimal():
            continue
        # 1,250 is the smaller number if its mark is a decimal one.
        pick = min if marks.intersection(numbers[cell]) else max
        values[cell] = pick(choice.values(), key=abs)
        if len(set(choice.values())) > 1 and ("," in cell or "." not in marks):
            doubtful.append(cell)
    if doubtful:
        cell = doubtful[0]
        note = f"The layout's column '{name}' has {cell}, which was read as {_plain(values[cell])}."
        if not shown:
            note += " If that is wrong, write the number in that way, or use --decimal."
        notes.append(note)

    clear_alone = all(label_number(numbers[cell]) == value for cell, value in values.items())
    spaced = any(set(number) & set(" '’") for number in numbers.values())
    if clear_alone and not spaced and len(shown) < 2:
        return {}
    return {cell: f"{_plain(x)} {amounts[cell][1]}".strip() for cell, x in values.items()}


def _without_missing(column: pd.Series, notes: list[str]) -> list[str]:
    """``NA`` is a blank in any column, and ``none`` or ``-`` in a series of numbers."""
    labels = {cell for cell in column if not is_missing(cell)}
    numbers = len(labels) > 1 and all(map(split_amount, labels))
    missing = {c for c in {*column} - labels - {""} if numbers or c.lower() not in _MAY_LABEL}
    if blank := [f"{well} ({cell})" for (_, well), cell in column.items() if cell in missing]:
        notes.append(f"The layout's column '{column.name}' is blank for {listed(blank, 24)}.")
    return ["" if cell in missing else cell for cell in column]


def _unit_columns(columns: dict[str, list[str]]) -> dict[str, str]:
    """The columns of numbers that have their units in another, and that other."""
    names, found = list(columns), dict[str, str]()
    for at, name in enumerate(names):
        known = any(map(_scale, columns[name]))
        ranks = {
            other: (not {*words(other)} < {*words(name)}, not _DOSE.search(other), abs(i - at), i)
            for i, other in enumerate(names)
            if heads_units(name) and i != at and any(map(split_amount, columns[other]))
        }
        best = min(ranks.keys() - found, key=ranks.__getitem__, default=None)
        if best and (known or not all(ranks[best][:2])):
            found[best] = name
    return found


def _one_unit(
    name: str, cells: list[str], beside: list[str], notes: list[str]
) -> tuple[list[str], list[str]]:
    """The cells in the heading's unit, or else the smallest; and each one's unit, if a dose."""
    stated = stated_unit(name)
    usual = stated or (given.pop() if len(given := {*beside} - {""}) == 1 else "")
    doses = {
        i: (number, amount[1] or beside[i] or usual)
        for i, cell in enumerate(cells)
        if (amount := split_amount(cell)) and (number := label_number(amount[0])) is not None
    }
    # A zero needs no unit.
    scales = {u: _scale(u) or (folded(u), 0) for number, u in doses.values() if number}
    if not any(scales) or len({(cells[i], beside[i]) for i in doses}) < 2:
        return cells, [""] * len(cells)
    scales |= {stated: scale} if (scale := _scale(stated)) else {}
    ranked = sorted(scales, key=lambda unit: (unit == stated, -scales[unit][1], unit))
    common = {scales[unit][0]: unit for unit in ranked}
    labels, units = list(cells), [""] * len(cells)
    for i, (number, unit) in doses.items():
        measure, power = scales[unit if number else ranked[-1]]
        units[i] = common[measure]
        if len(common) > 1 or power != scales[units[i]][1] or label_number(cells[i]) is None:
            labels[i] = _plain(number.scaleb(power - scales[units[i]][1]))
            labels[i] += f" {units[i]}".rstrip() if number and len(common) > 1 else ""
    if len(common) > 1:
        notes.append(
            f"The layout's column '{name}' has units that cannot be converted to each other "
            f"({listed(unit or 'none' for unit in common.values())}), so its cells count as words."
        )
    elif labels != cells:
        notes.append(f"The layout's column '{name}' was converted to numbers in {ranked[-1]}.")
    return labels, units


def _one_spelling(name: str, cells: list[str], notes: list[str]) -> list[str]:
    """Equal numbers are one group, as are ``10 uM`` and ``10µM``. Other twins are pointed out."""
    labels = sorted({*cells} - {""}, key=lambda label: (len(label), label))
    numeric = all(label_number(label) is not None for label in labels)
    same: dict[object, list[str]] = {}
    for label in labels:
        # 01 may be a code.
        number = label_number(label) if numeric and not re.fullmatch(r"0\d+", label) else None
        spelled = re.sub(r"(?<=\d) ?[uµμ](?=[Mgl])", "u", label)
        same.setdefault(spelled if number is None else number, []).append(label)
    alike: dict[object, list[str]] = {}
    for first, *_ in same.values():
        number = label_number(spelled := folded(first).rstrip("."))
        alike.setdefault(spelled if number is None else number, []).append(repr(first))
    notes.extend(
        f"The layout's column '{name}' has {' and '.join(sorted(twins))}, which count as {verdict}."
        for sets, verdict in ((same, "one group"), (alike, "different groups"))
        for twins in sets.values()
        if len(twins) > 1
    )
    shortest = {label: twins[0] for twins in same.values() for label in twins}
    return [shortest.get(cell, cell) for cell in cells]


def settled(table: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The labels that the cells stand for, and the unit of each column that has one."""
    cells = {name: _without_missing(column.fillna(""), notes) for name, column in table.items()}
    unit_columns, units = _unit_columns(cells), dict[str, str]()
    for name in cells:
        beside = cells[unit_columns[name]] if name in unit_columns else [""] * len(table)
        cells[name], entries = _one_unit(name, cells[name], beside, notes)
        beside[:] = [new or old for new, old in zip(entries, beside, strict=True)]
        units |= {name: max(entries)} if len({*entries} - {""}) == 1 else {}
    labels = {name: _one_spelling(name, entries, notes) for name, entries in cells.items()}
    return pd.DataFrame(labels, table.index, dtype=object).where(table.notna()), units
