"""Tables with one column a well: plain ones, and those of xCELLigence and ECIS workbooks."""

import re
from collections import Counter
from collections.abc import Collection

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, position, position_in
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.cells.numerals import is_missing
from t2cd_bayes.readers.cells.sheet import key, quoted, words
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import choose_quantity, is_quantity, names_read, split_unit
from t2cd_bayes.readers.run import Run
from t2cd_bayes.readers.tables.body import Table, WellColumn, read_wells
from t2cd_bayes.readers.tables.headings import Heading, extra_kind, parse_heading
from t2cd_bayes.readers.tables.own_clocks import clocks_of, with_unheaded_clocks
from t2cd_bayes.readers.timekeeping.units import names_time


def _roles(table: Table, columns: list[int]) -> dict[int, str]:
    """What each column is: a ``well``, ``named`` otherwise, ``text``, or a kind of extra."""
    names = {column: parse_heading(table.heading(column)).well for column in columns}
    places = {position(name) for name in names.values()} - {""}
    roles = {}
    for column, name in names.items():
        # O2 is oxygen, unless other wells show that the plate has rows beyond H.
        gas = name.upper() == "O2" and not any(place >= "I" for place in places - {"O02"})
        if position(name) and not gas:
            roles[column] = "well"
        elif (
            not name
            or names_time(name)
            or not (table.holds_numbers(column) or all(map(is_missing, table.column(column))))
        ):
            roles[column] = "text"
        elif position_in(name) in places or {*map(position, re.split("[-+/]", name))} <= places:
            roles[column] = "derived"
        else:
            roles[column] = extra_kind(table.heading(column)) or "named"
    return roles


def _well_columns(
    table: Table, taken: Collection[int], options: Options, notes: list[str]
) -> list[int]:
    width = max([table.header.width, *(row.width for row in table.rows[:200])])
    limits.check(width - len(table.times), limits.WELLS, "wells")
    roles = _roles(table, [c for c in range(width) if c not in (*table.times, *taken)])

    def having(*wanted: str) -> list[int]:
        return [column for column, role in roles.items() if role in wanted]

    wells = having("well", "named")
    strangers = [table.heading(c) for c in having("named") if not position_in(table.heading(c))]
    if having("well") and strangers:
        names = listed(map(quoted, strangers))
        notes.append(f"Beside the plate positions, these were taken for wells too: {names}.")
    # A table of nothing but means, or temperatures, is still a table of series.
    wells = wells or having("mean") or having("record", "error")
    wells = sorted({*wells, *(c for c in roles if table.heading(c) in (options.keep or ()))})

    left_out = [c for c in sorted({*roles} - {*wells}) if table.is_filled(c)]
    shown = listed(
        (
            quoted(table.heading(c)) if table.heading(c) else f"{c + 1} (no heading)"
            for c in left_out
        ),
        100,
    )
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
            notes.append(f"Columns that share the name {quoted(name[0])} were numbered, from #1.")
        elif totals[name] > 1 and in_blocks:
            headings[i] = headings[i]._replace(quantity=f"{name[1]} block {seen[name]}".strip())
    return headings


def read_wide(table: Table, taken: Collection[int], options: Options, notes: list[str]) -> Run:
    """The wells of a table. The columns ``taken`` have been accounted for."""
    table = with_unheaded_clocks(table, options, notes)
    columns = _well_columns(table, taken, options, notes)
    headings = _told_apart([parse_heading(table.heading(column)) for column in columns], notes)
    stated = [heading.quantity for heading in headings if heading.quantity]
    quantity = choose_quantity(stated, options, notes) if stated else ""
    wells, units = [], set()
    clocks = clocks_of(table, columns, options)
    for column, heading, clock in zip(columns, headings, clocks, strict=True):
        if heading.quantity in ("", quantity):
            wells.append(WellColumn(heading.well, column, clock))
            units.add(heading.unit)
    return Run(
        read_wells(table, wells, options, notes),
        "xCELLigence table" if quantity == "Cell Index" else "wide table",
        quantity,
        units.pop() if len(units) == 1 else "",
    )
