"""PyMC's own functions on `build_model` and on models made of blocks."""

import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp, softmax

import t2cd_bayes as t2cd
from t2cd_bayes import blocks
from t2cd_bayes.model.blocks.variables import UNCOMPILED
from t2cd_bayes.model.well import add_well
from tests import dense

QUIET = {"progressbar": False}
pytestmark = pytest.mark.usefixtures("uncompiled")


def usual(well):
    with pm.Model() as model:
        add_well(well, blocks.prior(well, "d"))
    return model


def of_blocks(well):
    with pm.Model() as model:
        before = blocks.growth(well, step=0.05, rho=pm.Beta("rho", 2, 2), log_variance=-5.0)
        after = blocks.equilibrium(well, d=pm.Uniform("d", 0, 1), ar=0.2)
        blocks.change_point("tau", well, before + pm.Deterministic("after", after))
    return model


def trace_at(model, draws, **values):
    """A posterior in which only the scores behind tau vary, as a sampler would give it."""
    rng, point = np.random.default_rng(0), model.initial_point()
    shown = [*model.free_RVs, *model.deterministics]
    function = model.compile_fn(
        model.replace_rvs_by_values(shown), inputs=model.value_vars, on_unused_input="ignore"
    )
    scores = [name for name in point if name.endswith("tau_raw")]
    point |= {name: np.array(x) for name, x in values.items()}
    rows = [function(point | {x: np.array(rng.normal()) for x in scores}) for _ in range(draws)]
    variables = {
        x.name: (("chain", "draw", *[f"{x.name}_dim"] * x.ndim), np.array([column]))
        for x, column in zip(shown, zip(*rows, strict=True), strict=True)
    }
    coords = {"chain": [0], "draw": np.arange(draws)}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)})


def distance(draws, hours, probability):
    """The greatest difference between two distribution functions of tau."""
    found = (np.ravel(draws)[:, None] <= hours).mean(axis=0)
    return np.abs(found - (hours[:, None] <= hours).T @ probability).max()


def test_prior_draws_of_tau_match_its_prior_and_the_series_change_there(small_well):
    well = small_well(missing=(9,), priors={"top": False})
    with pm.Model():
        before = blocks.growth(well, step=1e-6, rho=0.0, log_variance=-20.0)
        after = blocks.equilibrium(well, d=0.0, mu=pm.Normal("mu", 500, 1), nu=0.5)
        blocks.change_point("tau", well, before + after, location=pm.Normal.dist(7, 1.0))
        with warnings.catch_warnings(action="error", category=UserWarning):
            # In PyMC's usual mode, which compiles.
            drawn = pm.sample_prior_predictive(800, random_seed=1, backend="numba")
    prior, tau = softmax(stats.norm.logpdf(well.tau, 7, 1.0)), drawn.prior["tau"].values[0]
    assert distance(tau, well.tau, prior) < 0.05
    np.testing.assert_allclose(drawn.prior["tau_mean"], prior @ well.tau)
    series, time = drawn.prior_predictive["value"][0], well.time[well.series.observed]
    np.testing.assert_array_equal(series["reading_time"], time)
    y = well.scales.standardise(series.values)
    np.testing.assert_array_equal(y > 250, time >= tau[:, None])
    assert (y - drawn.prior["mu"].values.T)[y > 250].std() == pytest.approx(0.5, rel=0.03)


@pytest.mark.parametrize("model", ["ecis", "equilibrium", "paper-sigmoid"])
def test_the_built_models_prior_is_that_of_prior_predictive(example, model):
    well = example.sel(well="A01").isel(reading=slice(0, None, 8))
    ours = t2cd.prior_predictive(well, draws=2000, model=model)
    built = t2cd.build_model(well, model=model)
    theirs = pm.sample_prior_predictive(300, model=built, random_seed=1)
    names = ["d"] if model == "equilibrium" else ["tau", "d", "trend_step"]
    pairs = [(ours.prior[name], theirs.prior[name]) for name in names]
    for reading in (3, -1):
        pairs.append([x.prior_predictive["value"][..., reading] for x in (ours, theirs)])
    assert min(stats.ks_2samp(np.ravel(a), np.ravel(b)).pvalue for a, b in pairs) > 0.002


