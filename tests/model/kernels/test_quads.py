import numba
import numpy as np

from t2cd_bayes.model.kernels.quads import Quad, dot, load, store


def test_compiled_quads_are_arrays_of_four():
    @numba.njit
    def combine(table):
        a, b = load(table, (0, 1)), load(table, (1, 2))
        store(table, (2, 1), (2.0 * a - b * a + 0.5) * dot(a, b) - Quad(b[3], 1.0, a[0], 0.0))

    table = np.random.default_rng(0).normal(size=(3, 6))
    expected, a, b = table.copy(), table[0, 1:5], table[1, 2:6]
    expected[2, 1:5] = (2 * a - b * a + 0.5) * (a @ b) - [b[3], 1, a[0], 0]
    combine(table)
    np.testing.assert_allclose(table, expected, rtol=1e-14)
