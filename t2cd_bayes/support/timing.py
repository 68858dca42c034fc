"""CPU time by activity, which a fit records for each well and the benchmarks report."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SECONDS: ContextVar[dict[str, float] | None] = ContextVar("seconds", default=None)


@contextmanager
def recording() -> Iterator[dict[str, float]]:
    seconds: dict[str, float] = defaultdict(float)
    token = _SECONDS.set(seconds)
    try:
        yield seconds
    finally:
        _SECONDS.reset(token)


@contextmanager
def timed(activity: str) -> Iterator[None]:
    """Add the block's CPU time to ``activity``, less that of the activities inside it."""
    seconds = _SECONDS.get()
    if seconds is None:
        yield
        return
    start, inner = time.process_time(), sum(seconds.values())
    try:
        yield
    finally:
        spent = time.process_time() - start - (sum(seconds.values()) - inner)
        seconds[activity] += spent
