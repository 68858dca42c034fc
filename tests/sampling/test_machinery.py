"""Whose fault a failure is, and the places where tasks can run."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from functools import partial

import psutil
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.errors import MachineryError, NothingFitted
from t2cd_bayes.sampling.running import first_stage
from t2cd_bayes.support.parallel import workers
from t2cd_bayes.support.parallel.workers import run_tasks


def fail(error, *task):
    raise error


def test_a_panic_costs_only_its_task():
    class PanicException(BaseException):
        pass

    results = dict(run_tasks(lambda x: x or fail(PanicException("in Rust")), [1, 0, 2], jobs=1))
    assert str(results.pop(1)) == "PanicException: in Rust"
    assert results == {0: 1, 2: 2}


@pytest.mark.parametrize("error", [MemoryError(), OSError("No space"), ImportError("nutpie")])
def test_a_fault_of_the_machine_is_no_verdict(error):
    with pytest.raises(MachineryError):
        list(run_tasks(partial(fail, error), [0, 1], jobs=1))


class Unloadable:
    """A function that no worker can import."""

    def __reduce__(self):
        return __import__, ("no_such_module",)


@pytest.mark.parametrize(
    ("function", "setup"), [(Unloadable(), bool), (abs, partial(os._exit, 1))], ids=["load", "die"]
)
def test_workers_that_cannot_start_stop_the_run(function, setup):
    with pytest.raises(MachineryError, match="workers cannot run"):
        next(run_tasks(function, [0, 1], jobs=2, setup=setup))


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_a_worker_that_the_system_kills_stops_the_run():
    with pytest.raises(MachineryError, match="memory"):
        next(run_tasks(signal.raise_signal, [signal.SIGKILL] * 2, jobs=2))


def test_workers_limit_the_threads_of_apples_blas():
    assert dict(run_tasks(os.getenv, ["VECLIB_MAXIMUM_THREADS"] * 2, jobs=2)) == {0: "1", 1: "1"}


def test_workers_are_not_replaced_for_growing_while_they_compile():
    def allowed(_):
        from loky import process_executor

        return process_executor._MAX_MEMORY_LEAK_SIZE

    assert dict(run_tasks(allowed, [0, 1], jobs=2)) == {0: 2e9, 1: 2e9}


def test_a_call_set_aside_runs_in_a_worker_that_is_left_and_otherwise_here(monkeypatch):
    here = os.getpid()
    with workers.workers_started(bool, 2):
        assert workers.aside(os.getpid)() != here
        with monkeypatch.context() as forked:
            forked.setattr(os, "getpid", lambda: -1)
            assert workers.aside(int) is int
        assert workers.aside(lambda: os.getpid() == here or os._exit(1))() is True
    assert workers.aside(os.getpid)() == here


def test_a_daemonic_process_runs_its_tasks_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert set(dict(run_tasks(lambda _: os.getpid(), [0, 1], jobs=2)).values()) == {os.getpid()}


def test_a_worker_leaves_with_its_parent_even_if_it_gets_no_new_one(monkeypatch):
    left = threading.Event()
    monkeypatch.setattr(os, "_exit", lambda status: left.set())
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        monkeypatch.setattr(os, "getppid", lambda: parent.pid)
        threading.Thread(target=workers._leave_with, args=[parent.pid], daemon=True).start()
        assert not left.wait(0.1)
        parent.kill()
        assert left.wait(60)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(1, 1, processes=False, **options) as cluster:
        yield cluster


def test_a_cluster_or_a_private_client_is_a_scheduler(cluster):
    from distributed import Client

    with Client(cluster, set_as_default=False) as client:
        for scheduler in (cluster, client, cluster):
            assert dict(run_tasks(abs, [-1, -2], scheduler=scheduler)) == {0: 1, 1: 2}


def test_a_lost_scheduler_is_no_verdict(cluster, monkeypatch):
    monkeypatch.setattr("t2cd_bayes.support.parallel.cluster._CONNECT_SECONDS", 1)
    results = run_tasks(abs, range(500), scheduler=cluster.scheduler_address)
    assert next(results)[1] >= 0
    cluster.close()
    with pytest.raises(MachineryError, match="Dask"):
        list(results)


def test_more_draws_than_memory_holds_are_refused(example, monkeypatch):
    monkeypatch.delattr(first_stage, "Checkpoints")
    small = psutil.virtual_memory()._replace(total=16 * 10**9)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: small)
    with pytest.raises(t2cd.InputError, match="16 GB of memory"):
        t2cd.fit(example, model={"sampler": {"chains": 64, "draws": 100_000}})


def test_a_tau_range_is_not_read_from_the_digits_of_a_text():
    with pytest.raises(t2cd.InputError, match="two numbers"):
        t2cd.specification({"tau_range": "15"})


def test_an_exclusion_outside_the_run_gets_a_remark(example, monkeypatch, caplog):
    monkeypatch.setattr(first_stage.Checkpoints, "run", lambda *tasks, **options: ())
    with caplog.at_level("INFO", "t2cd_bayes"), pytest.raises(NothingFitted):
        t2cd.fit(example.isel(well=[0]), exclude=[(60, 61), (80, 90)])
    assert "--exclude 80 90 lies outside the run" in caplog.text
    assert "--exclude 60" not in caplog.text
