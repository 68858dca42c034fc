"""Where compiled code is kept, when it goes stale, and who compiles it."""

import os
import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.cli.fit import _head_start
from t2cd_bayes.errors import MachineryError
from t2cd_bayes.model.design.hierarchy import Form, PlateForm
from t2cd_bayes.model.kernels import compiling
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.sampling import plate_posterior, target
from t2cd_bayes.sampling.running import first_stage, warm_up
from t2cd_bayes.sampling.running.well_task import WellFit
from t2cd_bayes.support import caches
from t2cd_bayes.support.checkpoints import Checkpoints
from t2cd_bayes.support.parallel.progress import COMPILING
from t2cd_bayes.support.parallel.workers import run_tasks
from tests.conftest import ROOT


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the sources, which the digests then read afresh each time."""
    copy = tmp_path / "t2cd_bayes"
    shutil.copytree(ROOT / "t2cd_bayes", copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(caches, "_PACKAGE", copy)
    monkeypatch.setattr(caches, "_versions", caches._versions.__wrapped__)
    yield copy
    caches.code_digest.cache_clear()


GROUPS = Form(formula=False, shrunk=False, experiments=False)
PLAIN_PLATE = PlateForm(GROUPS, GROUPS, partial=True)


def plate_unit(spec):
    return warm_up.plate_unit(spec, PLAIN_PLATE)


def test_new_code_or_libraries_find_nothing_old(package, example, monkeypatch):
    spec = t2cd.specification()
    task = first_stage.prepare_tasks(example.isel(well=[0]), spec, Preparation(), 0)[0]["A01"]

    def places():
        caches.code_digest.cache_clear()
        models = {unit(spec).done for unit in (warm_up.well_unit, plate_unit)}
        return {compiling.kernel_folder(), Checkpoints(package, WellFit).path(task), *models}

    first = places()
    (package / "__pycache__/compiled/well").mkdir(parents=True)
    (package / "__pycache__/compiled/well/native.py").write_text("# Compiled in the meantime.")
    assert places() == first
    (package / "model/kernels/kalman.py").write_text("# Another release.")
    second = places()
    monkeypatch.setattr(caches, "version", lambda library: "99")
    assert len(first | second | places()) == 12


def test_a_checkpoint_is_found_only_by_its_own_task(example, tmp_path):
    spec = t2cd.specification()
    task = first_stage.prepare_tasks(example.isel(well=[0]), spec, Preparation(), 0)[0]["A01"]
    changed = [
        replace(task, seed=1),
        replace(task, electrodes=not task.electrodes),
        replace(task, spec=t2cd.specification(tau_range=(10, 50))),
        replace(task, series=replace(task.series, instrument_sd=1e3)),
        replace(task, series=replace(task.series, value=np.nextafter(task.series.value, 0))),
    ]
    again, path = pickle.loads(pickle.dumps(task)), Checkpoints(tmp_path, WellFit).path
    assert path(again) == path(task)
    assert len({path(each) for each in (task, *changed)}) == 6


def test_a_read_only_install_works_without_a_home(package, tmp_path):
    # Nobody can make a folder where a file is, not even the administrator.
    (package / "__pycache__").touch()
    shutil.copytree(ROOT / "models", tmp_path / "models")
    (tmp_path / "temporary").mkdir()
    dropped = ("NUMBA", "XDG", "PYTENSOR", "MPL", "PYTHONPATH")
    environment = {name: x for name, x in os.environ.items() if not name.startswith(dropped)}
    environment |= {"HOME": str(package / "errors.py/home"), "TMPDIR": str(tmp_path / "temporary")}
    script = f"""
import t2cd_bayes as t2cd
t2cd.load({str(ROOT / "tests/saved/fit_v1.nc")!r})
import pytensor
print(pytensor.config.compiledir)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.decode().startswith(str(tmp_path / "temporary/t2cd_bayes-"))
    assert not list((tmp_path / "temporary").iterdir())


