"""What headings and titles say about time: which column tells it, and in what unit."""

import re
from itertools import takewhile

from t2cd_bayes.readers.cells.sheet import Cell, key, text, words
from t2cd_bayes.readers.choices import TIME_UNITS

_NAMES = {"time", "times", "timepoint", "timestamp", "datetime", "date", "elapsed", "clock"}
_NAMES |= {"duration", "runtime", "zeit", "uhrzeit", "datum", "temps", "tiempo", "tempo", "tijd"}
_NAMES |= {"时间", "時間"}
_SHORT_NAMES = {"t", "x"}
# These are units, but also a minimum, a standard deviation or the name of a well.
_DOUBTFUL = {"h", "min", "s", "std"}
# A "doubling time" is a result and an "exposure time" a setting. Neither tells the time.
_SPANS = {"doubling", "lag", "exposure", "integration", "settle", "delay", "interval", "shaking"}
_SINCE = {"since", "after", "from", "post"}
_FILLERS = {"in", "unit", "units", "time", "times", "of", "is", "are", "all", "the", "given"}
_NO_UNITS = {"point", "points", "stamp", "interval", "course", "total", "relative", "rel", "run"}
_FIELD = r"(?:dd?|days?|hh?h?|hrs?|hours?|mm?|mins?|minutes?|ss?|secs?|seconds?)"
_CLOCK_FORMAT = re.compile(
    rf"(?i)(?<![a-z])(dd?(?=[ .-]hh?:)|{_FIELD}(?=\]?[:_]))\]?(?:[:_ .-]{_FIELD})+(?![a-z])"
)
_SENTENCE = re.compile(
    r"(?:(\w+) )?\btime(?:s| ?points?)?(?: (?:units?|is|are|given|measured|in|axis|scale))* (\w+)"
    r"(?! \d)\b"
)
OTHER_UNIT = re.compile(r"\bhh\b|week|month|year|\b[uµμn]s\b", re.IGNORECASE)


def names_time(cell: Cell) -> bool:
    """Is this a heading that only a time column would have?"""
    if not isinstance(cell, str) or len(cell) > 60 or not (parts := words(cell)):
        return False
    if parts[0] in _SPANS or parts[-1] in ("unit", "units", "zone"):
        return False
    if parts[0] in _SHORT_NAMES and len(parts) > 1:
        return parts[-1] in TIME_UNITS and not any(part.isdigit() for part in parts)
    if parts[0] in TIME_UNITS and len(parts[0]) > 2 and parts[0] not in _DOUBTFUL:
        return not any(part.isdigit() for part in parts) or bool(_SINCE & {*parts})
    glued = parts[0].startswith("time") and parts[0][4:] in TIME_UNITS
    return glued or parts[0] in _NAMES or (len(parts) > 1 and parts[1] == "time")


def may_name_time(cell: Cell) -> bool:
    """``t`` or ``h`` heads the times if nothing else does, and may be a well otherwise."""
    return isinstance(cell, str) and len(cell) < 9 and key(cell) in _SHORT_NAMES | _DOUBTFUL


def clock_unit(heading: str) -> str | None:
    """The unit of the first field in a format such as ``d:hh:mm`` or ``min:sec``."""
    found = _CLOCK_FORMAT.search(heading)
    return {"d": "d", "h": "h", "m": "min", "s": "s"}[found[1][0].lower()] if found else None


def _unit_words(phrase: str) -> list[tuple[str, str]]:
    """Each unit with the word before it. ``since day one`` and ``24 h`` give none."""
    parts = ["", *words(phrase), ""]
    since = next((i for i, part in enumerate(parts) if part in _SINCE), len(parts))
    parts[since:] = [part for part in parts[since:] if part not in ("day", "hour", "second")]
    return [
        (before, unit)
        for before, word, after in zip(parts, parts[1:], parts[2:], strict=False)
        if (unit := TIME_UNITS.get(word) or TIME_UNITS.get(word.removeprefix("time")))
        and word != "times"
        and before not in ("of", "per")
        and not re.fullmatch(r"x?\d+", before)
        and not (unit == "d" and after.isdigit())
    ]


def stated_units(heading: str) -> set[str]:
    """The units that a heading gives its numbers. More than one is a contradiction."""
    if clock_unit(heading) or {"hh", "hhmmss", "hms"} & {*words(heading)}:
        return set()
    # xCELLigence means "one or more points" by this, and gives hours.
    heading = re.sub(r"(?i)point\(s\)", "", heading)
    brackets = re.findall(r"[(\[](.*?)[)\]]", heading)
    outside = _unit_words(re.sub(r"[(\[].*?[)\]]", " ", heading))
    explicit = {unit for part in brackets for _, unit in _unit_words(part)[:1]}
    explicit |= {unit for before, unit in outside if before == "in"}
    return explicit or {unit for _, unit in outside}


def may_state_unit(heading: str) -> bool:
    """A word that we do not know after the word for time may be a unit in another language."""
    parts = list(takewhile(lambda word: word not in _SINCE, words(heading)))
    start = next((i for i, word in enumerate(parts) if word in _NAMES | _SHORT_NAMES), 0)
    unknown = {w for w in parts[start + 1 :] if w.isalpha()} - _NAMES - _FILLERS - _NO_UNITS
    hinted = re.search(r"(?i)[(\[].*\w.*[)\]]|^minu|^se[ckg][uo]n|" + OTHER_UNIT.pattern, heading)
    return bool(unknown or hinted or stated_units(heading) or clock_unit(heading))


def lone_unit(cell: Cell) -> str:
    """The unit in a cell that says no more than ``min``, ``[s]``, ``in hours`` or ``hh:mm``."""
    if not isinstance(cell, str) or len(cell) > 40:
        return ""
    rest = [word for word in words(cell) if word not in _FILLERS]
    if found := _CLOCK_FORMAT.search(cell):
        return found[0] if rest == words(found[0]) else ""
    unit = rest[0] if len(rest) == 1 else ""
    return unit if unit in TIME_UNITS or OTHER_UNIT.match(unit) else ""


def titled_unit(line: str) -> str:
    """The unit in a line such as ``Time unit: min`` or ``Growth against time (days)``."""
    parts = words(text(line))
    if {"unit", "units"} & {*parts} and (unit := lone_unit(line)):
        return unit
    found = _SENTENCE.search(" ".join(parts))
    if not found or found[1] in _SPANS or clock_unit(line):
        return ""
    return found[2] if found[2] in TIME_UNITS or OTHER_UNIT.match(found[2]) else ""
