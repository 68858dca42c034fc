import numpy as np
import pytest

from t2cd_bayes.kernels.products import times, transposed_times


@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (3, 70), (4, 0)])
def test_the_products_are_numpys(shape):
    rng = np.random.default_rng(0)
    matrix, right, left = (rng.normal(size=size) for size in (shape, shape[1], shape[0]))
    np.testing.assert_allclose(times(right, matrix)[0], matrix @ right, atol=1e-12)
    np.testing.assert_allclose(transposed_times(left, matrix)[0], left @ matrix, atol=1e-12)