@pytest.mark.parametrize("make", [usual, of_blocks])
def test_posterior_series_follow_the_well(small_well, make):
    well = small_well(missing=(9, 30))
    model = make(well)
    trace = trace_at(model, 150)
    share = trace.posterior["tau_probability"].values[0, 0]
    assert distance(trace.posterior["tau"], well.tau, share) < 0.11
    series = pm.sample_posterior_predictive(trace, model, random_seed=1, **QUIET)
    series = series.posterior_predictive["value"].values[0]
    readings = well.series.value[well.series.observed]
    low, median, high = np.quantile(series, [0.02, 0.5, 0.98], axis=0)
    assert ((low < readings) & (readings < high)).mean() > 0.9
    assert np.abs(median - readings)[:11].max() < 0.1 * np.ptp(readings)
    few, anew = trace.isel(draw=slice(20)), ["tau_raw", "value"]
    other = pm.sample_posterior_predictive(few, model, sample_vars=anew, random_seed=1, **QUIET)
    assert float(other.posterior_predictive["value"][..., 0].std()) > 10 * series[:, 0].std()


@pytest.mark.filterwarnings("ignore:This model integrates out")
def test_a_sharp_change_that_the_prior_doubts_is_kept_in_compiled_predictions(small_well):
    """The same tau could be a levelling off, whose growth would go on for longer."""
    well = small_well()
    slot = well.candidates.tau_slot[~well.candidates.sharp].min()
    with pm.Model() as model:
        before = blocks.growth(well, step=0.05, rho=0.0, log_variance=-12.0)
        after = blocks.equilibrium(well, d=0.0, mu=0.0, nu=pm.Uniform("nu", 9, 11))
        blocks.change_point("tau", well, before + after)
    fixed = pm.do(model, {"tau": well.time[slot]})
    trace = trace_at(fixed, 20)
    assert (t2cd.draw_back(fixed, trace)["sharp"] == 1).all()
    assert (trace.posterior["tau_p_sharp"] > 0.99).all()
    series = pm.sample_posterior_predictive(trace, fixed, backend="numba", random_seed=1, **QUIET)
    assert series.posterior_predictive["value"][..., slot].std() > 5 * well.scales.sd


def test_an_equilibrium_alone_has_only_d_to_sample_and_agrees_with_the_fit(example):
    well, options = example.sel(well="A03"), {"model": "equilibrium", "window": (30, 70)}
    model, ours = t2cd.build_model(well, **options), t2cd.fit(well, jobs=1, **options).unpooled
    assert "tau" not in model.named_vars
    idata = blocks.sample(model, seed=1)
    assert idata.attrs["converged"]
    few = idata.isel(draw=slice(50), missing_dims="ignore")
    for drawn in (idata.posterior, t2cd.draw_back(model, few)):
        for name in ("d", "nu"):
            mean, sd = float(ours[name].mean()), float(ours[name].std())
            assert float(drawn[name].mean()) == pytest.approx(mean, abs=0.25 * sd)
        assert {"bend", "instrument_sd"} <= set(drawn.data_vars)


