"""What a column's heading says that it holds: a well, a label, or an extra that is no well."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import position
from t2cd_bayes.readers.cells.sheet import Row, key, split_unit, text, words
from t2cd_bayes.readers.quantities import canonical, is_quantity

WELL_HEADINGS = ["well", "wells", "wellid", "wellname", "wellposition", "wellpositions", "wellpos"]
WELL_HEADINGS += ["wellno", "wellnr", "wellnum", "wellnumber"]
_OTHER_WELL_HEADINGS = ["position", "sample", "sampleid", "series", "name", "id", "variable"]
_OTHER_WELL_HEADINGS += ["electrode", "sensor", "chamber", "insert", "samplename"]
OF_PLATES = ["experiment", "plate", "plateid", "run", "exp", "file", "barcode"]
VALUE_HEADINGS = ("value", "values", "y", "signal", "measurement", "reading")

_ROWS = {f"{n:0{size}}": chr(ord("A") - 1 + n) for n in range(1, 17) for size in (1, 2)}
_MEANS = {"mean", "average", "avg", "median", "mittelwert"}
_ERRORS = {"sd", "stdev", "stddev", "std", "dev", "deviation", "sem", "se", "stderr", "err"}
_ERRORS |= {"error", "cv", "variance", "stabw", "limit"}
_BOOKKEEPING = re.compile(
    r"index|idx|id|row|no|nr|number|sweep|cycle|reading|repeat|frame|scan|step|kinetic|read|plate"
    r"|notes?|comments?|remarks?|marks?|freq|frequency|hz|total|sum|min|max|n|units?"
    r"|co2|o2|oxygen|humidity|rh|ph|pressure|incubator|ambient|level|percent|pct"
    r"|shak(?:er|ing)|speed|rpm|lid|voltage|gain|ratio"
)
_TEMPERATURE = re.compile(r"^temp(eratur[ea]?)?(?![a-z])|[^a-z]temp(erature)?$|^t ?[°º]|[(\[] ?°")
_DERIVED = re.compile(r"(?i)normali[sz]|subtract|(blank|line).?corr|fold.?change|% of|derived")
_UNIT = re.compile(r"[kmµμn]?(?:ohms?|ω|f)(?:cm2)?|au")


class Heading(NamedTuple):
    well: str
    quantity: str = ""
    unit: str = ""


def is_unit(name: str) -> bool:
    return bool(_UNIT.fullmatch(key(name)))


def parse_heading(heading: str) -> Heading:
    """``Y (A1)``, ``Well A1``, ``: A1``, ``A1 R`` and ``A1 (ohm)`` are all well A1."""
    name, bracketed = split_unit(heading)
    if name.upper() == "Y" and position(bracketed):
        return Heading(bracketed, "Cell Index")
    unit = bracketed if is_unit(bracketed) else ""
    if bracketed and not unit:
        return Heading(heading)
    found = re.fullmatch(r"(?:well)?[ _:]*([a-p] ?\d{1,3})(?:[ _]+(.+))?", name, re.IGNORECASE)
    if found and position(found[1]) and (not found[2] or is_quantity(found[2])):
        return Heading(found[1], canonical(found[2] or ""), unit)
    return Heading(name, "", unit)


def extra_kind(heading: str) -> str:
    """``mean``, ``error``, ``derived`` or ``record`` for a column that is no well; else ``""``."""
    parts = words(heading)
    name, bracketed = split_unit(heading)
    ends = {*parts[:1], *words(bracketed)[:1], *[p for p in words(name) if not p.isdigit()][-1:]}
    ends |= {*parts[-1:]}
    if ends & _ERRORS:
        return "error"
    if ends & _MEANS:
        return "mean"
    if _DERIVED.search(heading):
        return "derived"
    parts = ["ph"] if key(name) == "ph" else words(name)
    is_record = all(map(_BOOKKEEPING.fullmatch, parts)) or _TEMPERATURE.search(heading.lower())
    return "record" if is_record or parts[0] == "unnamed" or parts[-1] == "time" else ""


def find_column(header: Row, names: Sequence[str], taken: Collection[int] = ()) -> int | None:
    """The column with the first of ``names`` that the header has, whatever its unit."""
    keys = [key(split_unit(text(cell))[0]) for cell in header.cells]
    found = (i for name in names for i, k in enumerate(keys) if k == name and i not in taken)
    return next(found, None)


def naming_column(header: Row, taken: Collection[int] = ()) -> int | None:
    """A column such as ``sample``, which names the wells where nothing better does."""
    return find_column(header, _OTHER_WELL_HEADINGS, taken)


@lru_cache(4096)
def _crossing(rows: str, columns: str) -> str:
    """The position in a row and a column, where row 2 is row B. ``A-C, 1`` is ``A01:C01``."""
    down, across = (re.findall(r"(\w+)(?:\.0)?(?: ?[-–:] ?(\w+))?", c) for c in (rows, columns))
    if any(first == "0" for first, _ in down + across):
        raise InputError("A row or column is numbered 0. Count from 1, or give a 'well' column.")
    spans = [[_ROWS.get(end, end) for end in (first, last or first)] for first, last in down]
    corners = [(position(a + m), position(b + (n or m))) for a, b in spans for m, n in across]
    return ", ".join(":".join(dict.fromkeys(c)) for c in corners) if all(map(all, corners)) else ""


def well_namer(header: Row) -> tuple[list[int], Callable[[Row], str]] | None:
    """The columns that surely name the wells, and the name that they give a row."""
    if (well := find_column(header, WELL_HEADINGS)) is not None:
        return [well], lambda row: text(row.at(well))
    letter = find_column(header, ["row", "wellrow"])
    number = find_column(header, ["column", "col", "wellcolumn", "wellcol"])
    if letter is not None and number is not None:
        return [letter, number], lambda row: _crossing(text(row.at(letter)), text(row.at(number)))
    return None
