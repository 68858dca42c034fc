"""The equilibrium and its integrals against dense algebra and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

import t2cd_bayes as t2cd
from t2cd_bayes.model.equilibrium.quadrature import make_axes, tabulate
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.paper.simulation.curves import integrate
from t2cd_bayes.preparation import Series
from tests import dense

GAPS = (14, 15, 31, 40)
TERMS = [
    {},
    {"ar": 0.6},
    {"ma": -0.5},
    {"noise_slope": -1.5},
    {"ar": 0.9, "ma": 0.7, "noise_slope": 2.0},
]


def repeated(count, **values):
    return {name: np.full(count, value) for name, value in values.items()}


def at_d(well, d):
    """The table's log likelihood of every candidate, interpolated to ``d``."""
    axis = well.table.axes.d
    return well.table.by_d(CubicSpline(axis.centres, axis.weights)([d]))[:, 0]


@pytest.mark.parametrize("missing", [(), GAPS])
@pytest.mark.parametrize("terms", TERMS, ids=str)
def test_each_term_is_a_multivariate_t(small_well, missing, terms):
    well = small_well(missing=missing)
    own, every = well.equilibrium, np.arange(len(well.candidates))
    found = own.log_likelihoods(own.sums(repeated(1, d=0.8, **terms), every))[..., 0, 0]
    expected = [
        [
            dense.log_equilibrium(well, slot, 0.8, drift=drift, **terms)
            for slot in well.candidates.slot
        ]
        for drift in (0.0, None)
    ]
    np.testing.assert_allclose(found, np.log([[0.2], [0.8]]) + np.array(expected), atol=1e-6)


@pytest.mark.parametrize("missing", [(), GAPS])
@pytest.mark.parametrize("d", [-0.47, 0.0, 0.33, 0.5, 1.0, 1.41])
def test_the_table_is_a_multivariate_t(small_well, missing, d):
    well = small_well("paper", missing)
    expected = [dense.log_equilibrium(well, slot, d) for slot in well.candidates.slot]
    np.testing.assert_allclose(at_d(well, d), expected, atol=2e-3)


def test_interpolation_in_d_holds_for_a_long_run():
    y = np.random.default_rng(0).normal(size=4000).cumsum()
    series, d = Series(np.linspace(0, 70, y.size), y), 0.97005

    def well(**priors):
        spec = t2cd.specification("ecis-plain", tau_range=(20, 20.1), priors=priors)
        return PreparedWell.of(series, spec)

    np.testing.assert_allclose(at_d(well(), d), well(d=d).table.log_marginal, atol=0.03)