def test_each_well_has_series_a_log_likelihood_and_draws(small_well):
    wells = {"a": small_well("paper"), "b": small_well("paper", (9, 30), tau_range=(3, 6))}
    with pm.Model() as model:
        d, parts = pm.Uniform("d", 0, 1), {}
        for name, well in wells.items():
            with pm.Model(name) as parts[name]:
                add_well(well, d)
    trace = pm.compute_log_likelihood(trace_at(model, 4), model=model, **QUIET)
    series = pm.sample_posterior_predictive(trace, model, **QUIET).posterior_predictive
    drawn = t2cd.draw_back(model, trace)
    assert drawn["nu"].dims == ("chain", "draw", "well")
    for name, well in wells.items():
        at, count = trace.posterior.sel(chain=0, draw=0), well.series.observed.sum()
        step = at[f"{name}::trend_step"] / well.scales.sd
        growth = np.hstack([step, 0, at[f"{name}::theta_standardised"]])
        terms = [
            dense.log_trend(well, growth, c) + dense.log_equilibrium(well, slot, 0.5)
            for c, slot in enumerate(well.candidates.slot)
        ]
        expected = logsumexp(terms, b=1 / len(terms)) - count * np.log(well.scales.sd)
        np.testing.assert_allclose(trace.log_likelihood[f"{name}::value"], expected, atol=2e-3)
        assert series[f"{name}::value"].shape == (1, 4, count)
        np.testing.assert_array_equal(drawn["tau"].sel(well=name), trace.posterior[f"{name}::tau"])
        alone = t2cd.draw_back(parts[name], trace)
        np.testing.assert_array_equal(alone["nu"], drawn["nu"].sel(well=name))
    with pytest.raises(t2cd.InputError, match="has 2. Sample it with pm.sample, and call t2cd"):
        blocks.sample(model)


CHANGES = {
    "do": lambda model: pm.do(model, {"rho": 0.5}),
    "observe": lambda model: pm.observe(model, {"rho": 0.5}),
    "copy": lambda model: model.copy(),
    "pickle": lambda model: cloudpickle.loads(cloudpickle.dumps(model)),
}


@pytest.mark.parametrize("make", [usual, of_blocks])
def test_a_changed_or_copied_model_keeps_its_change_point(small_well, make):
    """rho starts at 0.5, so every one of them must give the same draws."""
    model = make(small_well())
    expected = t2cd.draw_back(model, trace_at(model, 3))
    for change in CHANGES.values():
        changed = change(model)
        xr.testing.assert_allclose(t2cd.draw_back(changed, trace_at(changed, 3)), expected)


