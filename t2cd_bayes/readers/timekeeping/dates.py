"""Dates, as hours since the first of them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.sheet import quoted
from t2cd_bayes.readers.timekeeping.clocks import Wells, rows_of_wells

_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})(?:[,T_ ]+(\d\d?:.*))?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED = re.compile(
    rf"(?i)([a-z]+,? )?(\d\d?[-/ ]?{_MONTH}|{_MONTH} \d\d?)[-/, ]+\d\d(\d\d)?([, ]+\d\d?:.*)?"
)
# Other zone names are not unique, and would be dropped or guessed.
_TIME_OF_DAY = re.compile(r"(?i)[\d:.]+ ?(?:[ap]m)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?")
_LONGEST_RUN = 300 * 24
# Swapping a day and a month moves a date by four weeks or more.
_LONGEST_GAP = 20 * 24
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def is_date(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or _NAMED.fullmatch(cell))


def _year_first(cell: str, order: str) -> str:
    """The date in a spelling with one meaning, or ``""``.

    pandas takes an order only as a hint: it reads 12/01 and 13/01 as December and January.
    """
    clock = re.search(r"\d\d?:.*", cell)
    time = clock[0].replace(",", ".") if clock else "00:00"
    if not (is_date(cell) and _TIME_OF_DAY.fullmatch(time)):
        return ""
    if not (found := _NUMERIC.fullmatch(cell)):
        return cell
    if len(found[1]) == 4:
        order = "ymd"
    year, month, day = (found.group(1, 3, 4)[order.index(field)] for field in "ymd")
    if len(year) == 2:
        year = f"20{year}"
    if len(year) != 4 or int(month) > 12:
        return ""
    return f"{year}-{month:0>2}-{day:0>2} {time}"


def _moments(cells: Sequence[str], order: str) -> pd.DatetimeIndex:
    spelled = [_year_first(cell, order) for cell in cells]
    return pd.to_datetime(spelled, format="mixed", utc=True, errors="coerce")


def _since_first(moments: pd.DatetimeIndex) -> np.ndarray:
    if moments.isna().all():
        return np.full(len(moments), np.nan)
    return np.asarray((moments - moments.min()) / pd.Timedelta(hours=1), dtype=float)


def _check_gap(hours: np.ndarray, cells: Sequence[str], settled: bool, notes: list[str]) -> None:
    order = np.argsort(hours)[: np.isfinite(hours).sum()]
    gaps = np.diff(hours[order])
    usual = np.sort(gaps)[(gaps.size - 1) // 2] if gaps.size > 1 else 0
    if gaps.max(initial=0) < max(_LONGEST_GAP, 5 * usual):
        return
    before, after = (quoted(cells[row]) for row in order[gaps.argmax() :][:2])
    problem = (
        f"There is a gap of {gaps.max():,.0f} h from {before} to {after}, as when a spreadsheet "
        "swaps day and month in some dates."
    )
    if not settled:
        raise InputError(f"{problem} Mend them, or confirm their order with --date-order.")
    notes.append(problem)


def _through_clock_change(
    hours: np.ndarray, moments: pd.DatetimeIndex, wells: Wells, notes: list[str]
) -> np.ndarray:
    """Undo the hour that comes twice when summer time ends. A skipped hour may be a true gap."""
    night = np.asarray(moments.month.isin(_CLOCK_CHANGE_MONTHS) & ((moments.hour + 1) % 24 < 5))
    series = [rows for rows in rows_of_wells(hours, wells) if len(rows) > 1]
    series = [rows[::-1] if np.median(np.diff(hours[rows])) < 0 else rows for rows in series]
    for rows in series:
        steps = np.diff(hours[rows])
        usual = np.median(steps)
        near = night[rows[1:]] & night[rows[:-1]]
        back = np.flatnonzero(near & (steps < 0.05) & (np.abs(steps + 1 - usual) < usual / 4))
        if len(back) == 1 and np.all(np.delete(steps, back) >= 0):
            change = hours[rows[back[0]]]
            later = hours > change
            for indices in series:
                clock = hours[indices]
                nearby = np.where(np.abs(clock[1:] - change) <= 1, np.diff(clock), np.inf)
                if nearby.min() < min(usual / 2, 0.05):
                    later[indices] = np.arange(len(indices)) > nearby.argmin()
            notes.append(
                f"The clock goes back an hour on {moments[rows[back[0]]]:%Y-%m-%d}, as at the end "
                "of summer time, so an hour was added to the later times."
            )
            return hours + later
        if (skips := np.flatnonzero(near & (np.abs(steps - 1 - usual) < min(usual, 1) / 4))).size:
            notes.append(
                f"The clock skips an hour on {moments[rows[skips[0] + 1]]:%Y-%m-%d}. If summer "
                "time began then, the later times are an hour too large: add the UTC offsets."
            )
    return hours


def date_hours(cells: list[str], wells: Wells, order: str | None, notes: list[str]) -> np.ndarray:
    """Hours since the earliest date. The order of day and month is never guessed."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    unclear = [m for cell in distinct if (m := _NUMERIC.fullmatch(cell)) and len(m[1]) < 4]
    orders = [order or "dmy"]
    if unclear and not order:
        # Nobody writes the month first with dots.
        orders += ["ymd"] if unclear[0][2] == "." else ["mdy", "ymd"]
    tried = [_moments(distinct, order) for order in orders]
    most = max(moments.notna().sum() for moments in tried)
    valid = [moments for moments in tried if moments.notna().sum() == most]
    # 24/02/13 and 24/02/14 are a day apart, not a year.
    valid = [m for m in valid if not np.any(_since_first(m) > _LONGEST_RUN)] or valid
    hours = _since_first(valid[0])
    if not all(np.array_equal(hours, _since_first(other), equal_nan=True) for other in valid):
        raise InputError(
            f"The date {quoted(unclear[0][0])} can be read in more than one order of day, month "
            "and year. Give it with --date-order dmy, mdy or ymd."
        )
    if not most:
        return hours[codes]
    first = distinct[int(np.nanargmin(hours))]
    notes.append(f"Time is counted in hours from the first date, {quoted(first)}.")
    _check_gap(hours, distinct, bool(order or not unclear), notes)
    if re.search(r":.*(?:Z|UTC|GMT|[-+]\d\d)", first, re.IGNORECASE):
        return hours[codes]
    return _through_clock_change(hours[codes], valid[0][codes], wells, notes)
