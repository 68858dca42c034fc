"""A compiled density is the model's, in any coordinates, and NUTS samples it."""

import _thread
import ast
import ctypes
import signal
import threading
from dataclasses import replace
from itertools import count

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.link.numba.dispatch import numba_funcify
from scipy import optimize, special, stats

import t2cd_bayes as t2cd
from t2cd_bayes import blocks
from t2cd_bayes.model.blocks.variables import UNCOMPILED
from t2cd_bayes.sampling import mixture
from t2cd_bayes.sampling.efforts import Effort, efforts
from t2cd_bayes.sampling.graphs import model_graphs
from t2cd_bayes.sampling.native import Density, compile_model
from t2cd_bayes.sampling.nuts import run_nuts
from t2cd_bayes.sampling.preconditioning import NoPreconditioner, Preconditioner
from t2cd_bayes.sampling.shared_ops import share_equal_ops
from t2cd_bayes.sampling.strata import Target, find_mode
from tests.conftest import ROOT

POINT = np.array([0.7, -0.2, 0.4])
SHORT = Effort(2, 200, 100, 0.8)


@pytest.fixture(scope="module")
def compiled():
    """x has modes at -apart and apart, with 30% and 70% of the mass. y has any length."""
    apart = pytensor.shared(np.array(0.0), "apart")
    means = pytensor.shared(np.zeros(2), "means")
    with pm.Model() as model:
        x = pm.Flat("x")
        y = pm.Flat("y", shape=means.shape)
        modes = np.log(0.3) - (x + apart) ** 2 / 2, np.log(0.7) - (x - apart) ** 2 / 2
        pm.Potential("density", pm.math.logaddexp(*modes) - ((y - means) ** 2).sum() / 2)
    return compile_model(model_graphs(model, {"x": x, "y": y, "_sum": y.sum()}, {})[0])


@pytest.fixture
def density(compiled):
    return Density(compiled, {"apart": 0.0, "means": [3.0, -1.0]}, 3)


@pytest.mark.parametrize("size", [1, 5])
def test_one_compilation_serves_data_of_any_size(compiled, size):
    means, points = np.arange(size), np.random.default_rng(0).normal(size=(4, 1 + size))
    density = Density(compiled, {"apart": 0.0, "means": means}, 1 + size)
    value, gradient = density(points[0])
    away = points[0] - np.r_[0, means]
    assert value == pytest.approx(-away @ away / 2)
    assert gradient == pytest.approx(-away)
    values = density.values(points)
    np.testing.assert_array_equal(np.c_[values["x"], values["y"]], points)
    assert values["_sum"] == pytest.approx(points[:, 1:].sum(axis=1))


def test_equal_ops_share_one_function_but_no_others_do():
    share_equal_ops()
    x, y = pt.dscalars("x", "y")

    def function_of(variable):
        return numba_funcify(variable.owner.op, node=variable.owner)

    assert function_of(x * y) is function_of(y * x)
    assert function_of(x * y) is not function_of(x + y)
    # PyTensor gives these two the same key.
    assert function_of(pt.stack([x, y])) is not function_of(pt.stack([x, y, x]))
    with pytensor.config.change_flags(numba__fastmath=False):
        exact = function_of(x * y)
    assert exact is not function_of(x * y)


def test_a_point_with_no_density_gives_nan(density):
    assert np.isnan(density(np.array([0, np.inf, 0]))[0])
    assert np.isnan(density(np.zeros(5))[0])


def test_the_two_sides_of_a_discriminant_add_up(density):
    discriminant = np.array([3.0, 0.5, 0.0, -1.0])
    value, gradient = density(POINT)
    sides = [density.side_of(x)(POINT) for x in (discriminant, -discriminant)]
    assert sides[0][0] == pytest.approx(value + special.log_expit(1.0))
    assert np.logaddexp(sides[0][0], sides[1][0]) == pytest.approx(value)
    assert sum(np.exp(x - value) * slope for x, slope in sides) == pytest.approx(gradient)


