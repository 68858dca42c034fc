"""E-Divisive (Matteson and James, 2014) for one series and a fixed number of change points."""

import numpy as np

CHANGES = 3
SHORTEST = 30


def best_split(x: np.ndarray, shortest: int) -> tuple[float, int]:
    """The largest scaled energy distance between ``x[:split]`` and ``x[split:end]``.

    The second part may stop early, so that a later change does not hide this one.
    """
    if x.size < 2 * shortest:
        return -np.inf, 0
    # area[i, j] sums the distances between x[:i] and x[:j].
    area = np.pad(np.abs(np.subtract.outer(x, x)).cumsum(0).cumsum(1), (1, 0))
    split, end = np.triu_indices(x.size + 1, shortest)
    split, end = split[split >= shortest], end[split >= shortest]
    m, n = split, end - split
    within_first = area[split, split]
    between = area[split, end] - within_first
    within_second = area[end, end] - within_first - 2 * between
    energy = 2 * between / (m * n) - within_first / (m * (m - 1)) - within_second / (n * (n - 1))
    statistic = energy * m * n / end
    return float(statistic.max()), int(split[statistic.argmax()])


def change_points(x: np.ndarray, count: int = CHANGES, shortest: int = SHORTEST) -> list[int]:
    """The first index of each new segment, the most significant first."""
    segments = {(0, x.size): best_split(x, shortest)}
    found: list[int] = []
    while len(found) < count:
        low, high = max(segments, key=segments.__getitem__)
        statistic, split = segments.pop((low, high))
        if statistic == -np.inf:
            break
        found.append(low + split)
        for a, b in ((low, low + split), (low + split, high)):
            segments[a, b] = best_split(x[a:b], shortest)
    return found


def divisive_tau(time: np.ndarray, x: np.ndarray, tau_range: tuple[float, float]) -> float:
    """The most significant change within the range, or else the end nearest to a change."""
    hours = time[change_points(x)]
    inside = np.clip(hours, *tau_range)
    return float(inside[np.abs(hours - inside).argmin()])
