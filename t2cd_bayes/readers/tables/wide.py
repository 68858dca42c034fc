"""Tables with one column a well: plain ones, and those of xCELLigence and ECIS workbooks."""

import re
from collections import Counter
from itertools import groupby

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, position, position_in
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.numerals import is_missing
from t2cd_bayes.readers.cells.sheet import Cell, key, quoted, split_unit, text, words
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import choose_quantity, is_quantity, names_read
from t2cd_bayes.readers.run import PLAIN_TABLE, Run
from t2cd_bayes.readers.tables.body import Table, read_wells
from t2cd_bayes.readers.tables.headers import extended
from t2cd_bayes.readers.tables.headings import Heading, extra_kind, parse_heading
from t2cd_bayes.readers.timekeeping.units import names_time

_STATISTICS = {"mean", "average", "avg", "sd", "sem", "se", "std", "stdev", "n", "count"}


def _roles(table: Table, columns: list[int]) -> dict[int, str]:
    """What each column is: a ``well``, ``named`` otherwise, ``text``, or a kind of extra."""
    names = {column: parse_heading(table.heading(column)).well for column in columns}
    places = {position(name) for name in names.values()} - {""}
    roles = {}
    for column, name in names.items():
        # O2 is oxygen, unless other wells show that the plate has rows beyond H.
        gas = name.upper() == "O2" and not any(place >= "I" for place in places - {"O02"})
        numeric = table.holds_numbers(column) or all(map(is_missing, table.column(column)))
        if position(name) and not gas:
            roles[column] = "well"
        elif not name or names_time(name) or not numeric:
            roles[column] = "text"
        elif position_in(name) in places or {*map(position, re.split("[-+/]", name))} <= places:
            roles[column] = "derived"
        else:
            roles[column] = extra_kind(table.heading(column)) or "named"
    # "ctrl N" goes with "ctrl SD", and "ctrl mean" stands for replicates that are not there.
    stems = {column: {*words(name)} - _STATISTICS for column, name in names.items()}
    summarised = [stems[column] for column in roles if roles[column] == "error"]
    for column, role in roles.items():
        if role == "named" and {*words(names[column])} & {"n", "count"}:
            roles[column] = "record" if stems[column] in summarised else role
        elif role == "named" and _is_margin(table, column, roles.get(column - 1)):
            roles[column] = "note"
    series = {word for column in roles if roles[column] == "named" for word in stems[column]}
    means = (c for c in roles if roles[c] == "mean" and stems[c] in summarised and not places)
    return roles | {column: "named" for column in means if stems[column] - series}


def _is_margin(table: Table, column: int, left: str | None) -> bool:
    """Are these a few settings, apart from the wells or with their names to the left of them?"""
    names, numbers = ([cell != "" for cell in table.column(c)] for c in (column - 1, column))
    if left != "text" or not any(names):
        return left == "text" and 0 < 3 * sum(numbers) <= len(numbers)
    apart = not table.is_filled(column - 2) or not all(numbers)
    return apart and all(name or not number for name, number in zip(names, numbers, strict=True))


def _is_count(errors: list[Cell], counts: list[Cell]) -> bool:
    """After a mean and its SD, N is a small whole number that hardly changes."""
    whole = [{bool(re.fullmatch(r"\d\d?|", text(c))) for c in cells} for cells in (errors, counts)]
    return len({*counts} - {""}) in (1, 2) and all(whole[1]) and not all(whole[0])


def _with_replicates(table: Table, taken: list[int]) -> Table:
    """A heading names the unheaded columns beside it too, as in Prism's tables."""
    width = max(row.width for row in [table.header, *table.rows[:200]])
    columns = [c for c in range(table.times[0], width) if c not in (*table.times, *taken)]
    # Numbers beyond an empty column belong to no heading.
    loose = [c for c in columns if not table.heading(c) and table.holds_numbers(c)]
    columns = [c for c in columns if table.heading(c) or (c in loose and table.is_filled(c - 1))]
    if any(c not in columns and table.heading(c + 1) for c in loose):
        raise InputError(f"A column without a heading may hold other times. {PLAIN_TABLE}")
    named = [c for c in columns if table.heading(c)]
    followed = [c for c in named if c + 1 in columns and not table.heading(c + 1)]
    gaps = any({c + 1, c + 2} <= {*loose} for c in named[:-1])
    regular = gaps or len(followed) >= min(len(named), 2)
    if not (followed and regular) or any(map(position, table.header.cells)):
        return table
    groups = extended(table.header, columns, [])
    for name, members in groupby(list(groups), dict(groups).get):
        if len(triplet := list(members)) == 3 and _is_count(*map(table.column, triplet[1:])):
            groups |= {triplet[1]: f"{name} SD", triplet[2]: f"{name} N"}
    return table.with_headings(groups)


