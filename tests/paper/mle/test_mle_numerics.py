"""Each piece of the likelihood against a dense calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, quad_vec
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from scipy.special import binom
from scipy.stats import multivariate_normal, norm

from t2cd_bayes.paper.mle.long_memory import BRANCHES, equilibrium_at, fit_equilibrium, profile
from t2cd_bayes.paper.mle.sigmoid_fit import SigmoidObjective, SigmoidWeight
from t2cd_bayes.paper.mle.smoothing import smooth
from t2cd_bayes.paper.mle.spline_fit import SplineFit, fit_trend, spline_basis


def fractional(d, size):
    lag = np.arange(size)
    return np.tril(toeplitz(binom(d, lag) * (-1.0) ** lag))


def wander(gaps=(), size=60):
    y = 3 + np.random.default_rng(1).normal(size=size).cumsum() / 3
    y[list(gaps)] = np.nan
    return y


@pytest.fixture
def noisy_sine():
    rng = np.random.default_rng(0)
    time = np.cumsum(rng.uniform(0.1, 0.3, 50))
    weight = rng.uniform(0.5, 2, 50)
    return time, np.sin(time) + rng.normal(0, 0.2, 50), weight


def test_with_a_knot_at_each_reading_it_is_scipys_smoothing_spline(noisy_sine):
    time, y, weight = noisy_sine
    basis = spline_basis(time, 1e-3)
    coefficients, strength = smooth(basis.rows, basis.first, basis.penalty, y, weight)
    expected = make_smoothing_spline(time, y, weight, lam=strength)(time)
    np.testing.assert_allclose(basis.values(coefficients), expected, atol=1e-7)


@pytest.mark.parametrize("spacing", [1e-3, 1.0, 100.0])
def test_the_banded_basis_is_the_dense_one(noisy_sine, spacing):
    time = noisy_sine[0]
    basis = spline_basis(time, spacing)
    unit = np.eye(basis.knots.size - 4)
    design = np.column_stack([basis.values(coefficients) for coefficients in unit])
    np.testing.assert_allclose(design, BSpline.design_matrix(time, basis.knots, 3).toarray())
    bend = BSpline(basis.knots, unit, 3).derivative(2)
    dense = quad_vec(lambda t: np.outer(bend(t), bend(t)), *time[[0, -1]], points=basis.knots)[0]
    for k in range(4):
        np.testing.assert_allclose(basis.penalty[: len(unit) - k, k], dense.diagonal(k), atol=1e-8)


def test_the_penalty_minimises_the_error_of_refitting_without_each_point(noisy_sine):
    time, y, weight = noisy_sine
    basis = spline_basis(time, 1.0)
    splines = BSpline(basis.knots, np.eye(basis.knots.size - 4), 3)
    fine, step = np.linspace(time[0], time[-1], 20001, retstep=True)
    bends = splines(fine[1:] - step / 2, 2)
    design, roughness = splines(time), bends.T @ bends * step

    def score(strength):
        errors = []
        for w, row, value in zip(weight * (1 - np.eye(y.size)), design, y, strict=True):
            beta = np.linalg.solve(design.T * w @ design + strength * roughness, design.T * w @ y)
            errors.append(value - row @ beta)
        return weight @ np.square(errors)

    strength = smooth(basis.rows, basis.first, basis.penalty, y, weight)[1]
    assert score(strength) < min(score(strength * f) for f in (0.01, 0.3, 0.95, 1.05, 3, 100))


def test_the_trend_follows_a_changing_variance_across_gaps():
    time = np.linspace(0, 20, 2000)
    sd = 0.02 * np.exp(time / 7)
    y = np.random.default_rng(0).normal(np.sin(time / 2), sd)
    y[500:520] = np.nan
    trend = fit_trend(time, y, 1.0)
    assert np.abs((trend.mean - np.sin(time / 2)) / sd).max() < 1
    assert np.polyfit(time, np.log(trend.variance), 1)[0] == pytest.approx(2 / 7, rel=0.1)


@given(st.floats(0, 1), st.sampled_from(BRANCHES), st.sets(st.integers(21, 59), max_size=8))
def test_the_equilibrium_is_a_dense_normal_of_the_observed_readings(share, branch, gaps):
    y, start, d = wander(gaps), 20, branch.low + share
    fit = equilibrium_at(y, start, d, branch)
    seen = np.isfinite(y[start:])
    response = np.linalg.inv(fractional(d, 40))[seen]

    def dense(mu=fit.mu, drift=fit.drift, nu=fit.nu):
        mean = (mu + drift * np.arange(1, 41))[seen]
        return multivariate_normal(mean, nu**2 * response @ response.T).logpdf(y[start:][seen])

    assert fit.loglik == pytest.approx(dense(), abs=1e-6)
    free = "drift" if branch.differenced else "mu"
    for name in (free, "nu"):
        assert all(dense(**{name: getattr(fit, name) + h}) < dense() for h in (-0.003, 0.003))


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_profile_is_each_start_fitted_alone(branch):
    y, starts = wander([12, 13, 30, 44]), np.array([8, 9, 14, 25, 31, 45])
    loglik, d = profile(y, starts, branch)
    alone = [fit_equilibrium(y, start, branch) for start in starts]
    np.testing.assert_allclose(loglik, [fit.loglik for fit in alone], atol=1e-3)
    np.testing.assert_allclose(d, [fit.d for fit in alone], atol=1e-3)


POSITION = np.linspace(-0.3, 1.3, 60)
TREND = SplineFit(np.linspace(2.5, 3.5, 60), np.linspace(0.2, 0.6, 60))


def written_out(y, weight, d, branch, coefficient, nu):
    x = np.diff(y, prepend=y[0]) if branch.differenced else y
    residual = fractional(d - branch.differenced, y.size) @ (weight * (x - coefficient))
    of_trend = norm.logpdf(y, TREND.mean, np.sqrt(TREND.variance))
    return (1 - weight) @ of_trend + weight @ norm.logpdf(residual, 0, nu)


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_sigmoid_objective_is_its_formula_at_its_maximum(branch):
    y, transition, d = wander(), SigmoidWeight(0.4, 9.0), branch.low + 0.7
    weight = 1 / (1 + np.exp(-9.0 * (POSITION.clip(0, 1) - 0.4)))
    best = minimize(lambda x: -written_out(y, weight, d, branch, x[0], np.exp(x[1])), [0, 0])
    fit = SigmoidObjective(POSITION, y, TREND, branch).at(transition, d)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert fit.nu == pytest.approx(np.exp(best.x[1]), rel=1e-4)


@pytest.mark.parametrize("branch", BRANCHES)
@pytest.mark.parametrize("gap", [3, 26, 50])
def test_the_sigmoid_integrates_a_missing_reading_out(branch, gap):
    y, transition, d = wander([gap]), SigmoidWeight(0.4, 9.0), branch.low + 0.7
    fit = SigmoidObjective(POSITION, y, TREND, branch).at(transition, d)
    coefficient, weight = fit.drift if branch.differenced else fit.mu, transition.weight(POSITION)

    def integral(nu):
        def density(value):
            filled = np.where(np.isnan(y), value, y)
            return np.exp(written_out(filled, weight, d, branch, coefficient, nu) - fit.loglik)

        return quad(density, -4, 10)[0]

    assert integral(fit.nu) == pytest.approx(1, abs=1e-6)
    assert max(integral(0.995 * fit.nu), integral(1.005 * fit.nu)) < 1
