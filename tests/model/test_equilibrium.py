"""The equilibrium and its integrals against dense algebra and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

import t2cd_bayes as t2cd
from t2cd_bayes.model.equilibrium import paths
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.paper.simulation.curves import integrate
from t2cd_bayes.preparation import Series
from tests import dense
from tests.preparation.curves import HOURS, fluctuation, plate_of
from tests.preparation.curves import well as well_curve

GAPS = (14, 15, 31, 40)
SHORT_MEMORY = {"ar": 0.9, "ma": 0.7, "noise_slope": 2.0}
BENDS = np.geomspace(1, 300, 7)
# The prior of ecis, written out: each state's drift and bend, and its probability.
STATES = list(product([0.0, None], [0, *BENDS]))
STATE_PRIOR = np.outer([0.2, 0.8], [0.5, *[0.5 / 7] * 7]).ravel()


def repeated(count, **values):
    return {name: np.repeat([value], count, axis=0) for name, value in values.items()}


def at_d(well, d):
    """The table's log likelihood of every candidate, interpolated to ``d``."""
    axis = well.table.axes.d
    return well.table.by_d(CubicSpline(axis.centres, axis.weights)([d]))[:, 0]


def assert_drawn_from(draws, values, weights, slack=0.2):
    """The mean within ``slack`` sds, and the sd within that share."""
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    assert draws.mean() == pytest.approx(mean, abs=slack * sd)
    assert draws.std() == pytest.approx(sd, rel=slack)


@pytest.mark.parametrize(
    ("terms", "missing"),
    [
        ({}, ()),
        ({"ar": 0.6}, GAPS),
        ({"ma": -0.5}, ()),
        ({"noise_slope": -1.5}, GAPS),
        (SHORT_MEMORY, GAPS),
        ({"noise_ratio": 0.8}, ()),
        ({"noise_ratio": 2.0, "noise_slope": -1.0}, GAPS),
    ],
    ids=str,
)
def test_each_state_is_a_multivariate_t(small_well, terms, missing):
    well = small_well(missing=missing)
    own, index = well.equilibrium, np.arange(len(well.candidates))[::5]
    found = own.integrals(own.sums(repeated(1, d=0.8, **terms), index))[0][..., 0]
    expected = [
        [dense.log_equilibrium(well, slot, 0.8, drift=x, bend=y, **terms) for x, y in STATES]
        for slot in well.candidates.slot[index]
    ]
    slack = 0.02 if "noise_ratio" in terms else 1e-5
    np.testing.assert_allclose(found, np.log(STATE_PRIOR) + expected, atol=slack)


@pytest.mark.parametrize(("d", "ratio"), [(0.3, 1.0), (0.7, 1.25), (1.2, 2.0)])
def test_one_filter_comes_close_to_the_cells_plus_the_instrument(d, ratio):
    """It is exact far from tau. The divergence of all 300 readings together is in nats."""
    exact = dense.equilibrium_covariance(d, 300) + ratio**2 * np.eye(300)
    ours = dense.equilibrium_covariance(d, 300, noise_ratio=ratio)
    # mu is unknown, and takes up a shift of the whole.
    product = np.linalg.solve(ours + 1e4, exact + 1e4)
    assert 0 < (np.trace(product) - 300 - np.linalg.slogdet(product)[1]) / 2 < 0.2


@pytest.mark.parametrize("missing", [(), GAPS])
def test_the_table_is_a_multivariate_t(small_well, missing):
    well = small_well("paper", missing)
    for d in (-0.47, 0.0, 0.33, 0.5, 1.0, 1.41):
        expected = [dense.log_equilibrium(well, slot, d) for slot in well.candidates.slot]
        np.testing.assert_allclose(at_d(well, d), expected, atol=2e-3)


def test_interpolation_in_d_holds_for_a_long_run():
    y = np.random.default_rng(0).normal(size=4000).cumsum()
    series, d = Series(np.linspace(0, 70, y.size), y), 0.97005

    def well(**priors):
        spec = t2cd.specification("paper", tau_range=(20, 20.1), priors=priors)
        return PreparedWell.of(series, spec)

    np.testing.assert_allclose(at_d(well(), d), well(d=d).table.log_marginal, atol=0.03)


