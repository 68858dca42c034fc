"""The plate: every well's readings, each well on its own clock.

A plate is an ``xarray.Dataset`` with ``time`` (hours) and ``value`` over ``(well, reading)``.
Each well is sorted by time and padded with NaN at the end. ``position``, ``experiment`` and the
layout's columns are string coordinates on ``well``. All attributes are strings, so that a plate
goes into a netCDF file as it is.
"""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from t2cd_bayes.errors import InputError

# Rows A-P and columns 1-24 cover plates of up to 384 wells.
_POSITION = re.compile(r"([A-Pa-p]) ?0{0,2}([1-9]|1[0-9]|2[0-4])")


def position(name: object) -> str:
    """``"A01"`` for any spelling of that place on a plate, and ``""`` for other names."""
    found = _POSITION.fullmatch(unicodedata.normalize("NFKC", str(name)).strip())
    return f"{found[1].upper()}{int(found[2]):02d}" if found else ""


def normalise_well(name: object) -> str:
    """Spell a position as ``A01``; keep any other name as typed, but trimmed."""
    return position(name) or unicodedata.normalize("NFC", str(name).strip())


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short when there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def make_plate(
    series: Mapping[str, tuple[ArrayLike, ArrayLike]], **attrs: str | Iterable[str]
) -> xr.Dataset:
    """A plate from each well's ``(time, value)``, with the wells in the order given.

    Readings that are not finite are left out, and those with equal times keep their order.
    ``remarks`` may be given as a list of sentences.
    """
    wells: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for typed, pair in series.items():
        name = normalise_well(typed)
        time, value = (np.asarray(part, dtype=float) for part in pair)
        if name in wells:
            raise InputError(f"Two wells are named {name}. Give each its own name.")
        if time.ndim != 1 or time.shape != value.shape:
            raise InputError(
                f"Well {name} needs one time for each value, but the shapes are "
                f"{time.shape} and {value.shape}."
            )
        known = np.flatnonzero(np.isfinite(time) & np.isfinite(value))
        order = known[np.argsort(time[known], kind="stable")]
        wells[name] = time[order], value[order]

    longest = max((len(time) for time, _ in wells.values()), default=0)
    padded = np.full((2, len(wells), longest), np.nan)
    for row, (time, value) in enumerate(wells.values()):
        padded[:, row, : len(time)] = time, value

    blank = {"quantity": "value", "unit": "", "source": "", "format": "", "remarks": "[]"}
    given = {k: v if isinstance(v, str) else json.dumps(list(v)) for k, v in attrs.items()}
    return xr.Dataset(
        {"time": (("well", "reading"), padded[0]), "value": (("well", "reading"), padded[1])},
        coords={
            "well": np.array(list(wells), dtype=str),
            "position": ("well", np.array([position(name) for name in wells], dtype=str)),
        },
        attrs=blank | given,
    )


