"""The model with every variable, against the one that is sampled and under PyMC's own calls."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import signal, stats
from scipy.special import logsumexp

import t2cd_bayes as t2cd
from t2cd_bayes import blocks
from t2cd_bayes.model.equilibrium.conjugate import integrate
from t2cd_bayes.model.equilibrium.terms import log_presence, short_memory_prior, term_axis
from t2cd_bayes.model.whole_well import whole_well
from tests import dense

QUIET = {"progressbar": False}
SHAPE = {"d": 0.7, "ar": 0.4, "ma": -0.3, "noise_slope": -0.6}
ON = dict.fromkeys(("drift", "noise_slope", "ar", "ma"), "on")


@pytest.fixture(autouse=True)
def nothing_compiled_on_the_side():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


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
    ("name", "events", "priors"),
    [
        ("ecis", (2.0,), {}),
        ("ecis-plain", (), {"wander": {"limit": 0.05}}),
        ("paper-sigmoid", (), {}),
    ],
)
def test_integrated_over_the_spline_mu_and_drift_it_is_the_sampled_density(
    small_well, name, events, priors
):
    """At one nu. The next test adds its prior, and those of tau and the terms."""
    well = small_well(name, (9, 22, 23, 40), events, terms=ON, priors=priors)
    model, unit, nu = remove_value_transforms(whole_well(well)), well.scales.sd, 0.08
    theta = np.linspace(-5, -4, well.growth.noise.size)
    rho = 0.0 if well.spec.priors["rho"].fixed else 0.4
    given = SHAPE | {"rho": rho, "trend_step": 0.05 * unit, "theta": theta + 2 * np.log(unit)}
    point = model.initial_point()
    point |= {key: np.array(x) for key, x in (given | {"nu": nu * unit}).items() if key in point}
    integral = integrator(model, ["beta", "mu", "drift"] + ["jump"] * len(events))
    sampled = {"trend_step": [0.05], "rho": [rho], "theta_standardised": theta[None]}
    for candidate in np.linspace(0, well.tau.size - 1, 3).astype(int):
        index = np.array([candidate])
        here = {key: np.array(x[0]) for key, x in well.change_point_draws(index).items()}
        sums = well.equilibrium.sums({key: np.array([x]) for key, x in SHAPE.items()}, index)
        shape, rate, _ = dense.conjugate(well)
        expected = (
            well.growth.log_likelihoods(sampled, index).item()
            + integrate(sums, well.equilibrium.prior, nu=nu).log_likelihood.item()
            + stats.invgamma.logpdf(nu**2, shape, scale=rate)
            + np.log(2 * nu / unit)
            - well.series.observed.sum() * np.log(unit)
        )
        assert integral(point | here) == pytest.approx(expected, abs=1e-3)


def test_summed_over_tau_and_the_drift_and_integrated_over_nu_it_is_the_built_model(small_well):
    off = dict.fromkeys(("noise_slope", "ar", "ma"), "off")
    well = small_well(missing=(9, 30), terms=off, tau_range=(5.9, 6.6))
    model, unit = remove_value_transforms(whole_well(well)), well.scales.sd
    theta = np.full(well.growth.noise.size, -4.5)
    with pm.Model():
        before = blocks.growth(well, step=0.05, rho=0.4, log_variance=theta)
        both = (before + blocks.averaged_equilibrium(well, d=0.7)).eval()
    expected = logsumexp(both + well.candidates.log_prior) - 46 * np.log(unit)

    given = {"d": 0.7, "rho": 0.4, "trend_step": 0.05 * unit, "theta": theta + 2 * np.log(unit)}
    integral = integrator(model, ["beta", "mu", "drift_size"])
    discrete = model.compile_fn(model.logp([model["tau"], model["has_drift"]]))
    nus, terms = unit * np.geomspace(0.04, 0.25, 12), []
    for tau in well.tau:
        for has_drift in (0, 1):
            state = {"tau": np.array(tau), "has_drift": np.array(has_drift)}
            point = model.initial_point() | {key: np.array(x) for key, x in given.items()} | state
            by_nu = [integral(point | {"nu": np.array(nu)}) for nu in nus]
            terms.append(discrete(state) + logsumexp(by_nu, b=nus * np.log(nus[1] / nus[0])))
    assert logsumexp(terms) == pytest.approx(expected, abs=0.02)


def test_its_other_priors_are_those_of_the_specification(small_well):
    well = small_well()
    drawn = pm.sample_prior_predictive(
        600, whole_well(well), ["has_drift", "has_ar", "has_ma", "theta", "tau"], random_seed=1
    ).prior
    ar, ma = (term_axis(well.spec, name, None, 1) for name in ("ar", "ma"))
    pairs = np.bincount(np.ravel(2 * drawn["has_ar"] + drawn["has_ma"])) / 600
    np.testing.assert_allclose(
        pairs, np.exp(short_memory_prior(well.spec, ar, ma)).ravel(), 0, 0.04
    )
    present = np.exp(log_presence(well.spec, "drift", np.array(True)))
    assert float(drawn["has_drift"].mean()) == pytest.approx(present, abs=0.05)
    ours = well.growth.draw_prior(3000, np.random.default_rng(0))["theta"]
    for of in (lambda x: x.mean(axis=-1), lambda x: x[..., 0] - x[..., -1]):
        assert stats.ks_2samp(of(ours), of(drawn["theta"].values[0])).pvalue > 0.01
    mean = np.exp(well.candidates.log_prior) @ well.tau
    assert float(drawn["tau"].mean()) == pytest.approx(mean, abs=0.2)


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "paper-sigmoid"}, {"priors": {"noise_level": 0.0, "d": 0.5, "ar": 0.2}}],
)
def test_a_fit_has_draws_of_every_free_variable(example, options):
    fit = t2cd.fit(example.sel(well="A03").isel(reading=slice(0, None, 4)), jobs=1, **options)
    model, idata = fit.build_model("A03"), fit.for_well("A03").isel(draw=slice(4))
    for x in model.free_RVs:
        assert idata.posterior[x.name].dims[2:] == model.named_vars_to_dims.get(x.name, ())
    pm.compute_log_likelihood(idata, model=model, **QUIET)
    pm.stats.compute_log_prior(idata, model=model, **QUIET)
    assert np.isfinite(idata.log_prior.to_dataset().to_dataarray()).all()
    assert np.isfinite(idata.log_likelihood["value"]).all()


def test_without_d_the_predictions_lose_their_memory(unpooled):
    summary = unpooled.summary().set_index("well").query("status == 'ok'")
    well = (summary.d - 1).abs().idxmin()
    model, idata = unpooled.build_model(well), unpooled.for_well(well).isel(draw=slice(15))

    def lag_one(changed):
        drawn = pm.sample_posterior_predictive(idata, changed, random_seed=1, **QUIET)
        late = drawn.posterior_predictive["value"].values[..., -100:].reshape(-1, 100)
        return np.median([np.corrcoef(x[1:], x[:-1])[0, 1] for x in map(signal.detrend, late)])

    assert lag_one(model) > 0.7
    assert abs(lag_one(pm.do(model, {"d": 0}))) < 0.15
    assert abs(lag_one(pm.do(model, {"d": 0, "has_ar": 0, "has_ma": 0}))) < 0.15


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
