"""Numbers and lists as they are written in the report."""

from collections.abc import Iterable
from typing import Any

import pandas as pd


def number(value: Any, spec: str = ".2f") -> str:
    """``spec`` may also be ``"sig"``: three significant digits, or all of a large number."""
    if pd.isna(value):
        return "–"
    if spec == "sig":
        spec = ".0f" if 100 <= abs(value) < 1e7 else ".3g"
    return format(value, spec if spec == "d" or spec[0] == "+" else f"z{spec}").replace("-", "−")


def counted(count: int, noun: str = "well") -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")


def joined(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def hours(times: Iterable[float], spec: str = ".1f") -> str:
    return joined(format(time, spec) for time in times) + " h"


def probability(p: float) -> str:
    return "over 0.99" if p > 0.99 else f"{p:.2f}"
