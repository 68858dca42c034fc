"""Clock times: durations such as 99:22:45, and times of day that start again at midnight.

``pandas.to_timedelta`` takes neither ``12:30``, ``1:30 PM`` nor xCELLigence's ``T89:20:03,0``.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.sheet import quoted

# Each row's well, in a long table.
type Wells = Sequence[str] | None

CLOCK = re.compile(
    r"T?(?P<sign>[-+−–])?(?:(?P<days>\d{1,5})(?: ?d(?P<word>ays?)?,? ?\+?|[ .-](?=\d\d:\d\d)))?"
    r"(?P<first>\d{1,6}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d)(?P<fourth>:\d\d)?)?"
    r"(?P<fraction>[.,]\d+)?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


def _hours(found: re.Match[str] | None, in_minutes: bool) -> float:
    if found is None or found["fourth"]:
        return np.nan
    first, second = int(found["first"]), int(found["second"])
    fraction = float((found["fraction"] or "0").replace(",", "."))
    if found["half"]:
        first = first % 12 + 12 * (found["half"].lower() == "p")
    if found["third"]:
        seconds = first * 3600 + second * 60 + int(found["third"]) + fraction
    else:
        seconds = (first * 60 + second + fraction) * (1 if in_minutes else 60)
    sign = 1 if found["sign"] in (None, "+") else -1
    # Python writes an hour before zero as "-1 day, 23:00:00".
    seconds *= 1 if found["word"] else sign
    return (sign * int(found["days"] or 0) * 86400 + seconds) / 3600


def durations(cells: Sequence[str], in_minutes: bool = False) -> np.ndarray:
    """Each clock time as hours since zero; NaN for other cells."""
    return np.array([_hours(CLOCK.fullmatch(cell), in_minutes) for cell in cells])


def rows_of_wells(hours: np.ndarray, wells: Wells) -> list[np.ndarray]:
    """The rows that have a time, for each well in turn."""
    known = np.flatnonzero(np.isfinite(hours))
    names = np.zeros(len(hours)) if wells is None else np.array(wells, dtype=object)
    return [rows.to_numpy() for _, rows in pd.Series(known).groupby(names[known], sort=False)]


def _days_first(cells: Sequence[str]) -> np.ndarray:
    """Hours from ``d:hh``, ``d:hh:mm`` or ``d:hh:mm:ss``."""
    spelled = (re.sub(r"^(\D?\d+):", r"\1d ", cell) for cell in cells)
    return durations([cell if ":" in cell else f"{cell}:00" for cell in spelled])


def _check_fields(clocks: list[re.Match[str]], notes: list[str]) -> None:
    """With no unit, the first field is hours, unless the times themselves speak against it."""
    if odd := [match[0] for match in clocks if match["fraction"] and not match["third"]]:
        raise InputError(
            f"The time {quoted(odd[0])} looks like minutes and seconds, as a spreadsheet shows "
            "them when it drops the hours. Save the times in full, or use --time-unit min."
        )
    cells = list({match[0] for match in clocks})
    in_days = any(match["fourth"] for match in clocks)
    if len(cells) > 3 and all(int(match["second"]) < 24 for match in clocks):
        as_days, as_hours = (np.diff(np.sort(read(cells))) for read in (_days_first, durations))
        in_days |= bool(np.ptp(as_days) < 1e-6 < np.ptp(as_hours))
    if in_days:
        raise InputError(
            f"The time {quoted(clocks[-1][0])} may start with days or with hours. "
            "Say which with --time-unit d or h."
        )
    if short := [match[0] for match in clocks if not (match["third"] or match["half"])]:
        notes.append(
            f"Times such as {quoted(short[-1])} were read as hours and minutes. "
            "If they are minutes and seconds, use --time-unit min."
        )


def _past_midnight(hours: np.ndarray, wells: list[np.ndarray]) -> np.ndarray | None:
    """The times with a day added at each midnight, if every step back is a usual step forward."""
    unwrapped = hours.copy()
    start = hours[wells[0][0]]
    for rows in wells:
        steps = np.diff(hours[rows])
        back = steps < 0
        usual = steps[~back].max(initial=0)
        if np.any(steps[back] + 24 > min(max(3 * usual, 1), 12)) or (back.any() and usual > 12):
            return None
        days = np.concatenate([[0], np.cumsum(back)]) + round((start - hours[rows[0]]) / 24)
        unwrapped[rows] += 24 * days
    return unwrapped


def clock_hours(cells: list[str], wells: Wells, unit: str | None, notes: list[str]) -> np.ndarray:
    """Hours from clock times. A stated ``unit`` is that of the first field of ``12:30``."""
    if unit == "d":
        return _days_first(cells)
    hours = durations(cells, unit in ("min", "s"))
    clocks = [match for cell in cells if (match := CLOCK.fullmatch(cell))]
    if unit is None:
        _check_fields(clocks, notes)
    elapsed = any(match["days"] or match["sign"] for match in clocks)
    if np.isnan(hours).all() or np.nanmax(hours) >= 24 or elapsed:
        return hours

    groups = rows_of_wells(hours, wells)
    steps = np.concatenate([np.diff(hours[rows]) for rows in groups])
    first = cells[int(np.nanargmin(hours))]
    if (steps < 0).any():
        for ordered in groups, [rows[::-1] for rows in groups]:
            days = _past_midnight(hours, ordered)
            if days is not None and not np.array_equal(days, hours, equal_nan=True):
                notes.append(
                    "The clock passes midnight, so time is counted from the first reading, "
                    f"{quoted(cells[int(np.nanargmin(days))])}."
                )
                return days - np.nanmin(days)
        # Shuffled durations fill the hours from zero; a night's times of day leave a hole.
        hole = np.diff(np.sort(hours[np.isfinite(hours)])).max()
        from_zero = np.nanmin(hours) < 1 and hole <= max(24 - np.nanmax(hours), 2)
        if unit is None and not from_zero and (steps > 0).any():
            raise InputError(
                "The clock times are out of order, so the day of each is unknown. Add the dates, "
                "or use --time-unit h if they are hours since the start."
            )
    if any(match["half"] for match in clocks):
        notes.append(f"Time is counted in hours from the first reading, {quoted(first)}.")
        return hours - np.nanmin(hours)
    if np.nanmin(hours) >= 1 and unit is None:
        notes.append(f"Clock times were read as they stand: {quoted(first)} is not hour 0.")
    return hours
