"""From a file or a table to a plate, with its events and its layout."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import xarray as xr

from t2cd_bayes.plate import select_wells
from t2cd_bayes.preparation.events import with_events
from t2cd_bayes.readers import whole_plate
from t2cd_bayes.readers.choices import Options
from t2cd_bayes.readers.layouts.matching import LayoutSource, with_layout


def read(
    source: Any,
    values: Any = None,
    *,
    layout: LayoutSource | Sequence[LayoutSource] | None = None,
    wells: str | Iterable[str] | None = None,
    quantity: str | None = None,
    frequency: float | None = None,
    time_unit: str | None = None,
    time_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    shape: str | None = None,
    well_column: str | Sequence[str] | None = None,
    keep: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Read a plate. ``t2cd_bayes.plate.remarks`` gives what was assumed or left out.

    Parameters
    ----------
    source
        A path; a list of paths, one for each experiment; a wide or long DataFrame, whose index
        may hold the times; an array or Series of values, whose numbers are then their times; or,
        with ``values``, an array of times.
    values
        One well's values, a 2-D array of several, or a dict of them by name.
    layout
        A path or DataFrame: a table with a ``well`` column, or plate grids; or a list of them.
    wells
        The wells to take, as ``A01`` for every experiment or ``run:A01`` for one.
    quantity, frequency
        What to take from a file that has several. The default is R at the frequency nearest to
        4000 Hz, or else Rb, TER or Cell Index.
    time_unit, time_column, date_order
        ``ms``, ``s``, ``min``, ``h`` or ``d``; a heading, or a column's number from 1; ``dmy``,
        ``mdy`` or ``ymd``.
    decimal, encoding, sheet
        ``point`` or ``comma``; the code page of text that is not Unicode; a sheet's name.
    shape, well_column, keep
        ``wide``, ``long`` or ``across``; the columns that together name a row's well; columns to
        take for wells although they look like something else.

    Raises
    ------
    InputError
        If the input cannot be read, or could be read in more than one way.
    """
    given = locals()
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    # Before any selection, so that a few wells have the events of the whole file.
    plate = with_events(whole_plate(source, values, options))
    if layout is not None:
        return with_layout(plate, layout, wells=wells, encoding=encoding, decimal=decimal)
    return plate if wells is None else select_wells(plate, wells)
