"""Sampling through public calls alone: when it is taken, and that it agrees with the fast way."""

import ast
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest

import t2cd_bayes as t2cd
from benchmarks.agreement import difference
from t2cd_bayes.model.kernels import trend_filter
from t2cd_bayes.sampling import native
from t2cd_bayes.sampling.graphs import model_graphs
from t2cd_bayes.sampling.internals import c_functions, nutpie_core
from t2cd_bayes.sampling.nuts import Effort, run_nuts
from t2cd_bayes.sampling.public_way import PublicModel
from t2cd_bayes.sampling.strata import Target, find_mode
from t2cd_bayes.support import fast_way
from tests.conftest import ROOT

NEWER = """
import importlib.metadata, sys
real = importlib.metadata.version
importlib.metadata.version = lambda name: "99.0" if name in {libraries} else real(name)
"""
USED = 'print(*(x for x in sys.modules if x.startswith("t2cd_bayes.sampling.internals.")))'


def with_newer(libraries, script):
    """Runs it as if those libraries were of a later release. Gives the private modules it used."""
    source = NEWER.format(libraries=libraries) + script + USED
    printed = subprocess.check_output([sys.executable, "-c", source], text=True, cwd=ROOT)
    return {name.rpartition(".")[2] for name in printed.split()}


def test_an_untested_version_takes_the_public_way_and_gets_the_same_posterior(unpooled, tmp_path):
    script = f"""
import t2cd_bayes as t2cd
plate = t2cd.read("data/example.csv", wells="A03")
t2cd.fit(plate, tau_range=(10, 50), seed=2, jobs=1).save({str(tmp_path / "fit.nc")!r})
"""
    assert with_newer(("pytensor", "nutpie"), script) == {"numba_cache", "vector_quads"}
    fit = t2cd.load(tmp_path / "fit.nc")
    assert "public way, because pytensor 99.0 is not" in fit.remarks[-1]
    assert "public way" not in " ".join(unpooled.remarks)
    assert fit.summary()["status"][0] == "ok"
    for name in ("tau", "d", "mu", "nu", "rho", "trend_step", "noise_sd", "noise_step"):
        found = difference(*(x.idata.posterior[name].sel(well="A03") for x in (fit, unpooled)))
        assert max(abs(found["z of mean"]), abs(found["z of sd"])) < 4, name


def test_the_filter_needs_nothing_private_of_numba(small_well, tmp_path):
    growth = small_well(missing=(9,)).growth
    inputs = (0.1, 0.5, np.full(growth.noise.size, -4.0), *growth.arrays().values())
    np.savez(tmp_path / "inputs", *inputs)
    script = f"""
import numpy as np
from t2cd_bayes.model.kernels.trend_filter import forward
inputs = [x if x.ndim else float(x) for x in np.load({str(tmp_path / "inputs.npz")!r}).values()]
np.save({str(tmp_path / "found")!r}, forward(*inputs)[0])
"""
    assert with_newer(("numba",), script) == set()
    np.testing.assert_allclose(np.load(tmp_path / "found.npy"), trend_filter.forward(*inputs)[0])


@pytest.fixture(scope="module")
def graphs():
    with pm.Model() as model:
        pm.Normal("x", pytensor.shared(np.array(3.0), "mean"), 2)
    found = model_graphs(model, {"x": model["x"]}, {})[0]
    return replace(found, example=(np.ones(1), {"mean": 3.0}))


@pytest.fixture(scope="module")
def fast(graphs):
    return native.compile_model(graphs)


@pytest.fixture
def failures(monkeypatch):
    monkeypatch.setattr(fast_way, "FAILURES", {})


def mean_by_nuts(model):
    density = native.Density(model, {"mean": 3.0}, 1)
    frame = find_mode(Target(np.zeros(0), density, np.zeros(1))).frame
    return run_nuts(density, frame, Effort(2, 500, 50, 0.8), np.random.default_rng(0)).points.mean()


def test_a_wrong_compiled_density_fails_the_self_check(graphs, fast, failures, monkeypatch):
    assert isinstance(fast, c_functions.CModel)
    monkeypatch.setattr(c_functions, "compile_model", lambda graphs, folder: fast)
    monkeypatch.setattr(c_functions.CDensity, "__call__", lambda self, x: (0.0, 0 * x))
    assert isinstance(model := native.compile_model(graphs), PublicModel)
    assert "failed its self-check" in fast_way.remark()
    assert mean_by_nuts(model) == pytest.approx(3, abs=0.4)


@pytest.mark.parametrize("fault", ["changed interface", "other density"])
def test_a_faulty_sampler_fails_the_self_check(fast, failures, monkeypatch, fault):
    real = nutpie_core.sample

    def faulty(density, *rest):
        if fault == "changed interface":
            raise TypeError("PyMcModel takes 9 arguments")
        return real(native.Density(fast, {"mean": 30.0}, 1).bound, *rest)

    monkeypatch.setattr(nutpie_core, "sample", faulty)
    assert mean_by_nuts(fast) == pytest.approx(3, abs=0.4)
    assert "failed its self-check" in fast_way.remark()


def test_the_two_sides_of_a_wall_add_up_either_way(graphs, fast):
    point, wall = np.array([0.7]), np.array([3.0, -1.0])
    for model in (fast, PublicModel(graphs, graphs.density.uncompiled)):
        whole = native.Density(model, {"mean": 3.0}, 1)
        (value, slope), sides = whole(point), [whole.behind(x)(point) for x in (wall, -wall)]
        assert sides[0][0] - sides[1][0] == pytest.approx(1.1)
        assert np.logaddexp(sides[0][0], sides[1][0]) == pytest.approx(value)
        assert sum(np.exp(x - value) * gradient for x, gradient in sides) == pytest.approx(slope)


def test_all_private_use_is_in_one_folder():
    private = ("numba.core", "numba.np", "llvmlite", "pytensor.link", "nutpie._", "arro3")
    for path in (ROOT / "t2cd_bayes").rglob("*.py"):
        if not {"internals", "__pycache__"} & set(path.relative_to(ROOT).parts):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    lead = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    assert not any((lead + x.name).startswith(private) for x in node.names), path