@pytest.mark.parametrize(
    ("model", "ar", "ma", "slope", "arch"),
    [("ecis", 0, 0, 0, 0), ("ecis", 0, 0, -1.0, 25.0), ("arfima", 0.6, 0.5, -1.0, 0)],
)
def test_the_integral_over_all_terms_matches_sampling_from_their_prior(model, ar, ma, slope, arch):
    rng, size, count = np.random.default_rng(0), 120, 30_000 if ar else 4000
    s = np.linspace(0, 1, size)
    y = integrate(rng.normal(size=size) * np.exp(slope * s), 0.5, ar, ma) + arch * np.sin(np.pi * s)
    y[[40, 41, 90]] = np.nan
    well = PreparedWell.of(Series(np.arange(size), y), t2cd.specification(model, transition="none"))
    own, rows = well.equilibrium, np.zeros(4000, int)

    shape = {"d": rng.uniform(-0.5, 1.5, count)}
    shape["noise_slope"] = rng.normal(size=count) * (rng.random(count) < 0.5)
    if model == "arfima":
        shape |= {"ar": rng.uniform(0, 1, count), "ma": rng.uniform(-1, 1, count)}
    joint = own.integrals(own.sums(shape, rows[:1]))[0][0]
    assert well.table.log_marginal[0] == pytest.approx(logsumexp(joint, b=1 / count), abs=0.2)

    draws, weights = well.table.draw(rows, rng), softmax(joint)
    for name, values in shape.items():
        assert_drawn_from(draws[name], values, weights.sum(axis=0))
    sloped = weights.sum(axis=0) @ (shape["noise_slope"] != 0)
    assert np.mean(draws["noise_slope"] != 0) == pytest.approx(sloped, abs=0.06)
    for name, state in (("drift", "has_drift"), ("bend", "bend")):
        present = weights.sum(axis=1) @ (own.states[state] > 0)
        assert np.mean(draws.get(name, 0) != 0) == pytest.approx(present, abs=0.06)
    assert (np.mean(draws.get("bend", 0) > 0) > 0.9) == bool(arch)


@pytest.mark.parametrize(("instrument_sd", "slope"), [(0.5, 0.0), (1.5, 0.0), (1.0, -1.0)])
def test_the_integral_with_the_instruments_noise_matches_a_grid(instrument_sd, slope):
    rng, size = np.random.default_rng(1), 100
    shocks = rng.normal(size=size) * np.exp(slope * np.linspace(-0.5, 0.5, size))
    y = integrate(shocks, 0.9) + rng.normal(0, instrument_sd, size)
    y[[40, 41, 90]] = np.nan
    terms = {"drift": "on", "bend": "off"}
    spec = t2cd.specification("equilibrium", terms=terms, priors={"noise_slope": slope})
    well = PreparedWell.of(Series(np.arange(size), y, instrument_sd=instrument_sd), spec)

    ds, ratios = np.linspace(-0.45, 1.45, 20), np.geomspace(0.1, 8, 26)
    nus, terms = np.geomspace(0.15, 4, 80), {"noise_slope": slope, "drift": None}
    joint = [
        [
            dense.log_with_nu(well, 0, nus / well.scales.sd, d, noise_ratio=r, **terms)
            for r in ratios
        ]
        for d in ds
    ]
    sds = np.outer(ratios, nus * np.exp(slope / 2))
    joint += stats.norm.logpdf(np.log(sds), np.log(instrument_sd), 0.1)
    cell = np.log(nus[1] / nus[0]) * np.log(ratios[1] / ratios[0]) / ds.size
    joint += np.log(cell * nus / well.scales.sd)
    assert well.table.log_marginal[0] == pytest.approx(logsumexp(joint), abs=0.1)
    draws, weights = well.table.draw(np.zeros(4000, int), rng), softmax(joint)
    assert_drawn_from(draws["d"], ds, weights.sum(axis=(1, 2)), 0.1)
    assert_drawn_from(draws["nu"], nus, weights.sum(axis=(0, 1)), 0.1)
    assert_drawn_from(draws["instrument_sd"], sds.ravel(), weights.sum(axis=0).ravel(), 0.2)


