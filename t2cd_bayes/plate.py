"""The plate: every well's readings, each well on its own clock.

A plate is an ``xarray.Dataset`` with ``time`` (hours) and ``value`` over ``(well, reading)``.
Each well is sorted by time and padded with NaN at the end. ``position``, ``experiment`` and the
layout's columns are string coordinates on ``well``. All attributes are strings, so that a plate
goes into a netCDF file as it is.
"""

import json
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from t2cd_bayes.errors import InputError
from t2cd_bayes.support.numerals import lone_numeral

# The columns that every summary starts with.
SUMMARY_COLUMNS = (
    *("well", "status", "tau", "tau_lo", "tau_hi", "d", "d_lo", "d_hi", "mu", "nu"),
    *("r_hat", "ess", "flags", "note"),
)
# Rows A-P and columns 1-24 cover plates of up to 384 wells.
_POSITION = re.compile(r"([A-Pa-p]) ?0{0,2}([1-9]|1[0-9]|2[0-4])")
_POSITION_IN = re.compile(r"\W*([A-P]\d+)(?:[ ,_:(].*)?|.*(?:\(([A-P]\d+)\)|: ([A-P]\d+))(?:,.*)?")
_RANGE = re.compile(r"([A-P]?)(\d{1,3})-([A-P]?)(\d{1,3})", re.IGNORECASE)


def position(name: object) -> str:
    """``"A01"`` for any spelling of that place on a plate, and ``""`` for other names."""
    found = _POSITION.fullmatch(unicodedata.normalize("NFKC", str(name)).strip())
    return f"{found[1].upper()}{int(found[2]):02d}" if found else ""


def position_in(name: str) -> str:
    """The position that is a name or is set off in it, as in ``B3, Image 1`` or ``HeLa (B3)``."""
    found = _POSITION_IN.fullmatch(name)
    return position(found[found.lastindex or 0] if found else name)


def normalise_well(name: object) -> str:
    """Spell a position as ``A01``; keep any other name as typed, but trimmed."""
    return position(name) or unicodedata.normalize("NFC", str(name).strip())


def folded(label: str) -> str:
    """A label without its case and spaces, and with ``u`` for either sign for micro."""
    return "".join(unicodedata.normalize("NFKC", label).casefold().split()).replace("μ", "u")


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
            "position": ("well", np.array([position_in(name) for name in wells], dtype=str)),
        },
        attrs=blank | given,
    )


