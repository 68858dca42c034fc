"""Times are kept in hours. This words them in a unit that suits the run's length."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Knots suit a run if it has this many of their intervals, and each has this many readings.
_LEAST_INTERVALS, _LEAST_READINGS = 2, 1


@dataclass(frozen=True)
class TimeUnit:
    name: str
    per_hour: float
    digits: int = 1
    """The decimals of a time in this unit."""

    @classmethod
    def of(cls, times: ArrayLike) -> "TimeUnit":
        """For a run with readings at these hours."""
        known = np.asarray(times, float)[np.isfinite(times)]
        span = float(np.ptp(known)) if known.size else 0.0
        if not span or 3 <= span < 1500:
            return cls("h", 1.0)
        name, factor = (
            ("s", 3600.0) if span < 0.25 else ("min", 60.0) if span < 3 else ("d", 1 / 24)
        )
        return cls(name, factor, max(1, 2 - math.floor(math.log10(span * factor))))

    @property
    def hour_digits(self) -> int:
        """The decimals that an hour needs to say as much."""
        return max(1, self.digits + math.floor(math.log10(self.per_hour)))

    def number(self, hours: float) -> str:
        return f"{hours * self.per_hour:z.{self.digits}f}"

    def text(self, hours: float | Iterable[float], last: str = ", ") -> str:
        *first, final = map(self.number, np.atleast_1d(hours).tolist())  # type: ignore[arg-type]
        return (", ".join(first) + last) * bool(first) + f"{final} {self.name}"


HOURS = TimeUnit("h", 1.0)


def unit_remarks(unit: TimeUnit) -> list[str]:
    if unit.name == "h":
        return []
    return [
        f"Times are printed in {unit.name}. Options, tables and plots have them in hours: "
        f"1 h is {unit.per_hour:.4g} {unit.name}."
    ]


def unsuited_knots(spacing: float, time: np.ndarray) -> str:
    """What is wrong with knots every ``spacing`` hours for readings at ``time``, if anything."""
    span, unit = float(time[-1] - time[0]), TimeUnit.of(time)
    interval = span / (time.size - 1)
    if span < _LEAST_INTERVALS * spacing:
        return f"Knots every {spacing:g} h are too few for a run of {unit.text(span)}"
    if spacing < _LEAST_READINGS * interval:
        return (
            f"Knots every {spacing:g} h lie closer than the readings, {unit.text(interval)} apart"
        )
    return ""
