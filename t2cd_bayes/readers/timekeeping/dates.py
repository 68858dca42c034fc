"""Dates, as hours since the first of them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers.cells.sheet import quoted

_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})(?:[,T_ ]+(\d\d?:.*))?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED = re.compile(
    rf"(?:[a-z]+,? )?(?:\d\d?[-/ ]?{_MONTH}|{_MONTH} \d\d?)[-/, ]+\d\d(?:\d\d)?(?:[, ]+\d\d?:.*)?",
    re.IGNORECASE,
)
# Other zone names are not unique, and would be dropped or guessed.
_TIME_OF_DAY = re.compile(
    r"[\d:.]+ ?(?:[ap]m)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?", flags=re.IGNORECASE
)
_LONGEST_RUN = 300 * 24


def is_date(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or _NAMED.fullmatch(cell))


def _year_first(cell: str, order: str) -> str:
    """The date in a spelling with one meaning, or ``""``."""
    clock = re.search(r"\d\d?:.*", cell)
    time = clock[0].replace(",", ".") if clock else "00:00"
    if not (is_date(cell) and _TIME_OF_DAY.fullmatch(time)):
        return ""
    if not (found := _NUMERIC.fullmatch(cell)):
        return cell
    part = dict(zip("ymd" if len(found[1]) == 4 else order, found.group(1, 3, 4), strict=True))
    if len(part["y"]) not in (2, 4) or int(part["m"]) > 12:
        return ""
    return f"{'20' * (len(part['y']) == 2)}{part['y']}-{part['m']:0>2}-{part['d']:0>2} {time}"


def _moments(cells: Sequence[str], order: str) -> pd.DatetimeIndex:
    spelled = [_year_first(cell, order) for cell in cells]
    return pd.to_datetime(spelled, format="mixed", utc=True, errors="coerce")


def _since_first(moments: pd.DatetimeIndex) -> np.ndarray:
    if moments.isna().all():
        return np.full(len(moments), np.nan)
    return np.asarray((moments - moments.min()) / pd.Timedelta(hours=1), dtype=float)


def date_hours(cells: Sequence[str], order: str | None, notes: list[str]) -> np.ndarray:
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
    if most:
        first = distinct[int(np.nanargmin(hours))]
        notes.append(f"Time is counted in hours from the first date, {quoted(first)}.")
    return hours[codes]
