"""What all ECIS files share: the parameters at the top and the comments at the bottom."""

import re
from collections.abc import Iterable

from t2cd_bayes.plate import listed
from t2cd_bayes.readers.sheet import Row, Sheet, key, text

_EVENT = re.compile(r"<(pause start|pause end|mark)>\W*time[^\d<]{0,12}(\d+(?:\.\d+)?)", re.I)
_INTERVAL = re.compile(
    r"(original|resampled) time interval \(secs\):\s*(\d+\.?\d*(?:e[-+]?\d+)?)", re.I
)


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


def comment_remarks(rows: Iterable[Row]) -> list[str]:
    """Resampling, pauses and marks: what the operator did that bears on the fit."""
    comments = "\n".join(" ".join(map(text, row.cells)) for row in rows)
    remarks = []
    if "<resampletime>" in comments.lower():
        seconds = {which.lower(): float(value) for which, value in _INTERVAL.findall(comments)}
        change = " from {original:g} s to {resampled:g} s" if len(seconds) == 2 else ""
        remarks.append(
            f"The file was resampled{change.format(**seconds)}. Resampling can change d: "
            "use the original file if you have it."
        )
    pauses: list[str] = []
    marks = []
    for event, hour in _EVENT.findall(comments):
        shown = f"{float(hour):g} h"
        if event.lower() == "mark":
            marks.append(shown)
        elif event.lower() == "pause start":
            pauses.append(f"from {shown}")
        elif pauses and " to " not in pauses[-1]:
            pauses[-1] += f" to {shown}"
    if pauses:
        remarks.append(f"The run was paused {listed(pauses)}. A spike often follows a pause.")
    if marks:
        remarks.append(
            f"The run has marks at {listed(marks)}. If one is a treatment, end --window there."
        )
    return remarks
