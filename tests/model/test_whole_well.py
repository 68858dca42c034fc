"""The model with every variable, against the one that is sampled and under PyMC's own calls."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import signal, stats
from scipy.special import logsumexp

import t2cd_bayes as t2cd
from t2cd_bayes import blocks
from t2cd_bayes.model.equilibrium.conjugate import integrate
from t2cd_bayes.model.prepared import predictive
from t2cd_bayes.model.whole_well import whole_well
from t2cd_bayes.paper.simulation.curves import integrate as with_memory
from tests import dense

QUIET = {"progressbar": False}
BEND_INDEX, BEND = 1, 300 ** (1 / 6)
pytestmark = pytest.mark.usefixtures("uncompiled")


def integrator(model, over):
    """The log density less the priors of the other variables, integrated over normal ``over``."""
    parts = [model[name] for name in (*over, "nu", "value")] + model.potentials
    total, values = model.logp(parts), [model.rvs_to_values[model[name]] for name in over]
    gradient = pt.concatenate([pt.grad(total, x).ravel() for x in values])
    both = model.compile_fn([total, gradient], inputs=model.value_vars, on_unused_input="ignore")

    def integral(point):
        cuts = np.cumsum([np.size(point[name]) for name in over])
        start = np.hstack([point[name] for name in over])

        def at(flat):
            moved = zip(over, np.split(flat, cuts[:-1]), strict=True)
            return both(point | {name: x.reshape(np.shape(point[name])) for name, x in moved})

        height, slope = at(start)
        curvature = np.array([slope - at(start + unit)[1] for unit in np.eye(start.size)])
        rise = slope @ np.linalg.solve(curvature, slope)
        return height + 0.5 * (rise - np.linalg.slogdet(curvature / (2 * np.pi))[1])

    return integral


@pytest.mark.parametrize(
    ("name", "events", "instrument_sd"),
    [
        ("ecis", (2.0,), 0.0),
        ("ecis", (), 0.6),
        ("arfima", (), 0.0),
        ("paper-sigmoid", (), 0.0),
        ("equilibrium", (), 0.6),
    ],
)
def test_integrated_over_the_spline_and_the_level_it_is_the_sampled_density(
    small_well, name, events, instrument_sd
):
    """At one nu and one state of the terms. The next test adds their priors, and that of tau."""
    terms = {"drift": "on", "noise_slope": "on", "bend": "off" if name == "arfima" else "on"}
    well = small_well(name, (9, 22, 23, 40), events, terms=terms)
    well = dense.with_instrument(well, instrument_sd and 0.5)
    model, unit, nu = remove_value_transforms(whole_well(well)), well.scales.sd, 0.08
    theta = np.linspace(-5, -4, well.growth.noise.size)
    rho = 0.0 if well.spec.priors["rho"].fixed else 0.4
    shape = {"d": 0.7, "noise_slope": -0.6} | ({"ar": 0.4, "ma": -0.3} if name == "arfima" else {})
    given = shape | {"rho": rho, "trend_step": 0.05 * unit, "theta": theta + 2 * np.log(unit)}
    given |= {"nu": nu * unit, "bend_index": BEND_INDEX, "instrument_sd": instrument_sd}
    normals = ("beta", "jump", "mu", "drift", "bend_steps")
    integral = integrator(model, [x for x in normals if x in model.named_vars])
    sampled = {"trend_step": [0.05], "rho": [rho], "theta_standardised": theta[None]}
    start, own, sharp = model.initial_point(), well.equilibrium, well.candidates.sharp
    for candidate in {0, sharp.argmin(), well.tau.size // 2, well.tau.size - 1}:
        index = np.array([candidate])
        here = given | {key: x[0] for key, x in well.change_point_draws(index).items()}
        point = {key: np.array(here.get(key, x), x.dtype) for key, x in start.items()}
        ratio = instrument_sd / unit / nu / np.exp(shape["noise_slope"] * own.halfway(index))
        sums = own.sums(
            {key: np.array([x]) for key, x in shape.items()} | {"noise_ratio": ratio}, index
        )
        by_bend = integrate(sums, own.prior, nu=nu).log_likelihood.ravel()
        prior_shape, rate, _ = dense.conjugate(well)
        expected = (
            (well.growth.log_likelihoods(sampled, index).item() if well.grows else 0.0)
            + by_bend[0 if name == "arfima" else BEND_INDEX]
            + stats.invgamma.logpdf(nu**2, prior_shape, scale=rate)
            + np.log(2 * nu / unit)
            - well.series.observed.sum() * np.log(unit)
        )
        assert integral(point) == pytest.approx(expected, abs=0.02 if instrument_sd else 1e-3)


@pytest.mark.parametrize("instrument_sd", [0.0, 0.4])
def test_summed_over_tau_and_the_terms_and_integrated_over_nu_it_is_the_built_model(
    small_well, instrument_sd
):
    terms = {"noise_slope": "off", "drift": "off"}
    priors = {"top": {"decisive": 0.5}, "bend": {"least": BEND, "most": BEND}}
    # So narrow a prior is a point.
    priors["instrument"] = {"sigma": 1e-3}
    well = small_well(missing=(9, 30), terms=terms, priors=priors, tau_range=(5.9, 6.4))
    well = dense.with_instrument(well, instrument_sd)
    assert 0 < well.candidates.sharp.mean() < 1
    model, unit = remove_value_transforms(whole_well(well)), well.scales.sd
    theta = np.full(well.growth.noise.size, -4.5)
    with pm.Model():
        before = blocks.growth(well, step=0.05, rho=0.4, log_variance=theta)
        both = (before + blocks.averaged_equilibrium(well, d=0.7)).eval()
    expected = both + well.candidates.log_prior - 46 * np.log(unit)

    given = {"d": 0.7, "rho": 0.4, "trend_step": 0.05 * unit, "theta": theta + 2 * np.log(unit)}
    start = model.initial_point() | {key: np.array(x) for key, x in given.items()}
    integral = integrator(model, ["beta", "mu", "bend_steps"])
    discrete = model.compile_fn(model.logp([model[x] for x in ("tau", "sharp", "has_bend")]))
    nus = unit * np.geomspace(0.015, 0.25, 14)
    for candidate in (well.candidates.sharp.argmin(), well.candidates.sharp.argmax()):
        change = {"tau": well.tau[candidate], "sharp": int(well.candidates.sharp[candidate])}
        states = []
        for has_bend in (0, 1):
            state = {key: np.array(x) for key, x in (change | {"has_bend": has_bend}).items()}
            by_nu = [integral(start | state | {"nu": np.array(nu)}) for nu in nus]
            states.append(discrete(state) + logsumexp(by_nu, b=nus * np.log(nus[1] / nus[0])))
        slack = 0.15 if instrument_sd else 0.02
        assert logsumexp(states) == pytest.approx(expected[candidate], abs=slack)


def test_its_prior_is_that_of_prior_predictive(small_well):
    well = dense.with_instrument(small_well(priors={"top": {"decisive": 0.5}}), 0.6)
    drawn = pm.sample_prior_predictive(500, whole_well(well), random_seed=1)
    theirs = {name: x.values[0] for name, x in drawn.prior.items()}
    rng = np.random.default_rng(0)
    ours = predictive.draw_prior(well, 3000, rng)
    assert set(ours) <= set(theirs)
    for draws in (ours, theirs):
        draws["theta"] = np.c_[draws["theta"].mean(axis=1), np.ptp(draws["theta"], axis=1)]
    pairs = {name: (x, theirs[name]) for name, x in ours.items()}
    series = predictive.replicate(well, predictive.draw_prior(well, 3000, rng), rng)
    both = series, drawn.prior_predictive["value"].values[0]
    pairs["readings"] = [np.c_[x[:, [3, -1]], np.diff(x[:, -12:]).std(axis=1)] for x in both]
    for name, (a, b) in pairs.items():
        assert stats.ks_2samp(a, b).pvalue.min() > 0.001, name
    assert 0.2 < theirs["sharp"].mean() < 0.8


@pytest.mark.parametrize(
    "options",
    [
        {"model": {"preparation": {"instrument_sd": 15.0}}},
        {"model": "paper-sigmoid"},
        {"model": "equilibrium", "window": (25, 70)},
        {"model": "arfima", "priors": {"noise_level": 0.0, "d": 0.5, "ar": 0.2}},
    ],
    ids=["instrument", "sigmoid", "equilibrium", "fixed"],
)
def test_a_fit_has_draws_of_every_variable(example, options):
    fit = t2cd.fit(example.sel(well="A03").isel(reading=slice(0, None, 4)), jobs=1, **options)
    model, idata = fit.build_model("A03"), fit.for_well("A03").isel(draw=slice(4))
    for x in (*model.free_RVs, *model.deterministics):
        assert idata.posterior[x.name].dims[2:] == model.named_vars_to_dims.get(x.name, ())
    computed = pm.compute_deterministics(idata.posterior.to_dataset(), model=model, **QUIET)
    for name, x in computed.items():
        np.testing.assert_allclose(x, idata.posterior[name], rtol=1e-5)
    pm.compute_log_likelihood(idata, model=model, **QUIET)
    pm.stats.compute_log_prior(idata, model=model, **QUIET)
    assert np.isfinite(idata.log_prior.to_dataset().to_dataarray()).all()
    assert np.isfinite(idata.log_likelihood["value"]).all()
    changed = pm.do(model, {"d": 0.7})
    series = pm.sample_posterior_predictive(idata, changed, random_seed=1, **QUIET)
    away = series.posterior_predictive["value"] - idata.observed_data["value"]
    assert abs(away).median() < 0.03 * idata.observed_data["value"].mean()


@pytest.mark.filterwarnings("ignore:Loop fusion failed")
def test_pm_sample_finds_the_fits_posterior_of_a_well_with_no_change_point():
    rng = np.random.default_rng(0)
    value = with_memory(rng.normal(size=60), 0.6) + rng.normal(0, 0.7, 60)
    spec = {"terms": {"drift": "off", "noise_slope": "off"}, "preparation": {"instrument_sd": 0.7}}
    fit = t2cd.fit(t2cd.read(np.arange(60.0), {"flat": value}), model=spec, jobs=1)
    model, ours = fit.build_model("flat"), fit.for_well("flat").posterior
    assert {"bend", "instrument_sd"} <= set(model.named_vars) and "tau" not in model.named_vars
    options = {"tune": 200, "chains": 1, "random_seed": 1, "compute_convergence_checks": False}
    theirs = pm.sample(500, model=model, backend="numba", **options, **QUIET).posterior
    for name in ("d", "nu", "has_bend"):
        mean, sd = float(ours[name].mean()), float(ours[name].std())
        assert float(theirs[name].mean()) == pytest.approx(mean, abs=0.4 * sd + 0.02)
        assert float(theirs[name].std()) == pytest.approx(
            sd, rel=0.25, abs=0.1 * (name == "has_bend")
        )


def test_pm_sample_keeps_tau_away_from_nuts(small_well):
    model = whole_well(small_well("paper", priors={"noise_step": 0.0}))
    options = {"tune": 5, "chains": 1, "random_seed": 1, "compute_convergence_checks": False}
    idata = pm.sample(
        5, model=model, nuts={"max_treedepth": 2, "early_max_treedepth": 2}, **options, **QUIET
    )
    assert "nstep_out" in idata.sample_stats
    assert np.isfinite(idata.sample_stats["lp"]).all()


def test_without_d_the_predictions_lose_their_memory(unpooled):
    summary = unpooled.summary().set_index("well").query("status == 'ok'")
    well = (summary.d - 1).abs().idxmin()
    model, idata = unpooled.build_model(well), unpooled.for_well(well).isel(draw=slice(15))

    def lag_one(changed):
        drawn = pm.sample_posterior_predictive(idata, changed, random_seed=1, **QUIET)
        late = drawn.posterior_predictive["value"].values[..., -100:].reshape(-1, 100)
        return np.median([np.corrcoef(x[1:], x[:-1])[0, 1] for x in map(signal.detrend, late)])

    assert lag_one(model) > 0.7
    assert abs(lag_one(pm.do(model, {"d": 0, "has_bend": 0}))) < 0.15
    assert abs(lag_one(pm.do(model, {"instrument_sd": 1000.0}))) < 0.15


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # In ArviZ.
def test_power_scaling_moves_d_the_way_that_a_refit_does(example):
    well = example.sel(well="A06").isel(reading=slice(0, None, 4))
    narrow, narrower = ({"d": {"dist": "normal", "mu": 0.2, "sigma": x}} for x in (0.25, 0.18))
    fit = t2cd.fit(well, priors=narrow, jobs=1)
    idata = fit.for_well("A06")
    pm.stats.compute_log_prior(idata, var_names=["d", "rho"], model=fit.build_model("A06"), **QUIET)
    found = az.psense(idata, var_names=["d", "rho"], group_var_names=["d"])
    assert found["d"] > 0.05 > found["rho"]
    # Halving the variance doubles the log prior.
    weights, d = np.exp(idata.log_prior["d"]), idata.posterior["d"]
    reweighted = np.quantile(d.values, 0.5, weights=weights.values, method="inverted_cdf")
    shift = reweighted - float(d.median())
    refit = t2cd.sensitivity(well, {"narrower": narrower}, priors=narrow).d_shift["narrower"]
    assert shift == pytest.approx(refit, rel=0.5)
    assert refit < -0.03
