"""Progress while tasks run: a bar in a terminal, a line in Jupyter, and little in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    Task,
    TimeElapsedColumn,
)
from rich.text import Text

COMPILING = "Compiling (first run only)"
# The streams that have been told so. One command may compile several models.
_TOLD: list[object] = []
_SECONDS_BETWEEN_UPDATES = 0.5


class _Label(ProgressColumn):
    max_refresh = _SECONDS_BETWEEN_UPDATES

    def __init__(self, compiling: Callable[[], bool]) -> None:
        super().__init__()
        self._compiling = compiling

    def render(self, task: Task) -> Text:
        return Text(COMPILING) if self._compiling() else Text.from_markup(task.description)


@contextmanager
def _in_jupyter(label: str, total: int, compiling: bool) -> Iterator[Callable[[], None]]:
    """One line that is rewritten. Rich's own display would need ipywidgets."""
    from IPython.display import display

    def line(text: str) -> dict[str, str]:
        return {"text/plain": text}

    shown = display(line(COMPILING if compiling else label), raw=True, display_id=True)
    done, updated = 0, 0.0

    def advance() -> None:
        nonlocal done, updated
        done += 1
        if time.monotonic() - updated > _SECONDS_BETWEEN_UPDATES:
            shown.update(line(f"{label}: {done} of {total}"), raw=True)
            updated = time.monotonic()

    yield advance
    shown.update(line(f"{label}: done"), raw=True)


@contextmanager
def progress_display(
    label: str | None, total: int, compiling: Callable[[], bool] = bool, announce: bool = False
) -> Iterator[Callable[[], None]]:
    """Yield a function that counts one task as done. With no ``label`` nothing is shown.

    A log gets no bar. It gets one line if anything is compiled, and with ``announce`` the label.
    """
    console = Console(stderr=True)
    if label is not None and console.is_jupyter:
        with _in_jupyter(label, total, compiling()) as advance:
            yield advance
        return
    live = label is not None and console.is_terminal
    if label is not None and not live:
        if compiling() and sys.stderr not in _TOLD:
            _TOLD.append(sys.stderr)
            console.out(COMPILING, highlight=False)
        if announce:
            console.out(f"{label}...", highlight=False)
    columns = SpinnerColumn("line"), _Label(compiling), BarColumn(), MofNCompleteColumn()
    with Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, disable=not live
    ) as bar:
        row = bar.add_task(escape(label or ""), total=total)
        yield lambda: bar.advance(row)