@pytest.mark.parametrize(("ar", "ma", "slope"), [(0.0, 0.0, 0.0), (0.6, 0.5, -1.0)])
def test_the_integral_over_all_terms_matches_sampling_from_their_prior(ar, ma, slope):
    rng, size, count = np.random.default_rng(0), 120, 60_000
    y = integrate(rng.normal(size=size) * np.exp(slope * np.linspace(0, 1, size)), 0.5, ar, ma)
    y[[40, 41, 90]] = np.nan
    well = PreparedWell.of(Series(np.arange(size), y), t2cd.specification(tau_range=(10, 10.5)))
    own, index = well.equilibrium, np.zeros(1, int)

    # The prior, written out: short memory is oversampled threefold, and weighted back.
    kind = rng.choice(4, count, p=[0.4, 0.2, 0.2, 0.2])
    shape = {
        "d": rng.uniform(-0.5, 1.5, count),
        "ar": rng.uniform(0, 1, count) * (kind % 2),
        "ma": rng.uniform(-1, 1, count) * (kind // 2),
        "noise_slope": rng.normal(size=count) * (rng.random(count) < 0.5),
    }
    joint = logsumexp(own.log_likelihoods(own.sums(shape, index)), axis=0).ravel()
    joint += np.log(np.where(kind, 1 / 3, 2))
    assert well.table.log_marginal[0] == pytest.approx(logsumexp(joint, b=1 / count), abs=0.15)

    rows = np.zeros(4000, int)
    draws = well.table.complete(own, rows, well.table.draw_cells(rows, rng)[0], rng)
    for name, values in shape.items():
        mean = softmax(joint) @ values
        sd = np.sqrt(softmax(joint) @ (values - mean) ** 2)
        assert draws[name].mean() == pytest.approx(mean, abs=0.2 * sd)
        assert draws[name].std() == pytest.approx(sd, rel=0.2)
        assert np.mean(draws[name] != 0) == pytest.approx(softmax(joint) @ (values != 0), abs=0.06)


@pytest.mark.parametrize("states", list(product(["off", "on", "averaged"], repeat=2)), ids=str)
def test_the_prior_of_short_memory_sums_to_one(small_well, states):
    well = small_well(terms=dict(zip(("ar", "ma"), states, strict=True)))
    axes = make_axes(well.equilibrium, np.zeros(1, int))
    prior = np.exp(axes.log_prior).reshape(axes.ar.centres.size, -1)
    shares = {"off": 0, "on": 1, "averaged": 0.2 * (2 / 3 if states[1] == "averaged" else 1)}
    assert prior.sum() == pytest.approx(1)
    assert prior[axes.ar.present].sum() == pytest.approx(shares[states[0]])


@pytest.mark.parametrize("terms", [{}, {"drift": "on", "noise_slope": "on", "ar": "on"}], ids=str)
def test_a_narrow_sigmoid_is_the_step(small_well, terms):
    priors = {"width": 0.0126, "ar": 0.4, "noise_slope": -1.0} if terms else {"width": 0.0126}
    narrow, step = (
        small_well(m, GAPS, terms=terms, priors=priors) for m in ("paper-sigmoid", "paper")
    )
    assert narrow.candidates.bands[:, 1].min() > 0
    np.testing.assert_allclose(narrow.table.nodes, step.table.nodes, atol=0.02)


def test_the_wander_prior_and_the_draws_of_mu_and_nu_match_quadrature(small_well):
    d, candidate = 1.2, 8
    well = small_well("ecis-plain", GAPS, priors={"d": d, "wander": {"limit": 0.2}})
    y = well.y[well.candidates.slot[candidate] :]
    seen, covariance = np.isfinite(y), dense.equilibrium_covariance(d, y.size)
    shape, rate, mu_variance = dense.conjugate(well)
    mu, log_nu = np.meshgrid(np.linspace(-1, 1, 401) + y[0], np.linspace(-3.5, -1, 301))
    nu, root = np.exp(log_nu), np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    white = np.linalg.solve(root, y[seen]) - mu[..., None] * np.linalg.solve(
        root, np.ones(seen.sum())
    )
    wander = nu * np.sqrt(covariance[-1, -1]) / well.scales.range
    log_joint = (
        stats.norm.logpdf(white, scale=nu[..., None]).sum(axis=-1)
        - np.log(np.diag(root)).sum()
        + stats.norm.logpdf(mu, well.scales.late_level, nu * np.sqrt(mu_variance))
        + stats.invgamma.logpdf(nu**2, shape, scale=rate)
        + np.log(2 * nu**2)
        + stats.norm.logcdf(np.log(0.2 / wander) / well.spec.hyperparameters["wander"]["softness"])
    )
    mass = trapezoid(trapezoid(np.exp(log_joint), mu[0]), log_nu[:, 0])
    own, index = well.equilibrium, np.array([candidate])
    assert tabulate(own, index, make_axes(own, index)).log_marginal[0] == pytest.approx(
        np.log(mass), abs=0.02
    )

    weight, count = np.exp(log_joint - logsumexp(log_joint)), 20_000
    sums = own.paired_sums(repeated(count, d=d), np.full(count, candidate))
    draws = own.draw_linear(sums, np.random.default_rng(0))
    for grid, drawn in (
        (well.scales.restore(mu), draws["mu"]),
        (well.scales.sd * nu, draws["nu"]),
    ):
        mean = (weight * grid).sum()
        sd = np.sqrt((weight * (grid - mean) ** 2).sum())
        assert drawn.mean() == pytest.approx(mean, abs=0.05 * sd)
        assert drawn.std() == pytest.approx(sd, rel=0.03)


def test_mu_and_the_drift_are_drawn_from_a_regression(small_well):
    well, count, terms = small_well(missing=GAPS, terms={"drift": "on"}), 20_000, TERMS[-1]
    own, y = well.equilibrium, well.y[well.candidates.slot[3] :] - well.scales.late_level
    sums = own.paired_sums(repeated(count, d=0.4, **terms), np.full(count, 3))
    draws = own.draw_linear(sums, np.random.default_rng(0))
    s, seen = np.arange(y.size) / 47, np.isfinite(y)
    covariance = dense.equilibrium_covariance(0.4, y.size, 0.9, 0.7, np.exp(2 * s))[
        np.ix_(seen, seen)
    ]
    x = np.column_stack([np.ones(y.size), s])[seen]
    prior = np.diag(
        [1 / dense.conjugate(well)[2], (well.scales.late_noise / well.scales.range / 0.3) ** 2]
    )
    spread = np.linalg.inv(prior + x.T @ np.linalg.solve(covariance, x))
    mean = spread @ x.T @ np.linalg.solve(covariance, y[seen])
    found = np.array(
        [draws["mu"] - well.scales.restore(well.scales.late_level), draws["drift"] * own.hours]
    )
    white = np.linalg.solve(
        np.linalg.cholesky(spread), (found - well.scales.sd * mean[:, None]) / draws["nu"]
    )
    np.testing.assert_allclose(
        [*white.mean(axis=1), *np.cov(white).ravel()], [0, 0, 1, 0, 0, 1], atol=0.04
    )


def moments(well, slot, size, d, mu, nu, drift=0.0, noise_slope=0.0, **memory):
    s = np.arange(size) / (well.time.size - 1)
    covariance = dense.equilibrium_covariance(d, size, sd=nu * np.exp(noise_slope * s), **memory)
    return mu + drift * np.ptp(well.time) * s, covariance


@pytest.mark.parametrize("missing", [(), (30, 45, 46)])
@pytest.mark.parametrize(
    "terms", [{}, {"drift": -0.3, "noise_slope": -1.0, "ar": 0.5, "ma": 0.4}], ids=str
)
def test_a_forecast_is_the_conditional_normal(small_well, missing, terms):
    well, count, steps = small_well(missing=missing), 2500, 5
    slot, values = well.candidates.slot[5], {"d": 0.8, "mu": 119.0, "nu": 0.5, **terms}
    rng = np.random.default_rng(0)
    paths = well.equilibrium.forecast(repeated(count, **values), np.full(count, 5), steps, rng)

    past = np.r_[well.series.value[slot:], np.full(steps, np.nan)]
    seen, (mean, covariance) = np.isfinite(past), moments(well, slot, past.size, **values)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, -steps:]).T
    sd = np.sqrt(np.diag(covariance[-steps:, -steps:] - gain @ covariance[seen, -steps:]))
    assert (
        np.abs((paths.mean(axis=0) - mean[-steps:] - gain @ (past - mean)[seen]) / sd).max() < 0.08
    )
    np.testing.assert_allclose(paths.std(axis=0), sd, rtol=0.05)


