import numpy as np
import pytest

from t2cd_bayes.model.kernels import trend_filter
from tests import dense

CASES = pytest.mark.parametrize(
    ("model", "missing", "events", "rho"),
    [
        ("paper", (), (), 0.0),
        ("ecis", (), (), 0.7),
        ("ecis", (1, 7, 8, 9, 10, 11, 20, 30), (), 0.95),
        ("ecis", (5, 6, 10, 11), (1.1, 2.4), 0.6),
        ("paper-sigmoid", (), (), 0.0),
        ("paper-sigmoid", (5, 19, 20, 30), (1.1,), 0.5),
    ],
)


def setting(well, rho):
    return np.r_[0.05, rho, np.random.default_rng(1).normal(-4, 0.5, well.growth.noise.size)]


def inputs(well, parameters):
    return parameters[0], parameters[1], parameters[2:], *well.growth.arrays().values()


@CASES
def test_every_candidate_matches_a_dense_normal(small_well, model, missing, events, rho):
    well = small_well(model, missing, events)
    parameters = setting(well, rho)
    expected = [dense.log_trend(well, parameters, c) for c in range(len(well.candidates))]
    np.testing.assert_allclose(
        trend_filter.forward(*inputs(well, parameters))[0], expected, atol=1e-6
    )


@CASES
def test_the_gradient_of_any_weighted_sum(small_well, model, missing, events, rho):
    well = small_well(model, missing, events)
    parameters = setting(well, rho)
    weights = np.random.default_rng(2).normal(size=len(well.candidates)) / len(well.candidates)
    tape = trend_filter.forward(*inputs(well, parameters))[1:]
    gradient = np.hstack(trend_filter.backward(weights, *tape, *inputs(well, parameters)))

    def at(point):
        return weights @ trend_filter.forward(*inputs(well, point))[0]

    steps = 1e-6 * np.eye(parameters.size)
    numeric = [(at(parameters + step) - at(parameters - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient, numeric, rtol=1e-4, atol=1e-5)


def test_knots_closer_than_the_readings(small_well):
    well = small_well(knots={"trend": {"hours": 0.11}})
    parameters = setting(well, 0.3)
    assert well.growth.rows[1:, trend_filter.KNOTS_CROSSED].max() > 1
    found = trend_filter.forward(*inputs(well, parameters))[0][-1]
    assert found == pytest.approx(dense.log_trend(well, parameters, -1), abs=1e-5)


@CASES
def test_the_trend_is_drawn_from_its_conditional(small_well, model, missing, events, rho):
    well, count = small_well(model, missing, events), 6000
    parameters, candidate = setting(well, rho), len(well.candidates) // 2
    tiled = np.tile(parameters, (count, 1))
    sampled = {"trend_step": tiled[:, 0], "rho": tiled[:, 1], "theta_standardised": tiled[:, 2:]}
    draws = well.growth.draw_trend(sampled, np.full(count, candidate), np.random.default_rng(3))
    draws["beta"] -= well.scales.center
    mean, covariance = dense.beta_posterior(well, parameters, candidate)
    found = np.hstack(list(draws.values())) / well.scales.sd
    white = np.linalg.solve(np.linalg.cholesky(covariance), (found - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(mean.size)).max() < 6 / np.sqrt(count)
