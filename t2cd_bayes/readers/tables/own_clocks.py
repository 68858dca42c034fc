"""Tables with several time columns: which of them times which values."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from t2cd_bayes.readers.cells.sheet import key, words
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import split_unit
from t2cd_bayes.readers.tables.body import Table, trial_hours


def _steps(table: Table, times: Sequence[int], options: Options) -> np.ndarray:
    return np.diff(trial_hours(replace(table, times=tuple(times)), options))


def clocks_of(table: Table, columns: Sequence[int], options: Options) -> list[tuple[int, ...]]:
    """Each column's time columns: the table's, or the nearest where blocks have their own."""
    if len(table.times) == 1:
        return [table.times] * len(columns)
    # As in "Time A1" or "GFP time".
    named = {
        frozenset(words(split_unit(table.heading(c))[0])) - {"time", "t"}: c for c in table.times
    }
    names = [frozenset(words(split_unit(table.heading(column))[0])) for column in columns]
    if all(name and name in named for name in names):
        return [(named[name],) for name in names]
    groups: list[tuple[int, ...]] = []
    for column in table.times:
        groups.append((*groups.pop(), column) if column - 1 in table.times else (column,))
    if table.times[0] < min(columns):
        own = [[group for group in groups if group[0] < column][-1] for column in columns]
    else:
        own = [next((g for g in groups if g[0] > column), groups[-1]) for column in columns]
    used = list(dict.fromkeys(own))

    # pandas numbers repeated headings: time, time.1, time.2.
    def stems(clocks: list[tuple[int, ...]]) -> set[str]:
        return {re.sub(r"[._ ]?\d+$", "", table.heading(c[0])).casefold() for c in clocks}

    if len(stems(groups if len(used) == 1 else used)) == 1:
        return own
    # Under another heading, a column is a clock only if it goes forward when the first does.
    first, *others = (np.sign(_steps(table, clock, options)) for clock in used)
    agree = all(
        np.nansum(first * other) >= 0.8 * np.nansum(first**2 + 0 * other) for other in others
    )
    return own if others and agree else [table.times] * len(columns)


def with_unheaded_clocks(table: Table, options: Options, notes: list[str]) -> Table:
    """A block to the right of another may leave its times without a proper heading."""
    heading = table.heading(table.times[0])
    for column in range(table.times[-1] + 2, table.header.width - 1):
        unheaded = key(table.heading(column)) in ("", "t", "x")
        if unheaded and table.heading(column + 1) and table.is_filled(column):
            trial = replace(table.with_headings({column: heading}), times=(column,))
            own, main = trial_hours(trial, options), trial_hours(table, options)
            gaps, steps = np.abs(own - main), np.abs(np.diff(main))
            gaps, steps = gaps[np.isfinite(gaps)], steps[np.isfinite(steps)]
            if gaps.size > 1 and steps.size and gaps.max() < np.median(steps):
                notes.append(f"Column {column + 1} was taken for the times of the wells after it.")
                table = replace(trial, times=(*table.times, column))
    return table