def test_one_step_errors_across_gaps_are_those_of_the_dense_covariance(small_well):
    well, values = (
        small_well(missing=(20, 21, 30, 45)),
        {"d": 0.9, "mu": 119.0, "nu": 0.5, **TERMS[-1]},
    )
    after = well.series.value[well.candidates.slot[5] :]
    seen, (mean, covariance) = np.isfinite(after), moments(well, 0, after.size, **values)
    error, sd = (x[0, seen] for x in well.equilibrium.one_step(values, np.array([5]), after.size))
    root = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    np.testing.assert_allclose(sd, np.diag(root), rtol=1e-6)
    np.testing.assert_allclose(error / sd, np.linalg.solve(root, (after - mean)[seen]), atol=1e-5)


def test_simulated_series_and_residuals_follow_the_terms(small_well):
    well, values = small_well(), {"d": 0.3, "mu": 119.0, "nu": 0.5, "drift": -0.3, **TERMS[-1]}
    series = well.equilibrium.simulate(repeated(4000, **values), np.random.default_rng(0))
    mean, covariance = moments(well, 0, 48, **values)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (series - mean).T)
    assert np.abs(np.cov(white) - np.eye(48)).max() < 0.09
    assert np.abs(white.mean(axis=1)).max() < 0.07

    after = well.series.value[well.candidates.slot[5] :]
    error, sd = (x[0] for x in well.equilibrium.one_step(values, np.array([5]), after.size))
    root = np.linalg.cholesky(covariance)[: after.size, : after.size]
    np.testing.assert_allclose(
        error / sd, np.linalg.solve(root, after - mean[: after.size]), atol=1e-6
    )