def test_the_preconditioned_density_has_its_jacobian_and_its_gradient(density):
    rng, density = np.random.default_rng(0), density.side_of(np.array([1.0, 0.5, -2.0, 0.3]))
    root = np.tril(rng.normal(size=(3, 3)), -1) + np.eye(3)
    preconditioner = Preconditioner(rng.normal(size=3), root, rng.random((2, 3)))

    def at(position):
        return density.preconditioned(preconditioner.arrays, position)

    point, log_jacobian = preconditioner.points(POINT)
    jacobian = optimize.approx_fprime(POINT, lambda w: preconditioner.points(w)[0])
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)
    assert at(POINT)[0] == pytest.approx(density(point)[0] + log_jacobian)
    assert at(POINT)[1] == pytest.approx(optimize.approx_fprime(POINT, lambda w: at(w)[0]), 1e-5)


def test_nuts_samples_the_density_and_reports_it_on_any_number_of_cores(density):
    skewed = Preconditioner(np.array([0.0, 3.0, -1.0]), np.eye(3), np.full((2, 3), 0.1))
    effort = Effort(2, 500, 100, 0.8, thin=2)
    one, two = (
        run_nuts(density, skewed, replace(effort, cores=cores), np.random.default_rng(0))
        for cores in (1, 2)
    )
    np.testing.assert_array_equal(one.points, two.points)
    assert one.points.shape == (2, 1000, 3)
    assert one.stats["lp"][1, -5:] == pytest.approx([density(x)[0] for x in one.points[1, -5:]])
    assert stats.kstest((one.points[:, ::5] - skewed.centre).ravel(), "norm").pvalue > 0.01


def thread_states():
    def call(name, *pointers):
        function = ctypes.PYFUNCTYPE(ctypes.c_void_p, *[ctypes.c_void_p] * len(pointers))
        return function((name, ctypes.pythonapi))(*pointers)

    found, state = 0, call("PyInterpreterState_ThreadHead", call("PyInterpreterState_Get"))
    while state:
        found, state = found + 1, call("PyThreadState_Next", state)
    return found


def test_a_chain_keeps_one_thread_state_and_gives_it_back(density, monkeypatch):
    local, fresh, real = threading.local(), [], density.preconditioned

    def counted(*given):
        fresh.append(not hasattr(local, "seen"))
        local.seen = True
        return real(*given)

    monkeypatch.setattr(density, "preconditioned", counted)
    before = thread_states()
    run_nuts(density, NoPreconditioner(POINT), SHORT, np.random.default_rng(0))
    assert np.mean(fresh) < 0.2
    assert thread_states() <= before


def test_an_interrupt_stops_a_run_and_gives_no_draws(density, monkeypatch, request):
    # A shell's background job ignores interrupts.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    calls, real = count(), density.preconditioned

    def interrupting(*given):
        if next(calls) == 500:
            _thread.interrupt_main()
        return real(*given)

    monkeypatch.setattr(density, "preconditioned", interrupting)
    endless = replace(SHORT, draws=10**6)
    with pytest.raises(KeyboardInterrupt):
        run_nuts(density, NoPreconditioner(POINT), endless, np.random.default_rng(0))
    assert next(calls) < 10**6


def test_two_modes_in_one_stratum_are_split_and_weighed(compiled):
    density = Density(compiled, {"apart": 3.3, "means": [0.0]}, 2)
    mode, tries = find_mode(Target(np.zeros(0), density, np.ones(2))), efforts(t2cd.specification())
    found = mixture.sample_strata([mode], tries, np.random.default_rng(0), evidence=True)
    assert found.diagnostics.converged
    assert sorted(found.weights) == pytest.approx([0.3, 0.7], abs=0.02)
    assert found.log_evidence.mean() == pytest.approx(np.log(2 * np.pi), abs=0.05)
    assert np.abs(found.values["x"]).std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("mode", [UNCOMPILED, "NUMBA"], ids=["python", "numba"])
def test_a_log_variance_that_is_resized_is_refused(small_well, mode):
    well = small_well()
    with pm.Model() as model:
        theta = pm.Data("theta", np.full(well.noise_times.size, -4.0))
        total = blocks.growth(well, step=0.1, rho=0.5, log_variance=theta).sum()
    gradient = pytensor.function([], pytensor.grad(total, theta), mode=mode)
    assert np.isfinite(gradient()).all()
    model.set_data("theta", np.full(2, -4.0))
    with pytest.raises((ValueError, AssertionError), match="log_variance|SpecifyShape"):
        gradient()


def test_no_private_part_of_a_library_is_imported():
    private = ("numba.core", "numba.np", "numba.extending.intrinsic", "llvmlite", "nutpie._")
    for path in (ROOT / "t2cd_bayes").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                lead = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not any((lead + x.name).startswith(private) for x in node.names), path
