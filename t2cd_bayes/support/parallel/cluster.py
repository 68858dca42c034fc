"""Running tasks on a Dask cluster."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from t2cd_bayes.errors import InputError, MachineryError, described

_CONNECT_SECONDS = 15


def _close(client: Any) -> None:
    """A client that is closed while it looks for a lost scheduler would log a traceback."""
    log = logging.getLogger("distributed.client")
    was_disabled = log.disabled
    log.disabled = True
    try:
        with suppress(Exception):
            client.close()
    finally:
        log.disabled = was_disabled


@contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    """The user's own client, which stays open, or one for an address or a cluster."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A scheduler needs the Dask extra: run `pip install ".[dask]"` in the checkout.'
        ) from error
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
    try:
        yield client
    finally:
        _close(client)


def on_cluster(
    attempt: Callable[[Any], Any], tasks: Sequence[Any], scheduler: Any
) -> Generator[tuple[int, Any]]:
    """Yield each task's index and result. ``attempt`` returns a task's error, and raises none."""
    with _client(scheduler) as client:
        from distributed import as_completed

        running = {}
        try:
            for index, task in enumerate(tasks):
                running[client.submit(attempt, task, pure=False)] = index
            for future in as_completed(list(running), loop=client.loop):
                result = future.result()
                yield running.pop(future), result
                future.release()
        except Exception as error:
            raise MachineryError(f"The Dask cluster failed ({described(error)}).") from error
        finally:
            if running and client.status == "running":
                with suppress(Exception):
                    client.cancel(list(running))
