"""Taking the rows of one quantity and frequency from a table that stacks several."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers.cells.numerals import is_number, parse_numbers
from t2cd_bayes.readers.cells.sheet import key, quoted, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import (
    canonical,
    choose_frequency,
    choose_quantity,
    find_quantity,
    hertz,
    is_quantity,
)
from t2cd_bayes.readers.run import Run
from t2cd_bayes.readers.tables.body import Table
from t2cd_bayes.readers.tables.headings import (
    find_column,
)
from t2cd_bayes.readers.tables.labels import (
    as_option,
    frequency_column,
    labels_in,
    quantity_column,
    splitting_columns,
)

_EXPERIMENTS = ("experiment", "plate", "plateid", "run")


def _only(
    table: Table, wells: list[str] | None, keep: np.ndarray
) -> tuple[Table, list[str] | None]:
    rows = np.flatnonzero(keep).tolist()
    return replace(table, rows=[table.rows[i] for i in rows]), wells and [wells[i] for i in rows]


def _check_one_experiment(table: Table, naming: list[int], wells: Sequence[str]) -> None:
    if (column := find_column(table.header, _EXPERIMENTS, naming)) is None:
        return
    pairs = {(w, cell) for w, cell in zip(wells, table.column(column), strict=True) if w and cell}
    if len(pairs) > len({well for well, _ in pairs}):
        raise InputError(
            f"The same wells occur under several values of {quoted(table.heading(column))} "
            f"({listed(sorted({text(cell) for _, cell in pairs}), 5)}). Save each in a file of "
            f"its own, or keep them apart with {as_option(table, [column, *naming])}."
        )


def one_quantity(
    table: Table, naming: list[int], wells: list[str] | None, options: Options, notes: list[str]
) -> tuple[Table, list[str] | None, list[int], Run]:
    """The rows of one quantity and frequency, their wells, the columns used, and what they are."""
    run, taken = Run({}, ""), list(naming)
    if wells:
        _check_one_experiment(table, naming, wells)

    def take(column: int) -> None:
        nonlocal table, wells, run
        labels = np.array(labels_in(table, [column]), dtype=object)
        names = [name for name in dict.fromkeys(labels) if name]
        if len(names) > 1 or (names and is_quantity(names[0])):
            chosen = choose_quantity(names, options, notes)
            table, wells = _only(table, wells, labels == chosen)
            run = replace(run, quantity=canonical(chosen))
        taken.append(column)

    if (column := quantity_column(table, taken, named_wells=bool(wells))) is not None:
        take(column)
    if (column := frequency_column(table)) is not None and column not in taken:
        scale = 1000 if "khz" in key(table.heading(column)) else 1
        cells = table.column(column)
        parsed = {cell: scale * (hertz(text(cell)) or np.nan) for cell in set(cells)}
        if any("." in str(cell) for cell in parsed) and all(map(is_number, parsed)):
            # 4.000 may be four thousand.
            (numbers,) = parse_numbers([[*parsed]], table.sheet.delimiter, options.decimal, notes)
            parsed = dict(zip(parsed, scale * numbers, strict=True))
        frequencies = np.array([parsed[cell] for cell in cells])
        available = set(frequencies[np.isfinite(frequencies)].tolist())
        # Without a well column, a frequency that differs in every row is what was measured.
        if available and (wells or len(available) <= max(len(cells) / 2, 1)):
            run = replace(run, frequency=choose_frequency(available, options, notes))
            if len(available) > 1:
                table, wells = _only(table, wells, frequencies == run.frequency)
            taken.append(column)

    spare = [c for c in range(table.header.width) if c not in (*taken, *table.times)]
    told = options.well_column is not None or options.shape == "wide"
    splitters = (
        splitting_columns(table, spare, wells, options) if len(spare) + len(taken) > 1 else []
    )
    if splitters:
        names = list(dict.fromkeys(labels_in(table, splitters)))
        asked = options.quantity is not None and find_quantity(options.quantity, names)
        choosable = len(splitters) == 1 and not run.quantity
        if choosable and asked:
            take(splitters[0])
        elif not told:
            ways = ["--quantity takes one"] if choosable else []
            ways += [f"{as_option(table, [*naming, *splitters])} keeps them apart"] if wells else []
            ways += [
                f"{as_option(table, naming) if wells else '--shape wide'} makes one series of all"
            ]
            raise InputError(
                f"The same wells run through the same hours as {listed(names, 5)}: "
                f"{'; '.join(ways)}."
            )
    return table, wells, taken, run
