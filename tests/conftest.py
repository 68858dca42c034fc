"""xdist imports this before it starts its processes, so heavy imports stay inside functions."""

import gc
import pickle
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import settings
from threadpoolctl import threadpool_limits

import t2cd_bayes as t2cd
from t2cd_bayes.cli import main

# As in the command line: sweeping the libraries' lasting objects is slow.
gc.set_threshold(200_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


def pytest_collection_finish():
    """The libraries are loaded by now."""
    import matplotlib
    import pytensor

    from t2cd_bayes.sampling.shared_ops import share_equal_ops

    # In one run, filling PyTensor's cache on disk would only slow the compiling.
    pytensor.config.numba__cache = False
    share_equal_ops()
    # MPLBACKEND would reach the notebooks' kernels too, which would then show no figures.
    matplotlib.use("agg")
    gc.freeze()
    # Each core has a process of tests, and BLAS's threads would only fight the others.
    threadpool_limits(1)


def pytest_unconfigure():
    gc.freeze()


@pytest.fixture(autouse=True)
def images_only_where_marked(request, monkeypatch):
    """ArviZ's images take most of a report's time."""
    if not request.node.get_closest_marker("images"):
        monkeypatch.setattr("t2cd_bayes.report.sampling_checks.run_image", lambda run: b"")
        monkeypatch.setattr("t2cd_bayes.report.sampling_checks.aside", lambda call: call)


@pytest.fixture
def uncompiled():
    """PyMC runs its graphs in Python, unless a call names a backend. For one use that is faster."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.fixture(scope="session")
def once(tmp_path_factory, worker_id):
    """Gives what ``make`` returns, which only the first process of this run to ask computes."""
    own = tmp_path_factory.getbasetemp()
    folder = own if worker_id == "master" else own.parent

    def made(name, make):
        path = folder / f"{name}.pickle"
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                path.write_bytes(pickle.dumps(make()))
        return pickle.loads(path.read_bytes())

    return made


@pytest.fixture(scope="session")
def shared():
    """The folder of real files and reference series, which is not part of the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "real").is_dir():
        pytest.skip("needs the real files and the reference panel in ../shared")
    return folder


@pytest.fixture
def t2cd_command(capsys):
    """Run the command line in this process; gives (exit status, stdout, stderr)."""

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return stop.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def example():
    """Seven simulated wells that grow, in two groups, and an empty one."""
    return t2cd.read(ROOT / "data/example.csv", layout=ROOT / "data/example_layout.csv")


@pytest.fixture(scope="session")
def unpooled(example, once):
    options = {"tau_range": (10, 50), "mle": "step", "seed": 1, "jobs": 1}
    return once("unpooled", lambda: t2cd.fit(example, **options))


@pytest.fixture(scope="session")
def pooled(unpooled, once):
    return once("pooled", lambda: unpooled.pool(group_by="infected", jobs=1))


@pytest.fixture(scope="session")
def treated(once):
    """Simulated wells with two events, pooled."""
    plate = t2cd.read(ROOT / "data/treated.csv", layout=ROOT / "data/treated_layout.csv")
    return once("treated", lambda: t2cd.fit(plate, group_by="infected", jobs=1))


@pytest.fixture
def small_well():
    """Makes a well of 48 slots on a jittered clock, small enough for dense algebra."""
    from t2cd_bayes.model.prepared.prepared_well import PreparedWell
    from t2cd_bayes.preparation import Series

    def make(model="ecis", missing=(), events=(), **changes):
        rng = np.random.default_rng(0)
        time = 0.25 * np.arange(48) + rng.uniform(0, 0.03, 48)
        value = (
            100 + 20 * np.tanh(time / 3) + rng.normal(0, 0.5, 48) + rng.normal(0, 0.2, 48).cumsum()
        )
        value[list(missing)] = np.nan
        spec = t2cd.specification(model, **{"tau_range": (3, 9), **changes})
        return PreparedWell.of(Series(time, value, events=events), spec)

    return make
