"""What a reader found in one file, and the checks that every file's readings go through."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers import limits

type WellReadings = dict[str, tuple[np.ndarray, np.ndarray]]

# Joins a plate and a well into one name, in a table of several plates. No cell has it.
ON_PLATE = "\x1f"
NO_ROWS = "There are no data rows."
PLAIN_TABLE = (
    "Save a plain table instead: a column headed 'Time (h)' and one column for each well, under "
    "a name of its own; or the columns 'well', 'Time (h)' and 'value', with a row for each reading."
)
_ONE_RUN = (
    "That happens when runs, quantities or replicates are pasted together, or times are rounded "
    "too far. Save each run in a file of its own, with its times in full."
)


class InstrumentMark(NamedTuple):
    """A pause or a mark that the instrument recorded, at an hour of the run."""

    time: float
    text: str


@dataclass(frozen=True)
class Run:
    """Each well's hours and values, in the file's order. ``quantity`` is "" if it is not stated."""

    series: WellReadings
    format: str
    quantity: str = ""
    unit: str = ""
    frequency: float | None = None
    marks: tuple[InstrumentMark, ...] = ()

    @cached_property
    def span(self) -> tuple[float, float]:
        """The first and the last hour."""
        hours = np.concatenate([[], *(time[np.isfinite(time)] for time, _ in self.series.values())])
        return hours.min(initial=np.inf), hours.max(initial=-np.inf)


def joined(runs: Sequence[Run]) -> Run:
    """Tables that follow each other in one file, as one."""
    kinds = {f"{run.quantity} {run.unit}".strip() for run in runs} - {""}
    if len(kinds) > 1:
        raise InputError(
            f"The tables hold {listed(sorted(kinds))}. Save each in a file of its own."
        )
    parts: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for run in runs:
        for well, pair in run.series.items():
            parts.setdefault(well, []).append(pair)
    series = {}
    for well, pairs in parts.items():
        times, values = zip(*pairs, strict=True)
        series[well] = np.concatenate(times), np.concatenate(values)
    return replace(runs[0], series=series)


def by_plate(name: str, run: Run, alone: bool) -> dict[str, Run]:
    """The run's experiments: its plates, if it names any, and otherwise itself."""
    plates: dict[str, WellReadings] = {}
    for both, pair in run.series.items():
        plate, _, well = both.rpartition(ON_PLATE)
        plates.setdefault(plate if plate and alone else f"{name} {plate}".strip(), {})[well] = pair
    return {plate: replace(run, series=series) for plate, series in plates.items()} or {name: run}


def overlap(one: Run, other: Run) -> bool:
    """Do the two have different readings of a well over the same hours?"""
    if one.span[1] < other.span[0] or other.span[1] < one.span[0]:
        return False
    for well in one.series.keys() & other.series.keys():
        pairs = [np.column_stack(run.series[well]) for run in (one, other)]
        pairs = [pair[np.isfinite(pair).all(axis=1)] for pair in pairs]
        if not all(map(len, pairs)):
            continue
        start, end = max(p[:, 0].min() for p in pairs), min(p[:, 0].max() for p in pairs)
        first, second = ({(t, y) for t, y in p.tolist() if start <= t <= end} for p in pairs)
        # A run may go on from the very hour at which it stopped.
        touching = start == end and min(map(len, pairs)) > 1
        if first != second and not touching:
            return True
    return False


def _repeats(time: np.ndarray) -> int:
    return len(time) - len(np.unique(time))


def _too_many_repeats(time: np.ndarray) -> bool:
    repeats = _repeats(time)
    return repeats > max(2, len(time) // 10) or (repeats > 1 and 2 * repeats >= len(time))


def _passes(time: np.ndarray) -> list[np.ndarray]:
    """The rows of each pass, if time runs forward through the same hours more than once."""
    back = np.diff(time) < 0
    count = int(back.sum()) + 1
    if not 1 < count <= max(len(time) // 8, 2):
        return []
    # Stretches that are only out of place stay whole when sorted, and passes take turns.
    labels = np.concatenate([[0], np.cumsum(back)])[np.argsort(time, kind="stable")]
    if np.count_nonzero(np.diff(labels)) < min(3 * count, max(len(time) - 1, 5)):
        return []
    return np.split(np.arange(len(time)), np.flatnonzero(back) + 1)


def _are_two_curves(time: np.ndarray, value: np.ndarray, passes: list[np.ndarray]) -> bool:
    """Sorting smooths one curve whose rows were mixed, but makes two curves zigzag."""
    steps = np.sort(np.diff(np.sort(time)))
    # Reads that follow each other within moments, sweep after sweep, are not one series.
    if steps[len(steps) // 3] < np.median(np.diff(time)) / (4 * len(passes)):
        return True
    with np.errstate(over="ignore"):
        apart = sum(np.abs(np.diff(value[rows])).sum() for rows in passes)
        together = np.abs(np.diff(value[np.argsort(time, kind="stable")])).sum()
        return bool(_repeats(time) >= 4 or together > 1.5 * apart)


def _without_copies(time: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.sort(np.unique(np.column_stack([time, value]), axis=0, return_index=True)[1])
    return time[first], value[first]


def checked(run: Run, notes: list[str]) -> Run:
    """The run without missing readings, refused if its wells are not each one series."""
    limits.check_plate(len(run.series), max((len(t) for t, _ in run.series.values()), default=0))
    series: WellReadings = {}
    empty, copied, clashing, repeating, restarting = [], [], [], [], []
    for well, (time, value) in run.series.items():
        known = np.isfinite(time) & np.isfinite(value)
        time, value = time[known], value[known]
        if not known.any():
            empty.append(well)
        # A reading or two may share a rounded time and value; a stretch was exported twice.
        if _repeats(time) > 1 and len((single := _without_copies(time, value))[0]) < len(time) - 1:
            time, value = single
            copied.append(well)
        passes = _passes(time)
        if _too_many_repeats(time) or (passes and _are_two_curves(time, value, passes)):
            clashing.append(well)
            time, value = time[:0], value[:0]
        elif _repeats(time):
            repeating.append(well)
        elif passes:
            restarting.append(well)
        series[well] = time, value

    if len(empty) == len(series):
        raise InputError(" ".join(["There are no readings: every value is missing.", *notes]))
    clash = f"The same hours occur more than once, with different values, in {listed(clashing, 5)}"
    if 2 * len(clashing) >= len(series) - len(empty):
        raise InputError(f"{clash}. {_ONE_RUN} {PLAIN_TABLE}")
    sentences = [
        (clashing, f"{clash}, so none of those readings were taken. {_ONE_RUN}"),
        (empty, f"There are no readings for {listed(empty)}."),
        (copied, f"Readings that occur twice were taken once, in {listed(copied, 5)}."),
        (repeating, f"Some readings share a time, and were all kept, in {listed(repeating, 5)}."),
        (restarting, f"Time starts again in {listed(restarting, 5)}. Check that it is one run."),
    ]
    notes.extend(sentence for wells, sentence in sentences if wells)
    return replace(run, series=series)
