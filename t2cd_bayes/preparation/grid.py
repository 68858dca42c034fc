"""Putting readings on a regular grid by selecting them."""

import numpy as np

# A finer grid is preferred until this share of its slots would be empty.
_MOST_EMPTY = 0.4
# Steps within this factor of one another are one interval with jitter.
_JITTER = 1.35


def usual_interval(time: np.ndarray) -> float:
    """The finest interval that the instrument used and that most of the run can fill."""
    steps = np.diff(time)
    steps = np.sort(steps[steps > 0])
    levels: list[float] = []
    while steps.size:
        # Take the busiest cluster of steps first, so that its edges do not split off.
        counts = np.searchsorted(steps, steps * _JITTER, "right") - np.arange(steps.size)
        first = int(counts.argmax())
        centre = np.median(steps[first : first + counts[first]])
        member = (steps >= centre / _JITTER) & (steps <= centre * _JITTER)
        if levels and member.sum() < max(8, 0.02 * time.size):
            break
        levels.append(float(steps[member].mean()))
        steps = steps[~member]
    filled = {}
    for level in sorted(levels):
        _, slots = select(time, level)
        # A long pause empties every grid alike, so it does not count against a fine one.
        spans = np.diff(slots)
        spans = spans[spans * level <= 3 * max(levels)]
        filled[level] = spans.size / max(spans.sum(), 1)
        if filled[level] >= 1 - _MOST_EMPTY:
            return level
    return max(filled, key=filled.__getitem__)


def select(time: np.ndarray, interval: float) -> tuple[np.ndarray, np.ndarray]:
    """Choose at most one reading a slot. Returns the readings' indices and their slots.

    Each step is measured from the last reading kept, so a clock that drifts loses nothing.
    """
    kept, slots = [0], [0]
    ahead = (time / interval).tolist()
    index = 1
    while index < len(ahead):
        last = ahead[kept[-1]]
        # An early reading may stand in for a missing one, but the run's end is no gap.
        if ahead[index] - last >= 0.6 and ahead[-1] - last >= 0.85:
            span = max(1, round(ahead[index] - last))
            while index + 1 < len(ahead) and (
                abs(ahead[index + 1] - last - span) < abs(ahead[index] - last - span) - 1e-6
            ):
                index += 1
            kept.append(index)
            slots.append(slots[-1] + span)
        index += 1
    return np.array(kept), np.array(slots)
