import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid
from scipy.special import logsumexp

import t2cd_bayes as t2cd
from t2cd_bayes.model import predictive
from t2cd_bayes.model.conditionals import draw_level_and_noise
from t2cd_bayes.model.equilibrium import tabulate
from t2cd_bayes.model.problem import build_problem
from t2cd_bayes.preparation import Series
from tests import dense

GAPS = (14, 15, 31, 40)


@pytest.mark.parametrize("missing", [(), GAPS])
@pytest.mark.parametrize("d", [-0.47, 0.0, 0.33, 0.5, 1.0, 1.41])
def test_the_table_is_a_multivariate_t(small_problem, missing, d):
    problem = small_problem("paper", missing)
    table = tabulate(problem)
    expected = [dense.log_equilibrium(problem, slot, d) for slot in problem.candidates.slot]
    np.testing.assert_allclose(
        table.log_b @ table.grid.weights(np.array([d]))[0], expected, atol=2e-3
    )


def test_interpolation_in_d_holds_for_a_long_run():
    y = np.random.default_rng(0).normal(size=4000).cumsum()
    series, d = Series(np.linspace(0, 70, y.size), y), 0.97

    def table(**priors):
        return tabulate(
            build_problem(series, t2cd.specification(tau_range=(20, 20.1), priors=priors))
        )

    free = table()
    np.testing.assert_allclose(
        free.log_b @ free.grid.weights(np.array([d]))[0], table(d=d).log_b[:, 0], atol=0.03
    )


def test_a_narrow_sigmoid_is_the_step(small_problem):
    narrow = small_problem("paper-sigmoid", GAPS, priors={"width": 0.0126})
    assert narrow.candidates.bands[:, 1].min() > 0
    np.testing.assert_allclose(
        tabulate(narrow).log_b, tabulate(small_problem("paper", GAPS)).log_b, atol=0.02
    )


def test_the_wander_prior_and_the_draws_of_mu_and_nu_match_quadrature(small_problem):
    d, candidate = 1.2, 8
    problem = small_problem(missing=GAPS, priors={"d": d, "wander": {"limit": 0.2}})
    y = problem.y[problem.candidates.slot[candidate] :]
    seen, covariance = np.isfinite(y), dense.equilibrium_covariance(d, y.size)
    shape, rate, mu_variance = dense.conjugate(problem)
    mu, log_nu = np.meshgrid(np.linspace(-1, 1, 401) + y[0], np.linspace(-3.5, -1, 301))
    nu, root = np.exp(log_nu), np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    white = np.linalg.solve(root, y[seen]) - mu[..., None] * np.linalg.solve(
        root, np.ones(seen.sum())
    )
    wander = nu * np.sqrt(covariance[-1, -1]) / problem.scales.range
    log_joint = (
        stats.norm.logpdf(white, scale=nu[..., None]).sum(axis=-1)
        - np.log(np.diag(root)).sum()
        + stats.norm.logpdf(mu, problem.scales.late_level, nu * np.sqrt(mu_variance))
        + stats.invgamma.logpdf(nu**2, shape, scale=rate)
        + np.log(2 * nu**2)
        + stats.norm.logcdf(np.log(0.2 / wander) / problem.spec.conjugate["wander"]["softness"])
    )
    mass = trapezoid(trapezoid(np.exp(log_joint), mu[0]), log_nu[:, 0])
    table = tabulate(problem)
    assert table.log_b[candidate, 0] == pytest.approx(np.log(mass), abs=0.02)

    weight, count = np.exp(log_joint - logsumexp(log_joint)), 20_000
    draws = draw_level_and_noise(
        problem, table, np.full(count, candidate), np.full(count, d), np.random.default_rng(0)
    )
    for grid, drawn in zip((mu, nu), draws, strict=True):
        mean = (weight * grid).sum()
        sd = np.sqrt((weight * (grid - mean) ** 2).sum())
        assert drawn.mean() == pytest.approx(mean, abs=0.05 * sd)
        assert drawn.std() == pytest.approx(sd, rel=0.03)


@pytest.mark.parametrize("missing", [(), (30, 45, 46)])
def test_a_forecast_is_the_conditional_normal(small_problem, missing):
    problem, count, steps, d, mu, nu = small_problem(missing=missing), 2500, 5, 0.8, 119.0, 0.5
    slot = problem.candidates.slot[5]
    values = {"tau": problem.series.time[slot], "d": d, "mu": mu, "nu": nu}
    draws = {name: np.full(count, value) for name, value in values.items()}
    paths = predictive.forecast(problem, draws, steps, np.random.default_rng(0))

    past = np.r_[problem.series.value[slot:], np.full(steps, np.nan)] - mu
    seen, covariance = np.isfinite(past), nu**2 * dense.equilibrium_covariance(d, past.size)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, -steps:]).T
    sd = np.sqrt(np.diag(covariance[-steps:, -steps:] - gain @ covariance[seen, -steps:]))
    assert np.abs((paths.mean(axis=0) - mu - gain @ past[seen]) / sd).max() < 0.08
    np.testing.assert_allclose(paths.std(axis=0), sd, rtol=0.05)
