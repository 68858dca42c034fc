"""The PyMC graphs against dense algebra and finite differences."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import signal, special, stats
from scipy.special import logsumexp

import t2cd_bayes as t2cd
from t2cd_bayes import blocks
from t2cd_bayes.model.blocks.ops import RowFilter, TailFilter
from t2cd_bayes.model.well import add_well
from t2cd_bayes.sampling.density_kernels import tail_map
from t2cd_bayes.sampling.evidence import log_evidence
from t2cd_bayes.sampling.graphs import model_graphs
from t2cd_bayes.sampling.native import Density, compile_model
from t2cd_bayes.sampling.nuts import Effort, run_nuts
from t2cd_bayes.sampling.strata import Target, find_mode
from t2cd_bayes.sampling.target import WellTargets
from tests import dense

# Evaluating a graph a few times is quicker than compiling it.
UNCOMPILED = pytensor.compile.mode.Mode(linker="py", optimizer=None)
UNIFORM = {"dist": "uniform", "lower": 0, "upper": 1}
pytestmark = pytest.mark.usefixtures("uncompiled")


def differences(function, point, step=1e-6):
    return np.array(
        [
            (function(point + h) - function(point - h)) / (2 * step)
            for h in step * np.eye(point.size)
        ]
    )


def evaluated(model, *outputs, **point):
    function = model.compile_fn(
        model.replace_rvs_by_values(outputs),
        inputs=model.value_vars,
        mode=UNCOMPILED,
        on_unused_input="ignore",
    )
    return function(model.initial_point() | {name: np.array(x) for name, x in point.items()})


@pytest.mark.parametrize("leaning", [0, -1])
def test_the_sampled_density_is_the_stated_prior_times_the_likelihood(small_well, leaning):
    """Whatever coordinates the noise's walk is given, through their Jacobian."""
    well = small_well("paper", (9, 20, 21), priors={"rho": UNIFORM})
    index = np.arange(len(well.candidates))
    target = WellTargets(well, well.table.log_marginal).target(index, np.eye(index.size)[leaning])
    point = target.start + np.random.default_rng(0).normal(0, 0.3, target.start.size)

    def natural(at):
        return np.hstack([x[0] for x in target.density.values(at[None]).values()])

    def variables(at):
        return np.r_[natural(at)[:4], np.diff(natural(at)[4:])]

    step, rho, noise_step, level, theta = *natural(point)[:4], natural(point)[4:]
    assert theta.mean() == pytest.approx(2 * (level + np.log(well.scales.trend_noise)))
    prior = (
        stats.lognorm.logpdf(step, 2, scale=0.03)
        + stats.halfnorm.logpdf(noise_step)
        + stats.norm.logpdf(level)
        + stats.norm.logpdf(np.diff(theta), scale=noise_step).sum()
    )
    d = np.linspace(-0.475, 1.475, 40)
    terms = [
        dense.log_trend(well, np.r_[step, rho, theta], c)
        + logsumexp([dense.log_equilibrium(well, slot, value) for value in d], b=1 / d.size)
        for c, slot in enumerate(well.candidates.slot)
    ]
    jacobian = np.linalg.slogdet(differences(variables, point))[1]
    value, gradient = target.density(point)
    assert value == pytest.approx(prior + logsumexp(terms, b=1 / index.size) + jacobian, abs=5e-3)
    np.testing.assert_allclose(
        gradient, differences(lambda x: target.density(x)[0], point), atol=1e-4
    )


@pytest.mark.parametrize("tau_range", [(3, 9), (6, 6.2)])
def test_gradients_in_d_at_the_awkward_values(small_well, tau_range):
    with pm.Model() as model:
        d = pm.Flat("d")
        add_well(small_well(missing=(9, 30), tau_range=tau_range), d)
    logp, slope = model.compile_logp(mode=UNCOMPILED), model.compile_dlogp([d], mode=UNCOMPILED)
    start = model.initial_point()
    for value in (0.0, 0.5, 1.0):
        numeric = differences(
            lambda x: logp(start | {"d": np.array(x[0])}), np.array([value]), 1e-5
        )
        assert slope(start | {"d": np.array(value)}) == pytest.approx(numeric, rel=1e-4, abs=1e-4)


