"""Choosing among a file's quantities and frequencies."""

import math
import re
from collections.abc import Iterable

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers.cells.numerals import hertz
from t2cd_bayes.readers.cells.sheet import key, split_unit, words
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


def is_quantity(name: str) -> bool:
    return key(name) in _CANONICAL


def names_read(name: str) -> bool:
    """Does this title say what was measured, as ``600``, ``GFP:485,528`` and ``TER`` do?"""
    parts = words(name)
    # In "Plate 384" or "MDCK 500 cells" the number is no wavelength.
    numbered = {"read", "blank", "nm"} & {*parts} or key(name).isdigit()
    telling = [part for part in parts if numbered or not part.isdigit()]
    known = len(key(name)) > 1 and is_quantity(split_unit(name)[0])
    return known or (len(parts) < 7 and any(map(_READ.fullmatch, telling)))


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
            raise InputError(f"No quantity is '{options.quantity}'. --quantity takes {shown}.")
        if key(canonical(split_unit(chosen)[0])) != key(canonical(str(options.quantity))):
            notes.append(f"Took {chosen}.")
        return chosen
    # Tables may be titled by their frequencies.
    frequencies = {hz: name for name in names if "hz" in key(name) and (hz := hertz(name))}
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


def choose_frequency(available: Iterable[float], options: Options, notes: list[str]) -> float:
    """The frequency asked for, or else the nearest to the one that most labs use."""
    frequencies = sorted(set(available))
    shown = listed((f"{frequency:g}" for frequency in frequencies), 30)
    if options.frequency is not None:
        for frequency in frequencies:
            if math.isclose(frequency, options.frequency, rel_tol=1e-6):
                return frequency
        raise InputError(f"No readings are at {options.frequency:g} Hz. --frequency takes {shown}.")
    chosen = min(frequencies, key=lambda f: abs(math.log(max(f, 1e-9) / USUAL_FREQUENCY)))
    choice = f"; --frequency takes {shown}" if len(frequencies) > 1 else ""
    notes.append(f"Took the readings at {chosen:g} Hz{choice}.")
    return chosen