@pytest.mark.parametrize("term", [None, "ar", "bend"])
def test_a_narrow_sigmoid_is_the_step(small_well, term):
    terms, priors = {}, {"width": 0.0126}
    if term:
        terms = {"drift": "on", term: "on"}
        priors |= {"noise_slope": -1.0, "ar": 0.4 * (term == "ar")}
    narrow, step = (
        small_well(m, GAPS, terms=terms, priors=priors) for m in ("paper-sigmoid", "paper")
    )
    assert narrow.candidates.bands[:, 1].min() > 0
    np.testing.assert_allclose(at_d(narrow, 0.6), at_d(step, 0.6), atol=0.02)


@pytest.mark.parametrize("shape", [SHORT_MEMORY, {"noise_ratio": 1.0}], ids=str)
def test_nu_and_the_level_are_drawn_from_a_regression(small_well, shape):
    well, count, bend = small_well(missing=GAPS), 20_000, 3.0
    own, slot, unit = well.equilibrium, well.candidates.slot[3], well.scales.sd
    given = repeated(count, d=0.4, has_drift=True, bend=bend, **shape)
    draws = own.draw_linear(given, np.full(count, 3), np.random.default_rng(0))

    white, _ = dense.whitened(well, slot, 0.4, drift=None, bend=bend, **shape)
    prior_shape, rate, mu_variance = dense.conjugate(well)
    variance = stats.invgamma(prior_shape + white.size / 2, scale=rate + white @ white / 2)
    assert stats.kstest((draws["nu"] / unit) ** 2, variance.cdf).statistic < 0.015

    y = well.y[slot:] - well.scales.late_level
    s, seen, memory = np.arange(y.size) / 47, np.isfinite(y), dict(shape)
    sd = np.exp(memory.pop("noise_slope", 0) * s)
    covariance = dense.equilibrium_covariance(0.4, y.size, sd=sd, **memory)[np.ix_(seen, seen)]
    x = np.column_stack([np.ones(y.size), s, bend * dense.bend_design(well, slot)])[seen]
    prior = np.r_[mu_variance, dense.drift_sd(well) ** 2, np.ones(own.bend.knots)]
    spread = np.linalg.inv(np.diag(1 / prior) + x.T @ np.linalg.solve(covariance, x))
    mean = spread @ x.T @ np.linalg.solve(covariance, y[seen])
    mu = draws["mu"] - well.scales.restore(well.scales.late_level)
    found = np.array([mu, draws["drift"] * own.hours, *(draws["bend_steps"].T * draws["nu"])])
    away = (found - unit * mean[:, None]) / draws["nu"]
    scores = np.linalg.solve(np.linalg.cholesky(spread), away)
    np.testing.assert_allclose(scores.mean(axis=1), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(scores), np.eye(mean.size), atol=0.04)


PLAIN = {"d": 0.8, "mu": 119.0, "nu": 0.5}
BENT = {"bend": 2.0, "bend_steps": np.array([0.5, -1, 2, 0.3, -0.7, 1.0]), "instrument_sd": 0.6}
EQUILIBRIA = pytest.mark.parametrize(
    "values",
    [PLAIN, PLAIN | {"drift": -0.3, **SHORT_MEMORY}, PLAIN | BENT | {"noise_slope": -1.0}],
    ids=["plain", "short memory", "bend and instrument"],
)


def moments(well, slot, size, values):
    """The mean and covariance of ``size`` readings from ``slot`` on."""
    term = dict.fromkeys(("drift", "noise_slope", "ar", "ma", "instrument_sd"), 0.0) | values
    s, nu = np.arange(size) / (well.time.size - 1), term["nu"]
    halfway = nu * np.exp(term["noise_slope"] * (1 - slot / (well.time.size - 1)) / 2)
    sd, ratio = nu * np.exp(term["noise_slope"] * s), term["instrument_sd"] / halfway
    covariance = dense.equilibrium_covariance(term["d"], size, term["ar"], term["ma"], sd, ratio)
    mean = term["mu"] + term["drift"] * np.ptp(well.time) * s
    if "bend" in term:
        # Steps beyond the last reading are not drawn yet.
        hinges = nu * term["bend"] * dense.bend_design(well, slot, size, future=3)
        mean += hinges[:, 3:] @ term["bend_steps"]
        covariance += hinges[:, :3] @ hinges[:, :3].T
    return mean, covariance


