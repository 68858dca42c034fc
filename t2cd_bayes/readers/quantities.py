"""Choosing among a file's quantities and frequencies."""

import math
import re
from collections.abc import Iterable

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers.cells.sheet import key, words
from t2cd_bayes.readers.choices import Options

_SPELLINGS = {
    "R": "r res resistance",
    "Z": "z imp impedance impedancemagnitude magnitude",
    "C": "c cap capacitance",
    "X": "x reactance",
    "Rb": "rb",
    "TER": "ter teer",
    "Cell Index": "ci cellindex",
}
_CANONICAL = {word: name for name, spellings in _SPELLINGS.items() for word in spellings.split()}
_DEFAULTS = ("R", "Rb", "TER", "Cell Index", "Z")
_READ = re.compile(
    r"(?:od|abs|absorbance|a)?[2-9]\d\d(?:nm)?|od|abs|absorbance|e?[bcgry]fp|mcherry|rfu|rlu|lum"
    r"|fluo\w*|lumin\w*|confluence|phase"
)
ECIS_UNITS = {"R": "ohm", "X": "ohm", "Z": "ohm", "C": "nF"}
USUAL_FREQUENCY = 4000


def split_unit(heading: str) -> tuple[str, str]:
    """``Rb (ohm.cm^2)`` as ``Rb`` and ``ohm.cm^2``."""
    found = re.fullmatch(r"([^(\[（]+)[(\[（](.*)[)\]）]", heading.strip())
    return (found[1].strip(), found[2].strip()) if found else (heading.strip(), "")


def is_quantity(name: str) -> bool:
    return key(name) in _CANONICAL


def names_read(name: str) -> bool:
    """Does this title say what was measured, as ``600``, ``GFP:485,528`` and ``TER`` do?"""
    parts = words(name)
    # In "Plate 384" or "MDCK 500 cells" the number is no wavelength.
    telling = (
        parts
        if {"read", "blank", "nm"} & {*parts} or key(name).isdigit()
        else [part for part in parts if not part.isdigit()]
    )
    known = len(key(name)) > 1 and is_quantity(split_unit(name)[0])
    return (
        known
        or bool(titled_frequency(name))
        or (len(parts) < 7 and any(map(_READ.fullmatch, telling)))
    )


def canonical(name: str) -> str:
    """``R`` for ``Res.`` and ``resistance``; a name that is not known stays as it is."""
    return _CANONICAL.get(key(name), name)


def find_quantity(typed: object, names: Iterable[str]) -> str | None:
    """The name that is ``typed``, in any spelling; or else the only one that has its words."""
    names, wanted = list(names), str(typed).strip()
    parts = set(words(wanted)) if len(key(wanted)) > 1 else set()
    for found in (
        [name for name in names if name == wanted],
        [name for name in names if key(name) == key(wanted)],
        [n for n in names if key(canonical(split_unit(n)[0])) == key(canonical(wanted))],
        [name for name in names if parts and parts <= set(words(name))],
    ):
        # 600 means "Read 600" and not "Blank Read 600", whose title only adds to it.
        found = [n for n in found if not any({*words(m)} < {*words(n)} for m in found)]
        if found:
            return found[0] if len(set(found)) == 1 else None
    return None


def choose_quantity(available: Iterable[str], options: Options, notes: list[str]) -> str:
    """One of the ``available`` names: the one asked for, or else the usual one."""
    names = list(dict.fromkeys(available))
    spelled = {key(canonical(split_unit(name)[0])): name for name in reversed(names)}
    shown = listed(f"'{name}'" if "," in name else name for name in names)
    if options.quantity is not None:
        if (chosen := find_quantity(options.quantity, names)) is None:
            raise InputError(
                f"There is no quantity '{options.quantity}'. --quantity takes {shown}."
            )
        if key(canonical(split_unit(chosen)[0])) != key(canonical(str(options.quantity))):
            notes.append(f"Took {chosen}.")
        return chosen
    frequencies = {hz: name for name in names if (hz := titled_frequency(name))}
    if len(frequencies) == len(names):
        return frequencies[choose_frequency(frequencies, options, notes)]
    if len(names) == 1:
        return names[0]
    for default in _DEFAULTS:
        if chosen := spelled.get(key(default)):
            others = listed(name for name in names if name != chosen)
            notes.append(f"Took {chosen}; --quantity also takes {others}.")
            return chosen
    raise InputError(f"There are several quantities. Choose with --quantity: {shown}.")


def hertz(label: str) -> float | None:
    """The frequency in ``4000``, ``62,5 Hz`` or ``4 kHz``."""
    label = re.sub(r"(?<=\d)[,\s](?=\d{3}(?!\d))", "", label)
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?) ?(k?)(?:hz)?", label.strip().lower())
    return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) if found else None


def titled_frequency(title: str) -> float | None:
    """The frequency in a title such as ``4 kHz`` or ``Frequency: 500 Hz``."""
    found = re.fullmatch(r"(?:freq[a-z]*\W*)?(\d.*hz)", title, re.IGNORECASE)
    return hertz(found[1]) if found else None


def choose_frequency(available: Iterable[float], options: Options, notes: list[str]) -> float:
    """The frequency asked for, or else the nearest to the one that most labs use."""
    frequencies = sorted(set(available))
    shown = listed((f"{frequency:g}" for frequency in frequencies), 30)
    if options.frequency is not None:
        for frequency in frequencies:
            if math.isclose(frequency, options.frequency, rel_tol=1e-6):
                return frequency
        raise InputError(
            f"There are no readings at {options.frequency:g} Hz. --frequency takes {shown}."
        )
    chosen = min(frequencies, key=lambda f: abs(math.log(max(f, 1e-9) / USUAL_FREQUENCY)))
    choice = f"; --frequency takes {shown}" if len(frequencies) > 1 else ""
    notes.append(f"Took the readings at {chosen:g} Hz{choice}.")
    return chosen