def test_the_model_with_d_is_a_brute_force_sum_over_tau(small_well):
    well = small_well("paper", (9, 30))
    with pm.Model() as model:
        add_well(well, pm.Flat("d"))
    step = model["trend_step"] / well.scales.sd
    outputs = (model["likelihood"], step, model["rho"], model["theta_standardised"])
    for d in (0.0, 0.5, 1.0):
        likelihood, *parameters = evaluated(model, *outputs, d=d)
        terms = [
            dense.log_trend(well, np.hstack(parameters), c) + dense.log_equilibrium(well, slot, d)
            for c, slot in enumerate(well.candidates.slot)
        ]
        assert likelihood == pytest.approx(logsumexp(terms, b=1 / len(terms)), abs=2e-3)
    assert evaluated(model, model["likelihood"], d=1.6)[0] == -np.inf


def test_the_built_model_is_in_double_precision_whatever_floatx_says(example):
    with pytensor.config.change_flags(floatX="float32"):
        model = t2cd.build_model(example.sel(well="A01"), model="paper")
        assert np.isfinite(model.compile_logp(mode=UNCOMPILED)(model.initial_point()))
    assert {variable.dtype for variable in model.value_vars} == {"float64"}


def test_a_d_outside_the_table_is_refused(example):
    for options in (
        {"d": 1.7},
        {"d": 0.2, "priors": {"d": {"dist": "uniform", "lower": 0.5, "upper": 1}}},
    ):
        with pytest.raises(t2cd.InputError, match="d must stay within"):
            t2cd.build_model(example.sel(well="A01"), model="paper", **options)


def test_every_parameter_of_the_equilibrium_may_be_a_variable(small_well):
    well = small_well(missing=(20, 30))
    at = {"d": 0.7, "ar": 0.4, "ma": -0.3, "noise_slope": -1.0, "drift": 0.5}
    weights = np.random.default_rng(0).random(len(well.candidates))
    with pm.Model() as model:
        vector = blocks.equilibrium(well, **{name: pm.Flat(name) for name in at})
        pm.Potential("total", weights @ vector)

    def by_algebra(values):
        terms = dict(zip(at, values, strict=True))
        return np.array(
            [dense.log_equilibrium(well, slot, **terms) for slot in well.candidates.slot]
        )

    point = np.array(list(at.values()))
    np.testing.assert_allclose(evaluated(model, vector, **at)[0], by_algebra(point), atol=1e-6)
    gradient = model.compile_dlogp(mode=UNCOMPILED)({name: np.array(x) for name, x in at.items()})
    np.testing.assert_allclose(
        gradient, differences(lambda x: weights @ by_algebra(x), point, 1e-4), rtol=1e-4
    )


@pytest.mark.parametrize("model", ["ecis", "equilibrium", "paper-sigmoid"])
def test_normal_innovations_give_the_equilibrium(small_well, model):
    well, terms = small_well(model), {"d": 0.7, "mu": 0.6, "drift": 0.5, "ar": 0.4, "ma": -0.3}
    with pm.Model():
        noise = pm.Normal.dist(0, 0.1 * np.exp(-blocks.since_tau(well)))
        own = blocks.sum_after(well, pm.logp(noise, blocks.innovations(well, **terms)))
        ours = blocks.equilibrium(well, nu=0.1, noise_slope=-1.0, **terms)
    np.testing.assert_allclose(own.eval(mode=UNCOMPILED), ours.eval(mode=UNCOMPILED), rtol=1e-8)


@pytest.mark.parametrize("shape", [(0.0, 0.0, 0.0), (1.0, 0.9, -0.95), (0.7, -0.4, 0.3)])
def test_the_row_filter_and_its_gradient(shape):
    rows = np.triu(np.random.default_rng(0).normal(size=(3, 12)))
    d, ar, ma = shape
    memory = signal.lfilter(special.binom(d, np.arange(12)) * (-1) ** np.arange(12), [1], rows)
    found = RowFilter()(rows, *map(np.float64, shape)).eval(mode=UNCOMPILED)
    np.testing.assert_allclose(found, signal.lfilter([1, -ar], [1, ma], memory), atol=1e-12)
    point = [rows, *map(np.array, shape)]
    pytensor.gradient.verify_grad(RowFilter(), point, rng=np.random.default_rng(0), mode=UNCOMPILED)

    starts = np.array([2, 3, 3, 7])
    tails = np.where(np.arange(12) >= starts[:, None], rows[0], 0)
    np.testing.assert_allclose(
        TailFilter()(rows[0], *point[1:], starts).eval(mode=UNCOMPILED),
        RowFilter()(tails, *point[1:]).eval(mode=UNCOMPILED),
        atol=1e-12,
    )
    pytensor.gradient.verify_grad(
        lambda *given: TailFilter()(*given, starts),
        [rows[0], *point[1:]],
        rng=np.random.default_rng(0),
        mode=UNCOMPILED,
    )