def test_a_pickled_model_works_in_another_process(small_well):
    model = of_blocks(small_well())
    script = """
import pickle, sys, pymc as pm
model = pickle.load(sys.stdin.buffer)
print(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
print(pm.draw(model["value"], mode="FAST_COMPILE").size)
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", script], input=cloudpickle.dumps(model)
    )
    expected = [float(model.compile_logp(mode=UNCOMPILED)(model.initial_point())), 48]
    assert [float(x) for x in printed.split()] == pytest.approx(expected)


def test_setting_tau_changes_the_density_and_the_series(small_well):
    well = small_well(priors={"top": {"decisive": 0.5}})
    model, hour = of_blocks(well), well.tau[well.candidates.sharp.argmin()]
    at = well.tau == hour
    assert at.sum() == 2
    fixed = pm.do(model, {"tau": hour + 0.01})
    trace = trace_at(model, 1)
    whole, given = (
        float(pm.compute_log_likelihood(trace, model=x, **QUIET).log_likelihood["value"][0, 0])
        for x in (model, fixed)
    )
    share = trace.posterior["tau_probability"].values[0, 0, at].sum()
    assert given == pytest.approx(whole + np.log(share) - logsumexp(well.candidates.log_prior[at]))
    assert t2cd.draw_back(fixed, trace_at(fixed, 2))["tau"].values.tolist() == [[hour] * 2]
    outside = pm.do(model, {"tau": well.tau.max() + 0.4})
    for call in (outside.point_logps, lambda: pm.draw(outside["value"])):
        with pytest.raises(t2cd.InputError, match="outside the well's candidates"):
            call()


def test_what_cannot_be_done_says_why(small_well):
    well = small_well()
    with pm.Model() as density_alone:
        after = blocks.sum_after(well, pm.logp(pm.Normal.dist(pm.Normal("mu")), well.y))
        blocks.change_point("tau", well, blocks.growth(well) + after)
    with pm.Model() as tilted:
        both = blocks.growth(well) + blocks.averaged_equilibrium(well)
        blocks.change_point("tau", well, both - well.tau)
    for model, message in ((density_alone, "equilibrium came as a density"), (tilted, "location=")):
        with pytest.raises(t2cd.InputError, match=message):
            pm.sample_prior_predictive(2, model=model)
        assert pm.sample_prior_predictive(2, model, ["tau"]).prior["tau"].shape == (1, 2)
    with pytest.raises(t2cd.InputError, match="only for the readings that it was built on"):
        pm.observe(tilted, {"value": well.series.value + 1}).logp()
    with pytest.raises(t2cd.InputError, match="Set it with pm.do"):
        blocks.sample(pm.observe(tilted, {"tau": 5.0}))


def test_a_users_variable_keeps_a_name_that_we_would_take(small_well):
    well = small_well()
    with pm.Model() as model:
        tau, value = pm.Normal("tau", 6), pm.Normal("value")
        both = blocks.growth(well) + blocks.equilibrium(well, d=0.5, mu=value)
        blocks.change_point("tau", well, both, location=pm.Normal.dist(tau, 1))
    assert (model["tau"], model["value"]) == (tau, value)
    assert [x.name for x in model.observed_RVs] == ["tau_value"]


def test_sample_takes_a_changed_model_gives_fits_units_and_warns_at_a_bound(example):
    """The well settles at about 22 h."""
    well = example.sel(well="A03").isel(reading=slice(0, None, 2))
    options = {"tau_range": (28, 50), "model": {"priors": {"top": False}}}
    model = pm.do(t2cd.build_model(well, **options), {"rho": 0.5})
    with pytest.warns(UserWarning, match="may end before.*widen tau_range"):
        idata = blocks.sample(model, seed=1)
    fit = t2cd.fit(well, jobs=1, priors={"rho": 0.5}, **options)
    assert "tau_at_bound" in fit.summary()["flags"][0]
    for name in ("tau", "d", "trend_step", "noise_sd", "mu", "nu", "theta", "drift"):
        ours, theirs = fit.idata.posterior[name], idata.posterior[name]
        assert float(theirs.mean()) == pytest.approx(
            float(ours.mean()), abs=0.25 * float(ours.std())
        )
        assert theirs.attrs["units"] == ours.attrs["units"]
    for posterior in (idata.posterior, fit.idata.posterior):
        assert all("units" in x.attrs for x in posterior.data_vars.values())
    few = idata.isel(draw=slice(4), missing_dims="ignore")
    with pytest.warns(UserWarning, match="make up for what you set"):
        series = pm.sample_posterior_predictive(few, model, **QUIET).posterior_predictive["value"]
    assert series.shape[2:] == idata.observed_data["value"].shape
    assert pm.compute_log_likelihood(few, model=model, **QUIET).log_likelihood["value"].size == 16


@pytest.mark.parametrize("backend", [None, "numba"])
def test_calls_that_would_mislead_name_the_whole_model(small_well, backend):
    model = usual(small_well())
    trace = trace_at(model, 2)
    with warnings.catch_warnings(action="error", category=UserWarning):
        pm.sample_posterior_predictive(trace, model, backend=backend, **QUIET)
        pm.compute_log_likelihood(trace, model=model, **QUIET)
    with pytest.warns(UserWarning, match="make up for what you set.*fit.build_model"):
        pm.sample_posterior_predictive(trace, pm.do(model, {"d": 0}), backend=backend, **QUIET)
    with pytest.warns(UserWarning, match="auxiliary normal.*fit.build_model"):
        pm.stats.compute_log_prior(trace, model=model, **QUIET)
