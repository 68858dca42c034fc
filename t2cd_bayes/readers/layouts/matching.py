"""Putting a layout's columns on a plate."""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import PurePath

import pandas as pd
import xarray as xr

from t2cd_bayes import plate as plates
from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import WellFinder, listed, split_names
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.layouts import columns as cleaning
from t2cd_bayes.readers.layouts.pairing import Layout, by_column, paired
from t2cd_bayes.readers.layouts.parsing import read_layouts
from t2cd_bayes.readers.timekeeping.units import may_name_time, names_time

type LayoutSource = str | os.PathLike[str] | pd.DataFrame

# The names that are there before any layout: the plate's, the posterior's and the summary's first.
RESERVED = frozenset(
    ["time", "value", "reading", "experiment", "position", "chain", "draw", "before_event"]
    + ["t2cd_traits", "t2cd_instrument_sd", "t2cd_number", *plates.SUMMARY_COLUMNS]
)


def _own_names(headings: list[str], notes: list[str]) -> list[str]:
    """The headings as typed, except for those that are taken."""
    names = plates.free_names(headings, RESERVED, "layout_")
    notes += [
        f"The layout's column '{heading}' is called '{name}' here."
        for heading, name in zip(headings, names, strict=True)
        if name != heading
    ]
    return names


def _joined(layouts: list[Layout], options: Options, notes: list[str]) -> pd.DataFrame:
    """All layouts as one table by experiment and well, each with its decimal marks settled."""
    tables: list[pd.DataFrame] = []
    for layout in layouts:
        wells = pd.DataFrame({"experiment": layout.experiment, "well": layout.table.index})
        table = layout.table.set_axis(pd.MultiIndex.from_frame(wells))
        # A long table of readings describes its wells by the columns that are constant in each.
        counts = table.set_axis(range(table.shape[1]), axis=1).groupby(level=[0, 1]).nunique().max()
        if any(names_time(name) or may_name_time(name) for name in table.columns[counts > 2]):
            varying = listed(table.columns[counts > 1])
            notes.append(f"The layout's columns that vary within a well were left out: {varying}.")
            table = table.loc[~table.index.duplicated(), counts.to_numpy() == 1]
        earlier = {name.casefold(): name for other in tables for name in other}
        table.columns = [earlier.get(n.casefold(), n) for n in _own_names([*table], notes)]
        marks = layout.delimiter, options.decimal, notes
        tables.append(table.replace({n: cleaning.one_mark(n, {*table[n]}, *marks) for n in table}))
    return pd.concat(tables)


def _match(table: pd.DataFrame, plate: xr.Dataset, notes: list[str]) -> pd.DataFrame:
    """The table with a row for each of the plate's wells that it names."""
    finder, names, wells = WellFinder(plate), split_names(plate), plate["well"].values.tolist()
    found, unknown = [], dict[str, None]()
    for line, (experiment, cell) in enumerate(table.index):
        for typed in finder.names_in(cell):
            rows = [r for r in finder.rows(typed) if names[r][0] in ("", experiment or names[r][0])]
            unknown |= {} if rows else {f"{experiment}:{typed}".removeprefix(":"): None}
            for row in rows:
                specific = experiment or typed.casefold().startswith(f"{names[row][0]}:".casefold())
                found.append((line, wells[row], not specific))
    if not found:
        raise InputError(
            f"The layout matches no well. It names {listed(unknown, 5)}, but the wells are "
            f"{listed(wells, 5)}."
        )
    if unknown:
        notes.append(f"The layout names wells that are not in the data: {listed(unknown, 24)}.")
    lines, *index = map(list, zip(*found, strict=True))
    table = table.iloc[lines].set_axis(pd.MultiIndex.from_arrays(index))
    filled = table.mask(table == "").groupby(level=[0, 1])
    for well, general, name in (counts := filled.nunique().stack()).index[counts > 1]:
        both = listed(table[name][table.index == (well, general)].dropna().unique())
        raise InputError(
            f"The layout lists {well} twice, with {both} for '{name}'. Give each well one row, or "
            "add an 'experiment' column."
        )
    # A row for one experiment sorts first, and so overrules a row for all.
    given = filled.first().combine_first(table.groupby(level=[0, 1]).first())
    return given.groupby(level=0).first().fillna("")


def with_layout(
    plate: xr.Dataset,
    layout: LayoutSource | Sequence[LayoutSource],
    *,
    wells: str | Iterable[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """The plate with the columns of one layout or several, which replace any of the same name.

    ``wells`` selects some wells without the others counting as unknown to the layout.
    """
    notes: list[str] = []
    options, stem = Options(encoding=encoding, decimal=decimal), plate.attrs.get("source", "")
    experiments = list(dict.fromkeys(e or PurePath(stem).stem for e, _ in split_names(plate)))
    sources = layout if isinstance(layout, list | tuple) else [layout]
    layouts = [x for source in sources for x in read_layouts(source, experiments, options, notes)]
    layouts = paired([by_column(x, experiments, notes) for x in layouts], experiments, notes)
    if not (layouts := [layout for layout in layouts if len(layout.table)]):
        raise InputError(f"The layout matches no well of {listed(experiments)}. {' '.join(notes)}")
    typed = _joined(layouts, options, notes)
    settled, units = cleaning.settled(typed, notes)
    table = _match(settled, plate, notes)
    if wells is not None:
        plate = plates.select_wells(plate, wells)

    chosen = plate["well"].values.tolist()
    if absent := [well for well in chosen if well not in table.index]:
        notes.insert(0, f"The layout lacks {len(absent)} of the wells: {listed(absent, 24)}.")
    for name, labels in table.reindex(chosen, fill_value="").items():
        cells = dict(zip(typed[name].dropna(), settled[name].dropna(), strict=True))
        plate = plates.with_column(plate, name, labels.to_numpy(str), units.get(name, ""), cells)
    earlier = [remark for remark in plates.remarks(plate) if not remark.startswith("The layout")]
    return plates.with_remarks(plate.assign_attrs(remarks=json.dumps(earlier)), notes)
