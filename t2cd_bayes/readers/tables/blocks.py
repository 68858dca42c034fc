"""Plain tables, wide or long, wherever they start in a sheet."""

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers.cells.sheet import Sheet, quoted
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.run import NO_ROWS, Run, joined
from t2cd_bayes.readers.tables.body import aligned
from t2cd_bayes.readers.tables.headers import find_tables
from t2cd_bayes.readers.tables.long import long_wells, read_long
from t2cd_bayes.readers.tables.wide import read_wide


def _no_header(sheet: Sheet, options: Options) -> InputError:
    widest = max(sheet.head(20), key=lambda row: len(row.filled), default=None)
    if widest is None:
        return InputError(NO_ROWS)
    seen = f"{sheet.place([widest.line])} has {listed(map(quoted, widest.filled), 5)}"
    if options.time_column is not None:
        return InputError(f"There is no heading for --time-column {options.time_column}: {seen}.")
    return InputError(
        f"Found no header with a time column and another beside it: {seen}. A table needs "
        "'time' and one column a well, or 'well', 'time' and 'value'. Name a time column that "
        "is headed otherwise with --time-column."
    )


def read_tables(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    """A header that comes again starts another table, whose columns may be in another order."""
    runs = []
    for table, times in find_tables(sheet, options, notes):
        if not table.rows:
            raise InputError(NO_ROWS)
        table = aligned(table, notes)
        if naming := long_wells(table, times):
            runs.append(read_long(table, times, naming, options, notes))
        else:
            runs.append(read_wide(table, times, options, notes))
    if not runs:
        raise _no_header(sheet, options)
    if len(runs) > 1:
        notes.append(f"There are {len(runs)} tables, one below the other; they were joined.")
    return joined(runs)
