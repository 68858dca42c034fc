"""The steps of preparation, in order."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from t2cd_bayes.errors import InputError, UnusableWell
from t2cd_bayes.preparation import artefacts, grid
from t2cd_bayes.preparation.shape import Shape

MIN_READINGS = 30
_MOST_SLOTS = 50_000
_MOST_MISSING = 3_000
DEFAULT_TAU_SHARES = (0.10, 0.85)
# Hours. Ranges are typed with few decimals, and clocks differ in the last bits.
TIME_TOLERANCE = 1e-6

type Span = tuple[float, float]


class TooShort(UnusableWell):
    """The well has too few readings to fit."""


def checked_span(span: Any, name: str) -> Span:
    """``span`` as two increasing hours, or an error that names the option."""
    try:
        start, end = (float(hour) for hour in ([span] if isinstance(span, str) else span))
    except (TypeError, ValueError):
        raise InputError(f"{name} takes two numbers of hours, not {span!r}.") from None
    if not start < end:
        raise InputError(f"{name} must go from an earlier to a later hour, not {start:g} {end:g}.")
    return start, end


@dataclass(frozen=True)
class Preparation:
    """Which readings to use. Times are in hours."""

    window: Span | None = None
    exclude: tuple[Span, ...] = ()
    interval: float | None = None
    spike_threshold: float = 6.0

    def __post_init__(self) -> None:
        if self.window is not None:
            object.__setattr__(self, "window", checked_span(self.window, "--window"))
        spans: Any = () if self.exclude is None else self.exclude
        if len(spans) and np.isscalar(spans[0]):
            spans = [spans]
        object.__setattr__(self, "exclude", tuple(checked_span(s, "--exclude") for s in spans))
        if self.interval is not None and not 0 < self.interval < math.inf:
            raise InputError(f"--interval must be a positive number of hours, not {self.interval}.")


@dataclass(frozen=True)
class Series:
    """One well on a regular grid. An empty slot has a time, and NaN for its value."""

    time: np.ndarray
    value: np.ndarray
    notes: tuple[str, ...] = ()
    events: tuple[float, ...] = ()
    """The hours of the events that growth runs through. The readings after each are left out."""
    interrupted: bool = False
    """Whether it ends at an event or at a step of its own, and not with the run."""
    from_zero: bool = False
    """Whether readings of zero came before it, and were dropped."""
    growing_until: float = -math.inf
    """tau lies after this hour, at which an event found the well still growing."""
    cut_short: bool = False
    """Whether its readings stop well before those of the other wells."""
    disturbances: tuple[str, ...] = ()
    """Notes on the steps, noisy hours and cycles that were taken out of it."""
    instrument_sd: float = 0.0
    """Of the white noise in its readings. It is 0 if there is none, or too little to matter."""

    @property
    def observed(self) -> np.ndarray:
        return np.isfinite(self.value)

    @cached_property
    def shape(self) -> Shape:
        return Shape(self.time, self.value)

    @property
    def interval(self) -> float:
        return float(self.time[-1] - self.time[0]) / (self.time.size - 1)


def default_tau_range(series: Series) -> Span:
    start, duration = series.time[0], series.time[-1] - series.time[0]
    low, high = DEFAULT_TAU_SHARES
    high = 1.0 if series.interrupted else high
    return float(start + low * duration), float(start + high * duration)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def _within(time: np.ndarray, span: Span) -> np.ndarray:
    return (time >= span[0] - TIME_TOLERANCE) & (time <= span[1] + TIME_TOLERANCE)


def _require_enough(value: np.ndarray, where: str) -> None:
    if value.size < MIN_READINGS:
        raise TooShort(f"Too few readings{where}: {value.size}, and a fit needs {MIN_READINGS}.")
    if np.ptp(value) == 0:
        raise UnusableWell(f"The well is constant{where}: every reading is {value[0]:g}.")


def prepare(time: np.ndarray, value: np.ndarray, options: Preparation | None = None) -> Series:
    """Apply the window, drop background, select a regular grid and mask spikes."""
    options = options or Preparation()
    present = np.isfinite(time) & np.isfinite(value)
    order = np.argsort(time[present], kind="stable")
    time, value = time[present][order], value[present][order]
    if not time.size:
        raise UnusableWell("The well is empty: it has no readings.")
    _require_enough(value, "")
    notes = []

    if options.window:
        keep = _within(time, options.window)
        span = f"{options.window[0]:g}-{options.window[1]:g} h"
        run = f"the run covers {time[0]:.4g}-{time[-1]:.4g} h"
        time, value = time[keep], value[keep]
        _require_enough(value, f" in the window {span} ({run})")
        notes.append(f"Used the window {span}.")
    if start := artefacts.background(time, value):
        notes.append(
            f"Dropped {_count(start, 'leading reading')} of zeros or background, "
            f"up to {time[start - 1]:.4g} h."
        )
        time, value = time[start:], value[start:]
        _require_enough(value, " after its leading zeros")
    if stuck := artefacts.ceiling(value):
        notes.append(
            f"Dropped {_count(stuck, 'reading')} from {time[-stuck]:.4g} h on, which stay at "
            f"exactly {value[-1]:g} and so are over the reader's range."
        )
        time, value = time[:-stuck], value[:-stuck]
        _require_enough(value, " within the reader's range")
    for hours in options.exclude:
        keep = ~_within(time, hours)
        notes.append(
            f"Excluded {_count(int((~keep).sum()), 'reading')} in {hours[0]:g}-{hours[1]:g} h."
        )
        time, value = time[keep], value[keep]
        _require_enough(value, " outside the excluded hours")
    if time[0] == time[-1]:
        raise UnusableWell(f"Every reading has the same time, {time[0]:g} h.")

    elapsed = np.round(time - time[0], 9)
    interval = options.interval or grid.usual_interval(elapsed)
    kept, slots = grid.select(elapsed, interval)
    if kept.size < time.size:
        notes.append(
            f"Selected {kept.size} of {time.size} readings for a regular grid of "
            f"{60 * interval:.3g} min."
        )
    time, value = time[kept], value[kept]
    _require_enough(value, " on a regular grid")
    gaps = int(slots[-1]) + 1 - slots.size
    if slots[-1] >= _MOST_SLOTS or gaps > _MOST_MISSING:
        raise UnusableWell(
            f"A grid of {60 * interval:.3g} min has {slots[-1] + 1} slots, {gaps} of them empty; "
            f"the limits are {_MOST_SLOTS} and {_MOST_MISSING}. Use --window or --interval."
        )
    if gaps:
        notes.append(f"Treated {_count(gaps, 'slot')} of the grid as missing.")

    spiked = artefacts.spikes(value / np.ptp(value), slots, options.spike_threshold)
    if spiked.any():
        when = ", ".join(f"{hour:.4g}" for hour in time[spiked][:5])
        more = ", ..." if spiked.sum() > 5 else ""
        notes.append(f"Masked {_count(int(spiked.sum()), 'spike')} at {when}{more} h.")
        _require_enough(value[~spiked], " apart from spikes")

    size = slots[~spiked][-1] + 1
    on_grid = np.full(size, np.nan)
    on_grid[slots[~spiked]] = value[~spiked]
    return Series(
        np.interp(np.arange(size), slots, time), on_grid, tuple(notes), from_zero=start > 0
    )