def test_a_missing_reading_among_the_innovations_integrates_out(small_well):
    """It lies before some candidates and after others."""
    well, terms = small_well(missing=(22,)), {"d": 0.9, "mu": 0.6}
    with pm.Model() as model:
        own = blocks.sum_after(
            well, pm.logp(pm.Normal.dist(0, 0.1), blocks.innovations(well, **terms))
        )
        ours = blocks.equilibrium(well, nu=0.1, **terms)
    joint = model.compile_fn(model.replace_rvs_by_values([own])[0] + model.varlogp, mode=UNCOMPILED)
    grid = well.y[21] + np.linspace(-2.5, 2.5, 251)
    found = logsumexp([joint({"missing": x}) for x in grid[:, None]], axis=0, b=0.02)
    np.testing.assert_allclose(found, ours.eval(mode=UNCOMPILED), atol=1e-4)


def test_a_growth_of_ones_own_and_a_prior_on_tau_with_a_variable_mean(small_well):
    well = small_well("paper", (9,))
    by_reading = stats.norm.logpdf(well.y, np.tanh(well.time))
    with pm.Model() as model:
        before = blocks.sum_before(well, by_reading)
        blocks.change_point("tau", well, before, location=pm.Normal.dist(pm.Flat("mean"), 1.5))
    sums = [np.nansum(by_reading[:slot]) for slot in well.candidates.slot]
    prior = stats.norm.pdf(well.tau, 5, 1.5)
    assert evaluated(model, model["likelihood"], mean=5.0)[0] == pytest.approx(
        logsumexp(sums, b=prior / prior.sum())
    )


def test_blocks_name_what_they_cannot_take(small_well, example):
    well = small_well()
    with pm.Model():
        for call, message in [
            (lambda: blocks.growth(example.sel(well="A01")), "t2cd.prepare"),
            (
                lambda: blocks.growth(well, step=0.1, rho=0.5, log_variance=np.zeros(50)),
                "log_variance",
            ),
            (lambda: blocks.equilibrium(well, d=np.zeros(2)), "single number"),
            (lambda: blocks.change_point("tau", well, np.zeros(48)), "sum_before"),
            (lambda: blocks.prior(well, "sigma"), "Valid names"),
            (lambda: blocks.growth(small_well("equilibrium")), "has no growth"),
            (blocks.sample, "one change point"),
        ]:
            with pytest.raises(t2cd.InputError, match=message):
                call()


def test_a_frames_derivatives():
    w, tails = np.linspace(-4, 4, 9), (0.3, 1.2)
    for order in (0, 1):
        numeric = (tail_map(w + 1e-6, *tails)[order] - tail_map(w - 1e-6, *tails)[order]) / 2e-6
        np.testing.assert_allclose(tail_map(w, *tails)[order + 1], numeric, rtol=1e-6, atol=1e-8)


def test_nuts_in_a_stretched_frame_and_bridge_sampling_find_a_known_density():
    with pm.Model() as model:
        pm.Potential("constant", 7 + 0 * (pm.Exponential("x", 1) + pm.Normal("z")))
    graphs = model_graphs(model, {"x": model["x"]}, {})[0]
    density = Density(compile_model(graphs), {}, 2)
    rng = np.random.default_rng(0)
    frame = find_mode(Target(np.zeros(0), density, np.ones(2))).preconditioner
    assert frame.tails[0, 0] > 0 == frame.tails[1, 0]
    chains = run_nuts(density, frame, Effort(2, 1000, 100, 0.8), rng)
    assert (
        stats.kstest(density.values(chains.points.reshape(-1, 2))["x"][::4], "expon").pvalue > 0.01
    )
    assert log_evidence(density, chains, rng) == pytest.approx(7, abs=0.07)
    one, two = (
        run_nuts(density, frame, Effort(4, 50, 20, 0.8, cores=cores), np.random.default_rng(1))
        for cores in (1, 2)
    )
    np.testing.assert_array_equal(one.points, two.points)


def test_a_compiled_model_gives_a_sum_beside_the_terms_that_it_shares_a_loop_with():
    with pm.Model() as model:
        pm.Normal("x", shape=6)
    twice = 2 * model.rvs_to_values[model["x"]] + 1
    outputs = {"terms": pm.math.exp(twice), "total": twice.sum()}
    density = Density(compile_model(model_graphs(model, outputs, {"x": [6]})[0]), {}, 6)
    points = np.random.default_rng(0).normal(size=(50, 6))
    found = density.values(points)
    np.testing.assert_allclose(found["terms"], np.exp(2 * points + 1))
    np.testing.assert_allclose(found["total"].ravel(), (2 * points + 1).sum(axis=1))