@EQUILIBRIA
@pytest.mark.parametrize("missing", [(), (30, 45, 46)])
def test_a_forecast_is_the_conditional_normal(small_well, missing, values):
    well, count, steps = small_well(missing=missing), 1500, 14
    slot, rng = well.candidates.slot[5], np.random.default_rng(0)
    draws = repeated(count, **values)
    found = paths.forecast(well.equilibrium, draws, np.full(count, 5), steps, rng)

    past = np.r_[well.series.value[slot:], np.full(steps, np.nan)]
    seen, (mean, covariance) = np.isfinite(past), moments(well, slot, past.size, values)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, -steps:]).T
    sd = np.sqrt(np.diag(covariance[-steps:, -steps:] - gain @ covariance[seen, -steps:]))
    expected = mean[-steps:] + gain @ (past - mean)[seen]
    assert np.abs((found.mean(axis=0) - expected) / sd).max() < 0.1
    np.testing.assert_allclose(found.std(axis=0), sd, rtol=0.06)


@EQUILIBRIA
def test_one_step_errors_across_gaps_are_those_of_the_dense_covariance(small_well, values):
    well = small_well(missing=(20, 21, 30, 45))
    slot = well.candidates.slot[5]
    after = well.series.value[slot:]
    seen, (mean, covariance) = np.isfinite(after), moments(well, slot, after.size, values)
    error, sd = paths.one_step(well.equilibrium, repeated(1, **values), np.array([5]), after.size)
    root, slack = np.linalg.cholesky(covariance[np.ix_(seen, seen)]), 5e-3 * ("bend" in values)
    np.testing.assert_allclose(sd[0, seen], np.diag(root), rtol=1e-6 + slack)
    expected = np.linalg.solve(root, (after - mean)[seen])
    np.testing.assert_allclose((error / sd)[0, seen], expected, atol=1e-5 + slack)


@EQUILIBRIA
def test_simulated_series_follow_the_terms(small_well, values):
    well, count = small_well(), 4000
    slot, rng = well.candidates.slot[5], np.random.default_rng(0)
    series = paths.simulate(well.equilibrium, repeated(count, **values), np.full(count, 5), rng)
    mean, covariance = moments(well, slot, 48 - slot, values)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (series[:, slot:] - mean).T)
    assert np.abs(np.cov(white) - np.eye(mean.size)).max() < 0.09
    assert np.abs(white.mean(axis=1)).max() < 0.07


def test_a_bend_that_is_too_quick_for_the_knots_gets_more_and_does_not_raise_d():
    plain = fluctuation()
    wells = [plain, plain - 2000 * np.tanh((HOURS - 40) / 4)]
    priors = {"top": False, "without_growth": {"knots": 1.0}}
    plate, settings = plate_of(wells), {"base": "equilibrium", "priors": priors}
    knots = [t2cd.prepare(plate.isel(well=i), settings).equilibrium.bend.knots for i in (0, 1)]
    assert knots == [13, 25]
    d = t2cd.fit(plate, model=settings, jobs=1).summary().d
    assert d[1] == pytest.approx(d[0], abs=0.2)


def test_a_level_that_climbs_far_and_turns_sharply_at_first_does_not_move_d():
    """As after a treatment, with fluctuations as faint as the instrument's noise."""
    hours, rng = np.arange(0, 60, 0.1), np.random.default_rng(0)
    level = 1500 + 10 * hours + 60 * np.sin(hours / 1.5) * np.exp(-hours / 4)
    plain = [fluctuation(0.9, 1.0, seed, hours.size) for seed in range(3)]
    plain += rng.normal(0, 1.5, (3, hours.size))
    settings = {"base": "equilibrium", "preparation": {"instrument_sd": 1.5, "events": "none"}}
    d = t2cd.fit(plate_of([*plain, *(plain + level)], hours), model=settings, jobs=1).summary().d
    assert d[3:].mean() == pytest.approx(d[:3].mean(), abs=0.15)


def test_a_well_that_has_lost_its_cells_gets_no_d():
    lost = well_curve() - 4000 * np.clip((HOURS - 35) / 20, 0, 1)
    plate = plate_of([well_curve(seed=1), lost])
    table = t2cd.fit(plate, model="equilibrium", window=(32, 70), jobs=1).summary()
    assert table.d.notna().tolist() == [True, False]
    assert table["flags"][1] == "no_equilibrium" and "fallen back" in table.note[1]
