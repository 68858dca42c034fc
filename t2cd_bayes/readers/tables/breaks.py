"""Tables that begin below another without a time heading of their own."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import position
from t2cd_bayes.readers.cells.numerals import is_missing, is_number
from t2cd_bayes.readers.cells.sheet import Row
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.tables.body import Table, trial_hours
from t2cd_bayes.readers.tables.headers import title_of


def _seams(table: Table) -> Iterator[tuple[int, int]]:
    """The readings before and after each stretch of blank lines or rows without a time."""
    rows, first = table.rows, 0
    timed = [i for i, row in enumerate(rows) if table.has_time(row)]
    for above, below in pairwise(timed):
        if rows[above].line + 1 < rows[below].line and above >= first:
            last = next((i for i in range(above, -1, -1) if table.is_reading(rows[i])), None)
            first = next(
                (i for i in range(below, len(rows)) if table.is_reading(rows[i])), len(rows)
            )
            if last is not None and first < len(rows):
                yield last, first


def _heads(row: Row, reading: Row, table: Table, numbers_too: bool) -> list[str]:
    """The row's labels, if it has one above each number of the reading below it."""
    columns = [
        c for c, cell in enumerate(reading.cells) if c not in table.times and is_number(cell)
    ]
    labels = [row.at(column) for column in columns]
    if table.has_time(row) or any(
        is_missing(c) or (is_number(c) and not numbers_too) for c in labels
    ):
        return []
    return [str(label) for label in labels] if len(set(labels)) > 1 or len(labels) == 1 else []


def split_at_breaks(table: Table, is_long: bool, options: Options, notes: list[str]) -> list[Table]:
    """The table, cut where a row of labels heads other columns, or the clock starts again."""
    seams = list(_seams(table))
    hours = trial_hours(table, options) if seams else np.array([])
    steps = np.diff(hours[np.isfinite(hours)])
    # Where rows are out of order anyway, a step back means nothing.
    ordered = not is_long and np.sum(steps < 0) <= np.sum(steps > 0) / 2
    usual = np.median(np.abs(steps)) if steps.size else np.nan
    parts: list[Table] = []
    current: Table | None = table
    start = 0
    for last, first in seams:
        between, place = (
            table.rows[last + 1 : first],
            table.sheet.place([table.rows[first - 1].line]),
        )
        apart = table.rows[first].line - table.rows[last].line > first - last
        step = hours[first] - hours[last]
        restarts = bool(ordered and step < 0)
        labels = (
            _heads(between[-1], table.rows[first], table, apart and restarts) if between else []
        )
        wells = bool(labels) and all(position(c) or c in table.header.cells for c in labels)
        if not (wells or restarts or step > 3 * usual or (apart and is_long)):
            if labels and apart:
                raise InputError(
                    f"The text in {place} may be a note, or may head other wells. Delete it, or "
                    "give the times below it a heading."
                )
            continue
        if not (labels or restarts) or (len(labels) == 1 and not (wells or restarts or apart)):
            continue
        if current:
            parts.append(replace(current, rows=table.rows[start : last + 1]))
        start = first
        if not labels:
            current = current and replace(current, title=title_of(between))
        elif all(between[-1].at(column) == "" for column in table.times):
            current = replace(table, header=between[-1], title=title_of(between[:-1]))
            current = current.with_headings({c: table.heading(c) for c in table.times})
        elif wells:
            raise InputError(f"The wells in {place} have no time heading beside them. Add one.")
        else:
            notes.append(f"Left out the table under {place}, which has no time heading.")
            current = None
    return [*parts, replace(current, rows=table.rows[start:])] if current else parts
