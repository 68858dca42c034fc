import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import pytest
import xarray as xr

import t2cd_bayes as t2cd
from t2cd_bayes.support.parallel.workers import run_tasks


def test_a_dead_worker_costs_only_a_task_that_always_kills_it(tmp_path):
    def task(marker, number):
        if number == 5 or (number == 2 and not marker.exists()):
            marker.touch()
            os._exit(1)
        return 10 // number

    results = dict(run_tasks(partial(task, tmp_path / "died"), range(8), jobs=2))
    assert isinstance(results.pop(0), ZeroDivisionError)
    assert isinstance(results.pop(5), Exception)
    assert results == {number: 10 // number for number in (1, 2, 3, 4, 6, 7)}


def test_several_tasks_that_kill_their_workers_cost_no_other():
    fatal = {0, 1, 19}
    results = dict(run_tasks(lambda n: os._exit(1) if n in fatal else n, range(20), jobs=2))
    assert {n for n in range(20) if results[n] != n} == fatal


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_dask_gives_the_local_results_and_survives_losing_a_worker(example, unpooled, tmp_path):
    pytest.importorskip("distributed", reason="needs the dask extra")
    from concurrent.futures import ThreadPoolExecutor

    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        described = tmp_path / "scheduler.json"
        start("scheduler", "--port", 0, "--scheduler-file", described)
        wait_for(lambda: described.exists() and described.read_text().rstrip().endswith("}"))
        address = json.loads(described.read_text())["address"]
        workers = [start("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]

        def lose_a_worker():
            wait_for(lambda: len(list(tmp_path.glob("wells/*.npz"))) >= 1)
            workers[0].kill()
            return len(list(tmp_path.glob("wells/*.npz")))

        lost_after = stack.enter_context(ThreadPoolExecutor(1)).submit(lose_a_worker)
        wells = ["A01", "A02", "A03", "A04", "A05"]
        fit = t2cd.fit(
            example.sel(well=wells),
            tau_range=(10, 50),
            seed=1,
            scheduler=address,
            checkpoint=tmp_path / "wells",
        )
    assert lost_after.result() < len(wells)
    for well in wells:
        ours, local = (x.for_well(well)["posterior"].to_dataset() for x in (fit, unpooled))
        xr.testing.assert_equal(ours, local)
