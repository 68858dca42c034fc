import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from t2cd_bayes.kernels import trend
from tests import dense

CASES = pytest.mark.parametrize(
    ("model", "missing", "rho"),
    [
        ("paper", (), 0.0),
        ("ecis", (), 0.7),
        ("ecis", (1, 7, 8, 9, 10, 11, 20, 30), 0.95),
        ("paper-sigmoid", (), 0.0),
        ("paper-sigmoid", (5, 19, 20, 30), 0.5),
    ],
)


def setting(problem, rho):
    theta = np.random.default_rng(1).normal(-4, 0.5, problem.noise.size)
    return np.r_[0.05, rho, theta], problem.kernel_inputs(problem.candidates)


@CASES
def test_every_candidate_matches_a_dense_normal(small_problem, model, missing, rho):
    problem = small_problem(model, missing)
    parameters, inputs = setting(problem, rho)
    expected = [dense.log_trend(problem, parameters, c) for c in range(len(problem.candidates))]
    np.testing.assert_allclose(
        trend.log_likelihoods(parameters[None], *inputs)[0], expected, atol=1e-6
    )


@CASES
def test_the_sum_and_its_gradient(small_problem, model, missing, rho):
    problem = small_problem(model, missing)
    parameters, inputs = setting(problem, rho)
    log_a = np.array(
        [dense.log_trend(problem, parameters, c) for c in range(len(problem.candidates))]
    )
    # Weights that leave every candidate a share, so that all of them enter the gradient.
    weights = np.random.default_rng(2).normal(-log_a)
    value, gradient, share = trend.log_marginal(parameters, *inputs, weights)
    assert value == pytest.approx(logsumexp(log_a + weights), abs=1e-6)
    np.testing.assert_allclose(share, softmax(log_a + weights), atol=1e-6)

    def at(point):
        return trend.log_marginal(point, *inputs, weights)[0]

    steps = 1e-6 * np.eye(parameters.size)
    numeric = [(at(parameters + step) - at(parameters - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient, numeric, rtol=1e-4, atol=1e-5)


def test_knots_closer_than_the_readings(small_problem):
    problem = small_problem(knots={"trend": {"hours": 0.11}})
    parameters, inputs = setting(problem, 0.3)
    assert problem.rows[1:, trend.KNOTS_CROSSED].max() > 1
    found = trend.log_likelihoods(parameters[None], *inputs)[0, -1]
    assert found == pytest.approx(dense.log_trend(problem, parameters, -1), abs=1e-5)


@CASES
def test_coefficients_are_drawn_from_their_conditional(small_problem, model, missing, rho):
    problem, count = small_problem(model, missing), 6000
    parameters, candidate = setting(problem, rho)[0], len(problem.candidates) // 2
    inputs = problem.kernel_inputs(problem.candidates.take(np.full(count, candidate)))
    draws = trend.draw_coefficients(
        np.tile(parameters, (count, 1)), *inputs, problem.trend.size, np.random.default_rng(3)
    )
    mean, covariance = dense.beta_posterior(problem, parameters, candidate)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(mean.size)).max() < 6 / np.sqrt(count)