def readings(well: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The times and values of one well, such as ``plate.sel(well="A01")``, without padding."""
    if well.sizes.get("well", 1) != 1:
        raise InputError(
            f"Expected one well, but got {well.sizes['well']}. Pick one with plate.sel(well=...)."
        )
    time, value = well["time"].values.ravel(), well["value"].values.ravel()
    known = np.isfinite(time) & np.isfinite(value)
    return time[known], value[known]


def layout_columns(plate: xr.Dataset) -> list[str]:
    """The coordinates that describe the wells: ``experiment`` and the layout's columns."""
    return [
        str(name)
        for name, coordinate in plate.coords.items()
        if coordinate.dims == plate["well"].dims and name not in ("well", "position")
    ]


def find_columns(plate: xr.Dataset, typed: str | Iterable[str] | None) -> list[str]:
    """The layout's columns that ``typed`` names, each once. A string may join several by commas.

    Letter case counts only where it tells two columns apart.
    """
    available = layout_columns(plate)
    if isinstance(typed, str):
        typed = [typed] if typed in available else typed.split(",")
    columns = []
    for name in typed or ():
        wanted = str(name).strip()
        found = [column for column in available if column.casefold() == wanted.casefold()]
        if not found:
            known = (
                f"Its columns are {listed(available)}." if available else "Give one with --layout."
            )
            raise InputError(f"The layout has no column {wanted!r}. {known}")
        columns.append(wanted if wanted in found else found[0])
    return list(dict.fromkeys(columns))


def group_labels(plate: xr.Dataset, columns: Sequence[str]) -> pd.Series:
    """Each well's values in ``columns``, joined; empty if the layout leaves one of them blank."""
    wells = plate["well"].values
    if not columns:
        return pd.Series("all", index=wells)
    rows = zip(*(plate[name].values.astype(str).tolist() for name in columns), strict=True)
    return pd.Series([" / ".join(row) if all(row) else "" for row in rows], index=wells)


def remarks(plate: xr.Dataset) -> list[str]:
    """What the user should know about how the plate was read."""
    return list(json.loads(plate.attrs.get("remarks", "[]")))


def with_remarks(plate: xr.Dataset, sentences: Iterable[str]) -> xr.Dataset:
    """The plate with more remarks, each said once."""
    return plate.assign_attrs(remarks=json.dumps([*dict.fromkeys([*remarks(plate), *sentences])]))


def marks(plate: xr.Dataset) -> list[dict[str, Any]]:
    """The instrument's pauses and marks, each with its ``experiment``, ``time`` and ``text``.

    The experiment is ``""`` on a plate from one file. The text starts with ``Pause start``,
    ``Pause end`` or ``Mark``.
    """
    return list(json.loads(plate.attrs.get("marks", "[]")))


def split_names(plate: xr.Dataset) -> list[tuple[str, str]]:
    """Each well's experiment (``""`` on a plate from one file) and its name within it."""
    wells = [str(well) for well in plate["well"].values]
    if "experiment" not in plate.coords:
        return [("", well) for well in wells]
    experiments = [str(experiment) for experiment in plate["experiment"].values]
    return [(e, well.removeprefix(f"{e}:")) for e, well in zip(experiments, wells, strict=True)]


class WellFinder:
    """Finds the wells that a typed name means: ``a1`` in every experiment, ``run:A1`` in one."""

    def __init__(self, plate: xr.Dataset) -> None:
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        for row, (experiment, well) in enumerate(split_names(plate)):
            for key in [well, f"{experiment}:{well}"] if experiment else [well]:
                self._exact.setdefault(key, []).append(row)
                self._folded.setdefault(key.casefold(), []).append(row)

    def rows(self, name: object) -> list[int]:
        """Letter case counts only where it tells two wells apart."""
        prefix, colon, well = str(name).rpartition(":")
        keys = [normalise_well(name), prefix.strip() + colon + normalise_well(well)]
        found = [self._exact.get(key) for key in keys]
        found += [self._folded.get(key.casefold()) for key in keys]
        return next((rows for rows in found if rows), [])


def select_wells(plate: xr.Dataset, names: str | Iterable[str]) -> xr.Dataset:
    """The named wells, in the plate's order. A string may list several, joined by commas."""
    finder = WellFinder(plate)
    if isinstance(names, str):
        names = [names] if finder.rows(names) else names.split(",")
    found = {str(name).strip(): finder.rows(name) for name in names if str(name).strip()}
    unknown = [name for name, rows in found.items() if not rows]
    if unknown or not found:
        problem = f"There is no well {listed(unknown)}" if unknown else "--wells names no well"
        raise InputError(f"{problem}. The wells are {listed(plate['well'].values)}.")
    chosen = plate.isel(well=sorted({row for rows in found.values() for row in rows}))
    return chosen.isel(reading=slice(int(chosen["time"].count("reading").max())))


def long_table(plate: xr.Dataset) -> pd.DataFrame:
    """One row a reading: ``well``, ``time`` and ``value``, sorted by well and time."""
    if "well" not in plate.dims:
        plate = plate.expand_dims("well")
    plate = plate.sortby("well").transpose("well", "reading")
    time, value = plate["time"].values, plate["value"].values
    known = np.isfinite(time) & np.isfinite(value)
    wells = np.repeat(plate["well"].values.astype(object), known.sum(axis=1))
    return pd.DataFrame({"well": wells, "time": time[known], "value": value[known]})
