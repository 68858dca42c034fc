"""Running independent tasks on local processes or on a Dask cluster."""

import atexit
import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import cache
from typing import Any

import loky
from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import ThreadpoolController, threadpool_limits

from t2cd_bayes.errors import InputError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_SECONDS = 300
_CONNECT_SECONDS = 15
# A Dask worker may have several threads, but compiling a model is not safe on two at once.
_ONE_AT_A_TIME = threading.RLock()


def _count(jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    return jobs or loky.cpu_count()


def map_on_threads(
    function: Callable[[Any], Any], tasks: Sequence[Any], jobs: int | None
) -> list[Any]:
    """For short tasks that run mostly in kernels, and would not repay starting a process."""
    with threadpool_limits(1), ThreadPoolExecutor(_count(jobs)) as threads:
        return list(threads.map(function, tasks))


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    label: str | None = None,
) -> Iterator[tuple[int, Any]]:
    """Yield ``(index, function(tasks[index]))`` as tasks finish.

    A task that fails yields its exception, so it never stops the others. ``scheduler`` is a
    Dask address or client. ``label`` turns on a progress bar.
    """
    workers = _count(jobs)
    if scheduler is not None:
        results = _on_cluster(function, tasks, scheduler)
    elif workers == 1 or len(tasks) <= 1:
        results = ((index, _attempt(function, task)) for index, task in enumerate(tasks))
    else:
        results = _on_pool(function, tasks, workers)
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    hidden = label is None or not (console.is_terminal or console.is_jupyter)
    with (
        closing(results),  # type: ignore[type-var]
        Progress(*columns, console=console, transient=True, disable=hidden) as bar,
    ):
        row = bar.add_task(escape(label or ""), total=len(tasks))
        for result in results:
            bar.advance(row)
            yield result


@cache
def _thread_pools(function: Callable[[Any], Any]) -> ThreadpoolController:
    """Found once for each function, whose module has by then loaded the libraries it uses."""
    return ThreadpoolController()


def _attempt(function: Callable[[Any], Any], task: Any) -> Any:
    # One BLAS thread everywhere: threads would fight the other workers for cores, and their
    # number changes rounding, which would make results depend on where a task ran.
    try:
        with _ONE_AT_A_TIME, _thread_pools(getattr(function, "func", function)).limit(limits=1):
            return function(task)
    except Exception as error:
        return error


def _start_worker(parent: int) -> None:
    """Make a worker leave with its parent, even one that was killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    # As in the command line: the libraries' objects last, and are not worth sweeping.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _on_pool(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: int
) -> Iterator[tuple[int, Any]]:
    """Loky's workers need no ``__main__`` guard, and keep their compiled models between calls."""
    waiting = list(range(len(tasks)))[::-1]
    running: dict[Future, int] = {}
    # A worker's death takes down every running task, so each of them is then tried alone.
    suspects: set[int] = set()
    executor = None
    try:
        while waiting or running:
            while waiting and len(running) < 2 * workers:
                if running and suspects & {waiting[-1], *running.values()}:
                    break
                executor = loky.get_reusable_executor(
                    workers,
                    timeout=_IDLE_SECONDS,
                    env=_ONE_THREAD,
                    initializer=_start_worker,
                    initargs=(os.getpid(),),
                )
                try:
                    future = executor.submit(_attempt, function, tasks[waiting[-1]])
                except BrokenExecutor:
                    continue
                running[future] = waiting.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, error = running.pop(future), future.exception()
                if isinstance(error, BrokenExecutor) and index not in suspects:
                    suspects.add(index)
                    waiting.append(index)
                else:
                    yield index, error or future.result()
    finally:
        if running and executor is not None:
            executor.shutdown(wait=True, kill_workers=True)


def _on_cluster(
    function: Callable[[Any], Any], tasks: Sequence[Any], scheduler: Any
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError(
            'A scheduler needs the Dask extra: run `pip install ".[dask]"` in the checkout.'
        ) from error
    own = isinstance(scheduler, str)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS) if own else scheduler
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
    running = {}
    try:
        for index, task in enumerate(tasks):
            running[client.submit(_attempt, function, task, pure=False)] = index
        for future in as_completed(list(running)):
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield running.pop(future), result
            future.release()
    finally:
        if running:
            client.cancel(list(running))
        if own:
            client.close()
