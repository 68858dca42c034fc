import numba
import numpy as np

from t2cd_bayes.model.kernels.quads import dot, load, quad, store


def test_compiled_quads_are_arrays_of_four():
    def combine(table):
        a, b = load(table, (0, 1)), load(table, (1, 2))
        store(table, (2, 1), (2.0 * a - b * a + 0.5) * dot(a, b) - quad(b[3], 1.0, a[0], 0.0))

    ours = np.random.default_rng(0).normal(size=(3, 6))
    expected, before = ours.copy(), ours.copy()
    combine(expected)
    numba.njit(combine)(ours)
    np.testing.assert_allclose(ours, expected, rtol=1e-14)
    assert (ours != before).sum() == 4
