"""cellZscope's model export: one wide table for each fitted parameter."""

import re
from dataclasses import replace

from t2cd_bayes.readers.cells.sheet import Row, Sheet, text
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.quantities import choose_quantity, split_unit
from t2cd_bayes.readers.run import Run
from t2cd_bayes.readers.tables.blocks import read_tables

_TITLE = re.compile(r"parameter *: *(.+)", re.IGNORECASE)


def _parameter(row: Row) -> tuple[str, str] | None:
    """The name and unit in ``Parameter : TER(Ω·cm²)``."""
    first = next(cell for cell in row.cells if cell != "")
    if text(first)[:9].lower() != "parameter":
        return None
    found = _TITLE.fullmatch(text(first)) or _TITLE.fullmatch(" ".join(row.filled))
    return split_unit(found[1]) if found else None


def is_cellzscope(sheet: Sheet) -> bool:
    return any(map(_parameter, sheet.head(10)))


def read_cellzscope(sheet: Sheet, options: Options, notes: list[str]) -> Run:
    blocks: dict[str, list[Row]] = {}
    units: dict[str, str] = {}
    rows: list[Row] = []
    for row in sheet.rows:
        if parameter := _parameter(row):
            # Above each title is the path of the experiment.
            if rows and re.search(r"[\\/]|\.czs", rows[-1].filled[0], re.IGNORECASE):
                rows.pop()
            rows = blocks.setdefault(parameter[0], [])
            units[parameter[0]] = parameter[1]
        else:
            rows.append(row)
    name = choose_quantity(blocks, options, notes)
    run = read_tables(replace(sheet, rows=blocks[name]), replace(options, quantity=None), notes)
    return replace(run, format="cellZscope export", quantity=name, unit=units[name])
