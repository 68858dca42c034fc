"""Running independent tasks on local processes or on a Dask cluster."""

import atexit
import gc
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import loky
import psutil
from threadpoolctl import ThreadpoolController, threadpool_limits

from t2cd_bayes.errors import InputError, MachineryError, described
from t2cd_bayes.support.caches import cache_root
from t2cd_bayes.support.parallel.cluster import on_cluster
from t2cd_bayes.support.parallel.progress import progress_display

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Loky replaces a worker that grows by 300 MB after its first task, which compiling can do.
# It reads this setting from version 3.7 on.
_ROOM_TO_GROW = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}
# glibc would hand each large array back to the system, and fault the next one in page by page.
_KEEP_HEAP = {"MALLOC_TOP_PAD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
_IDLE_SECONDS = 300
# A Dask worker may have several threads, but compiling a model is not safe on two at once.
_ONE_AT_A_TIME = threading.RLock()
# By process: a forked child cannot use its parent's workers.
_EXECUTORS: dict[int, Any] = {}

type Results = Generator[tuple[int, Any]]


def core_count(jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    return jobs or loky.cpu_count()


def process_count(jobs: int | None) -> int:
    """A daemonic process, such as one of a ``multiprocessing.Pool``, may not start others."""
    count = core_count(jobs)
    return 1 if multiprocessing.current_process().daemon else count


def map_on_threads(
    function: Callable[[Any], Any], tasks: Sequence[Any], jobs: int | None
) -> list[Any]:
    """For short tasks that run mostly in kernels, and would not repay starting a process."""
    with threadpool_limits(1), ThreadPoolExecutor(core_count(jobs)) as threads:
        return list(threads.map(function, tasks))


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    label: str | None = None,
    setup: Callable[[], Any] = bool,
    compiling: Callable[[], bool] = bool,
) -> Iterator[tuple[int, Any]]:
    """Yield ``(index, function(tasks[index]))`` as tasks finish.

    A task that fails yields its exception, so it never stops the others. A failure that is not
    the task's own raises `MachineryError`, as does any in ``setup``, which a worker calls before
    each task. ``scheduler`` is a Dask address, client or cluster. ``label`` turns on a progress
    bar, which says so while ``compiling`` holds.
    """
    workers = process_count(jobs)
    job = _Job(function, setup)
    if not tasks:
        return
    if scheduler is not None:
        results = on_cluster(job.attempt, tasks, scheduler)
    elif workers == 1 or len(tasks) == 1:
        results = ((index, job.attempt(task)) for index, task in enumerate(tasks))
    else:
        results = _on_pool(job, tasks, workers)
    with closing(results), progress_display(label, len(tasks), compiling) as advance:
        for index, result in results:
            if isinstance(result, MachineryError):
                raise result
            advance()
            yield index, result


@cache
def _thread_pools(function: Callable[[Any], Any]) -> ThreadpoolController:
    """Found once for each function, whose module has by then loaded the libraries it uses."""
    return ThreadpoolController()


def _blamed(error: BaseException) -> Exception:
    """A task's error in a form that can be sent back, and as the machinery's if it is."""
    if isinstance(error, MemoryError):
        return MachineryError("Memory ran out. Use fewer --jobs, or fewer draws.")
    if isinstance(error, OSError | ImportError) or type(error).__module__.startswith("numba."):
        return MachineryError(f"A worker cannot do its work ({described(error)}).")
    # A panic in Rust is no Exception, and cannot be pickled.
    if isinstance(error, Exception):
        with suppress(Exception):
            pickle.loads(pickle.dumps(error))
            return error
    return RuntimeError(described(error))


@dataclass(frozen=True)
class _Job:
    function: Callable[[Any], Any]
    setup: Callable[[], Any]

    def ready(self) -> MachineryError | None:
        try:
            self.setup()
        except MachineryError as error:
            return error
        except Exception as error:
            return MachineryError(f"A worker cannot start its work ({described(error)}).")
        return None

    def attempt(self, task: Any) -> Any:
        # One BLAS thread everywhere: threads would fight the other workers for cores, and their
        # number changes rounding, which would make results depend on where a task ran.
        try:
            pools = _thread_pools(getattr(self.function, "func", self.function))
            with _ONE_AT_A_TIME, pools.limit(limits=1):
                return self.ready() or self.function(task)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:
            return _blamed(error)


def _leave_with(parent: int) -> None:
    """Windows gives an orphan no new parent, so the parent itself is watched."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    # As in the command line: the libraries' objects last, and are not worth sweeping.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _executor(workers: int) -> Any:
    """Loky's workers need no ``__main__`` guard, and keep their compiled models between calls."""
    cache_root()  # If it is a temporary one, the workers must inherit it.
    _EXECUTORS[os.getpid()] = executor = loky.get_reusable_executor(
        workers,
        timeout=_IDLE_SECONDS,
        env=_ONE_THREAD | _ROOM_TO_GROW | _KEEP_HEAP,
        initializer=_start_worker,
        initargs=(os.getpid(),),
    )
    return executor


@contextmanager
def workers_started(first: Callable[[], Any], jobs: int | None) -> Iterator[None]:
    """Start the local workers on ``first``, ahead of their tasks, and end them with the block."""
    workers = process_count(jobs)
    executor = None
    if workers > 1:
        # Whatever fails here fails again in `run_tasks`, which reports it.
        with suppress(OSError, BrokenExecutor):
            executor = _executor(workers)
            for _ in range(workers):
                executor.submit(first)
    try:
        yield
    finally:
        if executor is not None:
            executor.shutdown(wait=True, kill_workers=True)


def aside[T](call: Callable[[], T]) -> Callable[[], T]:
    """Begin ``call`` in a local worker, if any are left from earlier tasks.

    Returns a function for its result, which makes the call itself if no worker did.
    """
    if executor := _EXECUTORS.get(os.getpid()):
        with suppress(OSError, RuntimeError):
            future = executor.submit(call)
            return lambda: call() if future.exception() else future.result()
    return call


def _until_a_death(job: _Job, left: dict[int, Any], workers: int) -> Results:
    """Run the tasks, and take each from ``left`` as it finishes. A worker's death ends them all."""
    executor = _executor(workers)
    running = {}
    try:
        with suppress(BrokenExecutor):
            for index, task in left.items():
                running[executor.submit(job.attempt, task)] = index
        for future in as_completed(running):
            index = running.pop(future)
            if not isinstance(future.exception(), BrokenExecutor):
                del left[index]
                yield index, future.result()
    finally:
        if running:
            executor.shutdown(wait=True, kill_workers=True)


def _alone(job: _Job, task: Any, workers: int) -> Any:
    """The task's result, or the death of its worker if the task is to blame for that."""
    try:
        return _executor(workers).submit(job.attempt, task).result()
    except BrokenExecutor as death:
        if "SIGKILL" in str(death):
            raise MachineryError(
                "The system killed a worker twice, as it does when memory runs out. "
                "Use fewer --jobs, or fewer draws."
            ) from death
        # The task is to blame only if a worker lives without it.
        return _executor(workers).submit(job.ready).result() or death
    except BaseException:
        _executor(workers).shutdown(wait=True, kill_workers=True)
        raise


def _on_pool(job: _Job, tasks: Sequence[Any], workers: int) -> Results:
    left = dict(enumerate(tasks))
    try:
        while left:
            yield from _until_a_death(job, left, workers)
            # Tasks start in order, so the one that killed its worker is among the first left.
            for index in list(left)[:workers]:
                yield index, _alone(job, left.pop(index), workers)
    except MachineryError:
        raise
    except Exception as error:
        # A task returns its own error, so one that is raised is the workers'.
        cause = described(error)
        raise MachineryError(f"The workers cannot run ({cause}). Try --jobs 1.") from error
