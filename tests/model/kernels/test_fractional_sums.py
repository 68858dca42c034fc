import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from t2cd_bayes.model.kernels.fractional import fractional_weights
from t2cd_bayes.model.kernels.fractional_sums import response_squares, sigmoid_sums, step_sums
from tests import dense

D_VALUES = np.array([-0.5, -0.2, 0.0, 0.5, 0.8, 1.0, 1.5])
SIZE = 30
FILTERS, ONES = fractional_weights(D_VALUES, SIZE), np.ones((D_VALUES.size, SIZE))
LOWER = np.tril_indices(3)
GAPS = st.sets(st.integers(0, SIZE - 2), max_size=12)


def series(seed, missing):
    y = np.random.default_rng(seed).normal(size=SIZE).cumsum()
    return np.array([y, np.ones(SIZE), np.linspace(-1, 0, SIZE)]), ~np.isin(
        np.arange(SIZE), list(missing)
    )


@given(st.floats(-0.5, 1.5))
def test_the_weights_for_minus_d_undo_those_for_d(d):
    product = np.convolve(fractional_weights(d, 50), fractional_weights(-d, 50))[:50]
    np.testing.assert_allclose(product, np.eye(50)[0], atol=1e-12)


@given(st.integers(0, 99), GAPS, st.sampled_from([(0.0,), (0.0, 0.3, -0.5, 0.9, 1.0)]))
def test_step_sums_match_the_dense_covariance(seed, missing, lanes):
    rows, observed = series(seed, missing)
    starts = np.array([0, 3, 4, 11, 22])
    gram, log_det = step_sums(rows, observed, starts, FILTERS, ONES, np.tile(lanes, (7, 1)))
    for c, k, lane in np.ndindex(log_det.shape):
        seen, x = observed[starts[c] :], rows[:, starts[c] :]
        matrix = dense.difference_matrix(D_VALUES[k], seen.size, lanes[lane])
        known, free = matrix[:, seen] @ x[:, seen].T, matrix[:, ~seen]
        left = known - free @ np.linalg.lstsq(free, known)[0]
        np.testing.assert_allclose(gram[:, c, k, lane], (left.T @ left)[LOWER], atol=1e-6)
        assert log_det[c, k, lane] == pytest.approx(np.linalg.slogdet(free.T @ free)[1], abs=1e-7)
        if not lane:
            covariance = dense.equilibrium_covariance(D_VALUES[k], seen.size)[np.ix_(seen, seen)]
            expected = x[:, seen] @ np.linalg.solve(covariance, x[:, seen].T)
            np.testing.assert_allclose(gram[:, c, k, 0], expected[LOWER], atol=1e-7)
            assert log_det[c, k, 0] == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-7)


def test_the_responses_squares_are_the_variance_reached():
    lags, ar = np.array([29, 12, 0]), np.array([[0.0, 0.8]])
    found = response_squares(fractional_weights(np.array([-0.7]), SIZE), ar, lags)
    expected = [np.diag(dense.equilibrium_covariance(0.7, SIZE, x))[lags] for x in ar[0]]
    np.testing.assert_allclose(found[:, 0], np.transpose(expected))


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
            np.testing.assert_allclose(gram[:, c, k], (left.T @ left)[LOWER], atol=1e-7)
            assert log_det[c, k] == pytest.approx(np.linalg.slogdet(free.T @ free)[1], abs=1e-7)
