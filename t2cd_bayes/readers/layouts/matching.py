"""Putting a layout's columns on a plate."""

import json
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path, PurePath

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import (
    WellFinder,
    label_number,
    listed,
    remarks,
    second_names,
    select_wells,
    split_names,
    with_remarks,
    with_second_names,
)
from t2cd_bayes.readers.cells.numerals import is_missing
from t2cd_bayes.readers.layouts.parsing import Layout, read_layout

type LayoutSource = str | os.PathLike[str] | pd.DataFrame

# The names of the plate, of the posterior's dimensions and of summary.csv.
RESERVED = frozenset(
    ["well", "time", "value", "reading", "experiment", "position", "chain", "draw", "before_event"]
    + ["status", "tau", "tau_lo", "tau_hi", "d", "d_lo", "d_hi", "mu", "nu"]
    + ["r_hat", "ess", "flags", "note", "p_equilibrium", "interval", "n_readings"]
    + ["pooled_in", "d_unpooled", "mle_tau", "mle_d", "mle_tau_inside", "mle_d_inside"]
)
# 01 may be a code, and 1.000 may be one or a thousand.
_CODE = re.compile(r"0\d+|[1-9]\d{0,2}(?:[.,]\d{3})+")


def _own_names(headings: list[str], notes: list[str]) -> list[str]:
    """The headings as typed, except for those that are taken."""
    names: list[str] = []
    for heading in headings:
        stem = f"layout_{heading}" if heading in RESERVED else heading
        name, number = stem, 1
        while name in names or (name != heading and name in headings):
            number += 1
            name = f"{stem}_{number}"
        if name != heading:
            notes.append(f"The layout's column '{heading}' is called '{name}' here.")
        names.append(name)
    return names


def _by_experiment(layout: Layout, plate: xr.Dataset) -> Layout:
    """The layout with its ``experiment`` column, if that names the files, moved into the wells."""
    headings = [heading.casefold() for heading in layout.columns]
    if "experiment" not in headings:
        return layout
    at = headings.index("experiment")
    several = "experiment" in plate.coords
    stems = (
        set(plate["experiment"].values)
        if several
        else {PurePath(plate.attrs.get("source", "")).stem}
    )
    known = {str(stem).casefold(): str(stem) for stem in stems}

    def experiment(cell: str) -> str | None:
        return known.get(cell.casefold()) or known.get(PurePath(cell).stem.casefold())

    if not several and not any(experiment(cells[at]) for _, cells in layout.rows):
        return layout
    rows = []
    for well, cells in layout.rows:
        rest = cells[:at] + cells[at + 1 :]
        if several and cells[at]:
            rows.append((f"{experiment(cells[at]) or cells[at]}:{well}", rest))
        elif not cells[at] or experiment(cells[at]):
            rows.append((well, rest))
    return Layout(layout.columns[:at] + layout.columns[at + 1 :], rows)


def _match(layout: Layout, plate: xr.Dataset) -> tuple[dict[str, list[str]], list[str]]:
    """Each well's cells, and the layout's names that match no well."""
    finder, names = WellFinder(plate), split_names(plate)
    general: dict[str, list[str]] = {}
    specific: dict[str, list[str]] = {}
    unknown = []
    wells = [str(well) for well in plate["well"].values]
    for typed, cells in layout.rows:
        if not (rows := finder.rows(typed)):
            unknown.append(typed)
        for row in rows:
            # A row for one experiment overrules a row for all.
            target = (
                specific if typed.casefold().startswith(f"{names[row][0]}:".casefold()) else general
            )
            if (before := target.setdefault(wells[row], cells)) != cells:
                raise InputError(
                    f"The layout lists {wells[row]} twice: as {listed(before)} and as "
                    f"{listed(cells)}."
                )
    if not general and not specific:
        raise InputError(
            f"The layout matches no well. It names {listed(unknown, 5)}, but the wells are "
            f"{listed(wells, 5)}."
        )
    return general | specific, list(dict.fromkeys(unknown))


def _with_equal_numbers(layout: Layout, notes: list[str]) -> Layout:
    """In a column of numbers, those that are equal get the shortest of their spellings."""
    rows = [(well, list(cells)) for well, cells in layout.rows]
    for i, name in enumerate(layout.columns):
        labels = {cells[i] for _, cells in rows if not is_missing(cells[i])}
        if any(label_number(label) is None for label in labels):
            continue
        spellings: dict[object, list[str]] = {}
        for label in sorted(labels, key=lambda label: (len(label), label)):
            if not _CODE.fullmatch(label):
                spellings.setdefault(label_number(label), []).append(label)
        shortest = {label: same[0] for same in spellings.values() for label in same}
        for _, cells in rows:
            cells[i] = shortest.get(cells[i], cells[i])
        notes.extend(
            f"The layout's column '{name}' has {' and '.join(same)}, which count as one group."
            for same in spellings.values()
            if len(same) > 1
        )
    return Layout(layout.columns, rows)


def _near_twins(name: str, cells: list[str]) -> list[str]:
    spellings: dict[object, set[str]] = {}
    for cell in cells:
        folded = "".join(unicodedata.normalize("NFKC", cell).casefold().split()).rstrip(".")
        number = label_number(folded)
        spellings.setdefault(folded if number is None else number, set()).add(cell)
    return [
        f"The layout's column '{name}' has {' and '.join(map(repr, sorted(twins)))}, "
        "which count as different groups."
        for twins in spellings.values()
        if len(twins) > 1
    ]


def with_layout(
    plate: xr.Dataset,
    layout: LayoutSource,
    *,
    wells: str | Iterable[str] | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """The plate with the layout's columns, which replace any of the same name.

    ``wells`` selects some wells without the others counting as unknown to the layout.
    """
    notes: list[str] = []
    if isinstance(layout, pd.DataFrame):
        table = read_layout(layout, encoding, notes)
    elif isinstance(layout, str | os.PathLike):
        try:
            table = read_layout(Path(layout), encoding, notes)
        except InputError as error:
            raise InputError(f"The layout {layout}: {error}") from error
    else:
        raise InputError(f"A layout is a path or a DataFrame, not {type(layout).__name__}.")
    table = _with_equal_numbers(_by_experiment(table, plate), notes)
    cells, unknown = _match(table, plate)
    if wells is not None:
        plate = select_wells(plate, wells)

    chosen = [str(well) for well in plate["well"].values]
    if absent := [well for well in chosen if well not in cells]:
        notes.append(f"The layout lacks {len(absent)} of the wells: {listed(absent, 24)}.")
    if unknown:
        notes.append(f"The layout names wells that are not in the data: {listed(unknown, 24)}.")
    plate = plate.drop_vars(second_names(plate))
    for i, name in enumerate(_own_names(table.columns, notes)):
        column = [cells[well][i] if well in cells else "" for well in chosen]
        notes.extend(_near_twins(name, column))
        plate = plate.drop_vars(name, errors="ignore")
        plate = plate.assign_coords({name: ("well", np.array(column, dtype=str))})
    earlier = [remark for remark in remarks(plate) if not remark.startswith("The layout")]
    return with_remarks(with_second_names(plate).assign_attrs(remarks=json.dumps(earlier)), notes)
