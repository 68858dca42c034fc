"""What the user sees while tasks run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress, ProgressColumn, Task
from rich.text import Text

COMPILING = "Compiling (first run only)"


class _Label(ProgressColumn):
    max_refresh = 0.5

    def __init__(self, compiling: Callable[[], bool]) -> None:
        super().__init__()
        self._compiling = compiling

    def render(self, task: Task) -> Text:
        return Text(COMPILING) if self._compiling() else Text.from_markup(task.description)


@contextmanager
def progress_display(
    label: str | None, total: int, compiling: Callable[[], bool] = bool
) -> Iterator[Callable[[], None]]:
    """Yield a function that counts one task as done. With no ``label`` nothing is shown.

    A log gets no bar, and only one line if ``compiling`` holds at the start.
    """
    console = Console(stderr=True)
    live = label is not None and (console.is_terminal or console.is_jupyter)
    if label is not None and not live and compiling():
        console.out(COMPILING, highlight=False)
    columns = (_Label(compiling), *Progress.get_default_columns()[1:], MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        row = bar.add_task(escape(label or ""), total=total)
        yield lambda: bar.advance(row)