def test_only_old_folders_beyond_the_newest_are_forgotten(tmp_path, monkeypatch):
    monkeypatch.setattr(caches, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(caches, "_KEPT_FOLDERS", 2)
    old, new = ([tmp_path / f"{kind}-{n:020x}" for n in range(3)] for kind in ("old", "new"))
    for age, folder in enumerate([*old, other := tmp_path / "pytensor"]):
        folder.mkdir()
        os.utime(folder, (0, 1000 - age))
    caches.forget_unused()
    assert set(tmp_path.iterdir()) == {*old[:2], other}
    for folder in new:
        folder.mkdir()
    caches.forget_unused()
    assert set(tmp_path.iterdir()) == {*new, other}


def test_workers_compile_each_unit_once_and_side_by_side(tmp_path, monkeypatch):
    monkeypatch.setattr(warm_up, "forget_unused", bool)
    built, last_begun = [], threading.Event()

    def unit(name):
        def build():
            built.append(name)
            if name == "kernels":
                last_begun.set()
            # The longest ends only when the other worker has got through the rest.
            assert name != "plate" or last_begun.wait(60)
            (tmp_path / name / "done").touch()

        return warm_up.Unit(tmp_path / name / "done", build)

    def worker(_):
        warm_up.compile_units(needed := [unit("well"), unit("kernels")], [unit("plate")])
        return all(each.done.exists() for each in needed)

    with ThreadPoolExecutor(2) as threads:
        assert all(threads.map(worker, range(2)))
    assert sorted(built) == ["kernels", "plate", "well"]


def test_the_units_watch_the_folders_that_the_models_use(monkeypatch):
    spec = t2cd.specification("paper", priors={"spread": {"dist": "halfnormal", "sigma": 0.123}})
    for module, unit in ((target, warm_up.well_unit), (plate_posterior, plate_unit)):
        monkeypatch.setattr(module, "cached_model", lambda key, build: warm_up.model_folder(key))
        assert unit(spec).build() == unit(spec).done.parent


def test_a_failed_compilation_is_no_verdict(example, tmp_path, monkeypatch):
    broken = warm_up.Unit(tmp_path / "done", lambda: 1 / 0)
    monkeypatch.setattr(warm_up, "well_unit", lambda spec: broken)
    with pytest.raises(MachineryError, match="cannot be compiled"):
        t2cd.fit(example.isel(well=[0]))


@pytest.mark.parametrize(
    ("label", "cold", "said"), [("A", True, 1), ("A", False, 0), (None, True, 0)]
)
def test_a_log_gets_one_line_about_compiling(capsys, label, cold, said):
    list(run_tasks(abs, [1, 2], jobs=1, label=label, compiling=lambda: cold))
    assert capsys.readouterr().err.splitlines() == said * [COMPILING]


def test_a_terminal_says_so_while_anything_compiles(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    list(run_tasks(abs, [1], label="Fitting", compiling=lambda: True))
    assert COMPILING in capsys.readouterr().err


def test_a_warm_worker_does_not_import_pymc(example):
    warm = warm_up.WarmUp(t2cd.specification())
    warm()
    assert not warm.pending()
    tasks = first_stage.prepare_tasks(example.isel(well=[0]), warm.spec, Preparation(), 0)[0]
    calls = [partial(_head_start, "ecis"), partial(first_stage.fit_well, tasks["A01"])]
    script = """
import pickle, sys
for call in pickle.load(sys.stdin.buffer):
    call()
print("pymc" in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(calls))
    assert printed.split() == [b"False"]


def test_the_models_stay_in_double_precision():
    import pytensor

    from t2cd_bayes.sampling import templates

    with pytensor.config.change_flags(floatX="float32"):
        well = templates.well_graphs(("lognormal", "uniform", "halfnormal", "normal"))
        for graph in (
            well.density,
            templates.plate_graphs(t2cd.specification(), PLAIN_PLATE).density,
        ):
            assert {value.dtype for value in graph.model.value_vars} == {"float64"}
            assert {result.dtype for result in graph.results} == {"float64"}
