"""What all ECIS files share: the parameters at the top and the comments at the bottom."""

import math
import re
from collections.abc import Iterable

from t2cd_bayes.plate import listed
from t2cd_bayes.readers.cells.sheet import Row, Sheet, key, text
from t2cd_bayes.readers.run import InstrumentMark
from t2cd_bayes.readers.timekeeping.clocks import durations

_EVENT = re.compile(
    r"<(pause start|pause end|mark)>\W*time[^\d<]{0,12}(\d+(?::\d\d){0,2}(?:[.,]\d+)?)"
    r"(?: *\(?(?:hours|hrs?|h)\b\)?)?([^<\n]*)",
    re.IGNORECASE,
)
_INTERVAL = re.compile(r"(?i)(original|resampled) time interval .secs\W+(\d+\.?\d*(?:e[-+]?\d+)?)")


def section(row: Row) -> str:
    """``data`` for the row ``[Data]``, and ``""`` for a row that opens no section."""
    first = row.cells[0] or row.cells[-1]
    return key(first) if isinstance(first, str) and first[:1] + first[-1:] == "[]" else ""


def is_ecis(sheet: Sheet) -> bool:
    return any(key(cell) == "ecisparameters" for row in sheet.head(30) for cell in row.filled)


def parameter(rows: Iterable[Row], name: str) -> str:
    """The value in a ``name = value`` or ``name , value`` line."""
    for row in rows:
        if found := re.fullmatch(rf"{name}[ =]+(.*)", " ".join(row.filled), re.IGNORECASE):
            return found[1]
    return ""


def _marks(comments: str) -> list[InstrumentMark]:
    marks = []
    for event, time, rest in _EVENT.findall(comments):
        hour = durations([time])[0] if ":" in time else float(time.replace(",", "."))
        label = f"{event.capitalize()}: {' '.join(rest.split()).strip(' :,;-')}".rstrip(": ")
        if math.isfinite(hour):
            marks.append(InstrumentMark(float(hour), label))
    return marks


def read_comments(rows: Iterable[Row], notes: list[str]) -> tuple[InstrumentMark, ...]:
    """The pauses and marks. They and resampling bear on the fit, so they are remarked on."""
    comments = "\n".join(" ".join(map(text, row.cells)) for row in rows)
    if "<resampletime>" in comments.lower():
        seconds = {which.lower(): float(value) for which, value in _INTERVAL.findall(comments)}
        change = " from {original:g} s to {resampled:g} s" if len(seconds) == 2 else ""
        notes.append(
            f"The file was resampled{change.format(**seconds)}. Resampling can change d: "
            "use the original file if you have it."
        )
    marks = _marks(comments)
    pauses: list[str] = []
    for time, event in marks:
        if event.startswith("Pause start"):
            pauses.append(f"from {time:g} h")
        elif event.startswith("Pause end") and pauses and " to " not in pauses[-1]:
            pauses[-1] += f" to {time:g} h"
    if pauses:
        notes.append(f"The run was paused {listed(pauses)}. A spike often follows a pause.")
    if hours := [f"{time:g} h" for time, event in marks if event.startswith("Mark")]:
        notes.append(f"The run has marks at {listed(hours)}. One may be a treatment.")
    return tuple(marks)
