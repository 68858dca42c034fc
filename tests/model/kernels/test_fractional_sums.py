import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from t2cd_bayes.model.kernels.fractional import fractional_weights, noisy_weights
from t2cd_bayes.model.kernels.fractional_sums import short_memory, sigmoid_sums, step_sums
from t2cd_bayes.model.kernels.regressors import integrate_out, subtract_time
from tests import dense

D_VALUES = np.array([-0.5, -0.2, 0.0, 0.5, 0.8, 1.0, 1.5])
SIZE = 30
FILTERS, ONES = fractional_weights(D_VALUES, SIZE), np.ones((D_VALUES.size, SIZE))
GAPS = st.sets(st.integers(0, SIZE - 2), max_size=12)


def series(seed, missing):
    y = np.random.default_rng(seed).normal(size=SIZE).cumsum()
    ends_early = np.maximum(14.0 - np.arange(SIZE), 0)
    rows = np.array([y, np.ones(SIZE), np.linspace(-1, 0, SIZE), ends_early])
    return rows, ~np.isin(np.arange(SIZE), list(missing))


@given(st.floats(-0.5, 1.5))
def test_the_weights_for_minus_d_undo_those_for_d(d):
    product = np.convolve(fractional_weights(d, 50), fractional_weights(-d, 50))[:50]
    np.testing.assert_allclose(product, np.eye(50)[0], atol=1e-12)


@pytest.mark.parametrize("d", [-0.3, 0.0, 0.2, 0.7, 1.0, 1.45])
@pytest.mark.parametrize("ratio", [0.1, 1.0, 4.0])
def test_the_noisy_filter_is_the_best_predictor_of_memory_plus_white_noise(d, ratio):
    size, point = 150, (np.array([d]), np.array([ratio]))
    (weights,), (log_variance,) = noisy_weights(*point, size)
    factor, variance = dense.noise_factor(d, ratio, 2000)
    expected = dense.difference_matrix(d, size) @ factor[:size]
    np.testing.assert_allclose(weights, expected, atol=2e-3)
    assert log_variance == pytest.approx(np.log(variance), abs=2e-3)
    (response,), _ = noisy_weights(*point, size, inverse=True)
    np.testing.assert_allclose(np.convolve(weights, response)[:size], np.eye(size)[0], atol=5e-4)


@given(st.integers(0, 99), GAPS, st.sampled_from([(0.0, 0.0), (0.9, 0.0), (0.3, -0.5)]))
def test_step_sums_match_the_dense_covariance(seed, missing, memory):
    rows, observed = series(seed, missing)
    starts, filters = np.array([0, 3, 4, 11, 22]), FILTERS.copy()
    ar, ma = memory
    short_memory(filters, np.full(D_VALUES.size, -ar), np.full(D_VALUES.size, ma))
    gram, log_det = step_sums(rows, observed, starts, filters, ONES)
    for c, k in np.ndindex(log_det.shape):
        seen = observed[starts[c] :]
        x = rows[:, starts[c] :][:, seen]
        covariance = dense.equilibrium_covariance(D_VALUES[k], seen.size, ar, ma)
        covariance = covariance[np.ix_(seen, seen)]
        expected = x @ np.linalg.solve(covariance, x.T)
        np.testing.assert_allclose(gram[c, :, :, k], np.tril(expected), rtol=1e-6, atol=1e-5)
        assert log_det[c, k] == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-6)


@given(st.integers(0, 99), st.integers(0, 15))
def test_regressors_less_a_multiple_of_time_are_integrated_out(seed, regressors):
    rng = np.random.default_rng(seed)
    rows, multiples = rng.normal(size=(3 + regressors, SIZE)), rng.normal(size=regressors)
    variances = np.array([0.0, 0.5, 9e4])
    gram = np.tril(rows @ rows.T)[None, :, :, None].copy()
    subtract_time(gram, multiples[None].copy())
    found = integrate_out(gram, variances)[:, 0, :, 0]
    kept, others = rows[:3], rows[3:] - np.outer(multiples, rows[2])
    for variance, (*triangle, log_det) in zip(variances, found.T, strict=True):
        covariance = np.eye(SIZE) + variance * others.T @ others
        expected = kept @ np.linalg.solve(covariance, kept.T)
        np.testing.assert_allclose(triangle, expected[np.tril_indices(3)], atol=1e-6)
        assert log_det == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-6)


@given(st.integers(0, 99), GAPS)
def test_sigmoid_sums_match_the_papers_objective(seed, missing):
    rows, observed = series(seed, missing)
    weights = 1 / (1 + np.exp(-np.linspace(-5, 5, 12)))
    bands = np.array([[0, 9, 3], [5, 12, 0], [8, 4, 4], [12, 0, 0], [20, 10, 0]])
    gram, log_det = sigmoid_sums(rows, observed, bands, weights, FILTERS, ONES)
    for c, (start, length, offset) in enumerate(bands):
        w = np.r_[weights[offset : offset + length], np.ones(SIZE - start - length)]
        seen = observed[start:]
        for k, d in enumerate(D_VALUES):
            lags = np.tril(dense.difference_matrix(d, w.size), -1) * w
            residual = np.sqrt(np.where(seen, w, 1))[:, None] * (np.eye(w.size) + lags)
            known, free = residual[:, seen] @ rows[:, start:][:, seen].T, residual[:, ~seen]
            left = known - free @ np.linalg.lstsq(free, known)[0]
            np.testing.assert_allclose(gram[c, :, :, k], np.tril(left.T @ left), atol=1e-7)
            assert log_det[c, k] == pytest.approx(np.linalg.slogdet(free.T @ free)[1], abs=1e-7)