def readings(well: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The times and values of one well, without missing readings.

    Parameters
    ----------
    well : xarray.Dataset
        One well, such as ``plate.sel(well="A01")``.

    Returns
    -------
    time, value : numpy.ndarray
        Times are in hours.
    """
    if well.sizes.get("well", 1) != 1:
        raise InputError(
            f"Expected one well, but got {well.sizes['well']}. Pick one with plate.sel(well=...)."
        )
    time, value = well["time"].values.ravel(), well["value"].values.ravel()
    known = np.isfinite(time) & np.isfinite(value)
    return time[known], value[known]


def with_column(
    plate: xr.Dataset, name: str, labels: np.ndarray, unit: str, typed: Mapping[str, str]
) -> xr.Dataset:
    """The plate with a layout's column. ``typed`` gives the label that each cell became."""
    plate = plate.assign_coords({name: ("well", labels)})
    before = json.loads(plate.attrs.get("columns", "{}"))
    changed = {cell: label for cell, label in typed.items() if label not in ("", cell)}
    if unit or changed or name in before:
        now = before | {name: {"unit": unit, "typed": changed}}
        return plate.assign_attrs(columns=json.dumps(now))
    return plate


def column_unit(plate: xr.Dataset, name: str) -> str:
    """The unit of a layout's column of doses, such as ``nM``; ``""`` if it has none."""
    return json.loads(plate.attrs.get("columns", "{}")).get(name, {}).get("unit", "")


def as_label(plate: xr.Dataset, typed: str) -> str:
    """The label of a group that is named as in the layout: ``10000`` for ``10 uM``, if in nM."""
    labels: dict[str, str] = {}
    for name, column in json.loads(plate.attrs.get("columns", "{}")).items():
        present = plate[name].values.ravel().tolist() if name in plate.coords else []
        labels |= {folded(label + column["unit"]): label for label in present}
        labels |= {folded(cell): label for cell, label in column["typed"].items()}
        labels |= {folded(label): label for label in present}
    return " / ".join(labels.get(folded(part), part) for part in typed.split(" / "))


def layout_columns(plate: xr.Dataset) -> list[str]:
    """The coordinates that describe the wells: ``experiment`` and the layout's columns."""
    return [
        str(name)
        for name, coordinate in plate.coords.items()
        if coordinate.dims == plate["well"].dims and name not in ("well", "position")
    ]


def free_names(names: Sequence[str], taken: Collection[str], prefix: str) -> list[str]:
    """The rule for columns that clash: the first keeps the name, and a later one gets a prefix.

    A name that is still not free, as when it was given twice, gets a number too.
    """
    found: list[str] = []
    for given in names:
        stem = prefix + given if given in taken else given
        name, number = stem, 1
        while name in found or name in taken or (name != given and name in names):
            number += 1
            name = f"{stem}_{number}"
        found.append(name)
    return found


def find_names(
    typed: str | Iterable[str], available: Iterable[str], spellings: Sequence[Callable[[str], str]]
) -> dict[str, str | None]:
    """Each typed name with the available one that it means, by the first spelling that agrees.

    Commas join several names, except where a name has commas of its own.
    """
    names = list(available)

    def meant(parts: list[str]) -> str | None:
        wanted = unicodedata.normalize("NFC", ",".join(parts).strip())
        return next((n for spell in spellings for n in names if spell(n) == spell(wanted)), None)

    found: dict[str, str | None] = {}
    for entry in [typed] if isinstance(typed, str) else typed:
        parts = str(entry).split(",")
        while parts:
            count = next((n for n in range(len(parts), 1, -1) if meant(parts[:n])), 1)
            found[",".join(parts[:count]).strip()] = meant(parts[:count])
            parts = parts[count:]
    return found


def find_columns(plate: xr.Dataset, typed: str | Iterable[str] | None) -> list[str]:
    """The layout's columns that ``typed`` names, each once. A string may join several by commas.

    Letter case counts only where it tells two columns apart. ``time`` finds ``layout_time``.
    """
    available = layout_columns(plate)
    spellings = str, str.casefold, lambda name: name.removeprefix("layout_").casefold()
    found = find_names(() if typed is None else typed, available, spellings)
    if unknown := [name for name, column in found.items() if column is None]:
        known = f"Its columns are {listed(available)}." if available else "Give one with --layout."
        raise InputError(f"The layout has no column {unknown[0]!r}. {known}")
    return list(dict.fromkeys(filter(None, found.values())))


def label_number(label: str) -> Decimal | None:
    """The number that a layout's cell is, such as ``1e3``, ``0,5`` or ``80,000``; else None."""
    numeral = lone_numeral(label)
    return None if numeral is None else Decimal(numeral)


def layout_table(plate: xr.Dataset) -> pd.DataFrame:
    """The layout, one row a well. A column in which every filled cell is a number holds numbers."""
    table = pd.DataFrame(index=plate["well"].values)
    for name in layout_columns(plate):
        cells = plate[name].values.astype(str).tolist()
        numbers = [label_number(cell) if cell else np.nan for cell in cells]
        # A code such as 007 would lose its zeros, and an experiment's name is no quantity.
        is_text = name == "experiment" or any(re.match(r"0\d", cell) for cell in cells)
        if is_text or None in numbers or not any(cells):
            table[name] = cells
        elif all(re.fullmatch(r"-?\d{1,18}", cell) for cell in cells):
            table[name] = [int(cell) for cell in cells]
        else:
            table[name] = np.array(numbers, float)
    return table


def sorted_labels(labels: Iterable[str]) -> list[str]:
    """Group labels in order, part by part: numbers by their size, then text."""

    def order(label: str) -> list[tuple[bool, Decimal | str]]:
        numbers = ((label_number(part), part) for part in label.split(" / "))
        return [(number is None, part if number is None else number) for number, part in numbers]

    return sorted(map(str, labels), key=lambda label: (order(label), label))


def group_labels(plate: xr.Dataset, columns: Sequence[str]) -> pd.Series:
    """Each well's values in ``columns``, joined; empty if the layout leaves one of them blank."""
    wells = plate["well"].values
    if not columns:
        return pd.Series("all", index=wells)
    rows = zip(*(plate[name].values.astype(str).tolist() for name in columns), strict=True)
    return pd.Series([" / ".join(row) if all(row) else "" for row in rows], index=wells)


def remarks(plate: xr.Dataset) -> list[str]:
    """What was assumed or left out when a plate was read.

    Parameters
    ----------
    plate : xarray.Dataset
        From `t2cd_bayes.read`.

    Returns
    -------
    list of str
    """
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


def has_electrodes(plate: xr.Dataset) -> bool:
    """Whether the plate is known to come from an instrument that measures impedance."""
    described = f"{plate.attrs.get('format', '')} {plate.attrs.get('quantity', '')}"
    return any(name in described for name in ("ECIS", "xCELLigence", "cellZscope", "Cell Index"))


def split_names(plate: xr.Dataset) -> list[tuple[str, str]]:
    """Each well's experiment (``""`` on a plate from one file) and its name within it."""
    wells = [str(well) for well in plate["well"].values]
    if "experiment" not in plate.coords:
        return [("", well) for well in wells]
    experiments = [str(experiment) for experiment in plate["experiment"].values]
    return [(e, well.removeprefix(f"{e}:")) for e, well in zip(experiments, wells, strict=True)]


def _bare(well: str) -> str:
    return normalise_well(re.sub(r"(?i)^\s*well[ _#]*(?=[a-p]?\d+$)", "", well))


def _range(cell: str) -> list[str]:
    """The wells of ``A1-A6``, ``A1-6``, ``101-110`` or the rectangle ``A1:B6``; else none."""
    if not (found := _RANGE.fullmatch(cell)) or (found[3] and not found[1]):
        return []
    top, left, bottom, right = found[1], int(found[2]), found[3] or found[1], int(found[4])
    if not top:
        return [str(number) for number in range(left, right + 1)]
    letters = map(chr, range(ord(top.upper()), ord(bottom.upper()) + 1))
    return [normalise_well(f"{a}{n}") for a in letters for n in range(left, right + 1)]


class WellFinder:
    """Finds the wells that a typed name means: ``a1`` in every experiment, ``run:A1`` in one.

    A name that is no well's finds those that share it: ``B3`` finds ``B3, Image 1``, and ``ctl``
    finds ``ctl #1``. ``101`` and ``Well 101`` find each other.
    """

    def __init__(self, plate: xr.Dataset) -> None:
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        self._shared: dict[str, list[int]] = {}
        for row, (experiment, well) in enumerate(split_names(plate)):
            stem = position_in(well) or re.sub(r" #\d+$", "", well)
            stem = _bare(stem)
            for prefix in ["", f"{experiment}:", f"{experiment} "] if experiment else [""]:
                self._exact.setdefault(prefix + well, []).append(row)
                self._folded.setdefault((prefix + well).casefold(), []).append(row)
                self._shared.setdefault((prefix + stem).casefold(), []).append(row)

    def rows(self, name: object) -> list[int]:
        """Letter case counts only where it tells two wells apart."""
        prefix, colon, well = str(name).rpartition(":")
        keys = [normalise_well(name), prefix.strip() + colon + normalise_well(well)]
        keys.append(prefix.strip() + colon + _bare(well))
        found = [self._exact.get(key) for key in keys]
        found += [names.get(k.casefold()) for names in (self._folded, self._shared) for k in keys]
        return next((rows for rows in found if rows), [])

    def names_in(self, cell: str) -> list[str]:
        """The wells that a cell lists, as ``A1, A3-A6`` or ``run:A1 A2`` does; else the cell."""
        if self.rows(cell):
            return [cell]
        start, colon, rest = cell.partition(":")
        prefix = start + colon if colon and not position(start.split(" ")[-1]) else ""
        names: list[str] = []
        for part in re.split(r"[,;/+&]|\band\b", rest if prefix else cell):
            pieces = re.sub(r"\s*(?:[-–—:…]|\.\.+|\bto\b)\s*", "-", part).split()
            spaced = all(position(p) or _range(p) or p.isdecimal() for p in pieces)
            for piece in pieces if spaced and not self.rows(part) else [part.strip()]:
                # In "A1, 2, 3" the row goes without saying.
                letter = position(names[-1])[:1] if names and piece[:1].isdecimal() else ""
                names += _range(letter + piece) or [letter + piece]
        return [prefix + name for name in names] or [cell]


def select_wells(plate: xr.Dataset, names: str | Iterable[str]) -> xr.Dataset:
    """The named wells, in the plate's order. A string may list several, joined by commas."""
    finder = WellFinder(plate)
    if isinstance(names, str):
        known = [name for pair in split_names(plate) for name in (pair[1], ":".join(pair))]
        names = [names] if finder.rows(names) else list(find_names(names, known, [str.casefold]))
    cells = filter(None, (str(name).strip() for name in names))
    found = {name: finder.rows(name) for cell in cells for name in finder.names_in(cell)}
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