def _well_columns(table: Table, taken: list[int], options: Options, notes: list[str]) -> list[int]:
    width = max([table.header.width, *(row.width for row in table.rows[:200])])
    limits.check(width - len(table.times), limits.WELLS, "wells")
    roles = _roles(table, [c for c in range(width) if c not in (*table.times, *taken)])

    def having(*wanted: str) -> list[int]:
        return [column for column, role in roles.items() if role in wanted]

    wells = having("well", "named")
    strangers = [quoted(h) for h in map(table.heading, having("named")) if not position_in(h)]
    if having("well") and strangers:
        notes.append(f"Beside the plate positions, these are wells too: {listed(strangers)}.")
    # A table of nothing but means, or temperatures, is still a table of series.
    wells = wells or having("mean") or having("derived") or having("record", "error")
    wells = sorted({*wells, *(c for c in roles if table.heading(c) in (options.keep or ()))})

    left_out = [c for c in sorted({*roles} - {*wells}) if table.is_filled(c)]
    names = [quoted(h) if (h := table.heading(c)) else f"{c + 1} (no heading)" for c in left_out]
    shown = listed(names, 100)
    if not wells:
        which = f"; there is only {shown}" if left_out else ""
        raise InputError(f"No column beside the times has a heading and holds numbers{which}.")
    if left_out:
        hint = " --keep takes any that are." * any(roles[c] != "text" for c in left_out)
        noun = "Rows" if table.sheet.turned else "Columns"
        notes.append(f"{noun} that were not taken for wells: {shown}.{hint}")
    return wells


def _told_apart(headings: list[Heading], notes: list[str]) -> list[Heading]:
    """A position that comes again is another quantity; any other name, a replicate."""
    # One well may have a column for each quantity. A single letter is as likely a well's name.
    known = [len(key(h.well)) > 2 and is_quantity(split_unit(h.well)[0]) for h in headings]
    if sum(known) + sum("phase" in words(h.well) for h in headings) == len(headings) > 1:
        headings = [heading._replace(quantity=heading.well) for heading in headings]
    places = [position_in(heading.well) for heading in headings]
    reads = [re.sub(r"^\W*[^\W_]+[\W_]*|\)$", "", heading.well) for heading in headings]
    counts = Counter(places)
    headings = [
        Heading(place, read) if place and counts[place] > 1 and names_read(read) else heading
        for heading, place, read in zip(headings, places, reads, strict=True)
    ]

    names = [(position(heading.well) or heading.well, heading.quantity) for heading in headings]
    totals, seen = Counter(names), Counter[tuple[str, str]]()
    in_blocks = len(totals) > 1 and len(set(totals.values())) == 1
    for i, name in enumerate(names):
        seen[name] += 1
        if totals[name] > 1 and not position(name[0]):
            headings[i] = headings[i]._replace(well=f"{name[0]} #{seen[name]}")
            notes.append(f"The columns under {quoted(name[0])} were numbered as replicates.")
        elif totals[name] > 1 and in_blocks:
            headings[i] = headings[i]._replace(quantity=f"{name[1]} block {seen[name]}".strip())
    return headings


def read_wide(table: Table, taken: list[int], options: Options, notes: list[str]) -> Run:
    """The wells of a table. The columns ``taken`` have been accounted for."""
    table = _with_replicates(table, taken)
    columns = _well_columns(table, taken, options, notes)
    headings = _told_apart([parse_heading(table.heading(column)) for column in columns], notes)
    stated = [heading.quantity for heading in headings if heading.quantity]
    quantity = choose_quantity(stated, options, notes) if stated else ""
    wells = {c: h for c, h in zip(columns, headings, strict=True) if h.quantity in ("", quantity)}
    series = read_wells(table, {column: h.well for column, h in wells.items()}, options, notes)
    units = {heading.unit for heading in wells.values()}
    form = "xCELLigence table" if quantity == "Cell Index" else "wide table"
    return Run(series, form, quantity, units.pop() if len(units) == 1 else "")
