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
    """Read an instrument's file or a table as a plate.

    `t2cd_bayes.plate.remarks` then gives whatever was assumed or left out.

    Parameters
    ----------
    source : path, list of paths, DataFrame, Series or array
        A file, or one for each experiment. A DataFrame may be wide or long, and its index may hold
        the times. An array alone holds one well's values; with ``values`` it holds the times.
    values : array or dict, optional
        One well's values, a 2-D array of several, or a dict of them by name.
    layout : path, DataFrame or list of them, optional
        What each well holds: a table with a ``well`` column, or grids in the plate's shape.
    wells : str or list of str, optional
        The wells to take, as ``A01`` for every experiment or ``run:A01`` for one.
    quantity : str, optional
        What to take from a file that has several. By default R, or else Rb, TER or Cell Index.
    frequency : float, optional
        In Hz. By default the one nearest to 4000.
    time_unit : {"ms", "s", "min", "h", "d"}, optional
        The unit of the times, if the file does not say.
    time_column : str, optional
        Its heading, or its number from 1.
    date_order : {"dmy", "mdy", "ymd"}, optional
        For dates that could be read in two ways.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    encoding : str, optional
        The code page of text that is not Unicode.
    sheet : str, optional
        The sheet of a workbook.
    shape : {"wide", "long", "across"}, optional
        A column for each well, a row for each reading, or a row for each well.
    well_column : str or list of str, optional
        The columns that together name a row's well.
    keep : str or list of str, optional
        Columns to take for wells although they look like something else.

    Returns
    -------
    xarray.Dataset
        ``time`` in hours and ``value``, over ``(well, reading)``. The layout's columns are
        coordinates of ``well``.

    Raises
    ------
    InputError
        If the input cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import t2cd_bayes as t2cd
    >>> plate = t2cd.read("data/example.csv", layout="data/example_layout.csv")
    >>> plate.sizes["well"]
    8
    """
    given = locals()
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    # Before any selection, so that a few wells have the events of the whole file.
    plate = with_events(whole_plate(source, values, options))
    if layout is not None:
        return with_layout(plate, layout, wells=wells, encoding=encoding, decimal=decimal)
    return plate if wells is None else select_wells(plate, wells)
