import numpy as np
import pytest
from scipy import stats

from t2cd_bayes.model.kernels.plate_sums import SMOOTHING, plate_sums

CELLS = np.linspace(-0.4975, 1.4975, 400)
HOURS = np.arange(20.0, 30.0)


@pytest.mark.parametrize("later", [0.0, 0.05])
@pytest.mark.parametrize(
    "normals", [(0.8, 0.1, 24, 3), (0.7, 0.0, 22.2, 0.0), (1.6, 0.2, 40, 2), (1.4, 0.3, 30, 2)]
)
def test_the_sum_and_its_derivatives_match_a_double_sum(normals, later):
    stretch, mass = np.arange(10) // 4, stats.norm.pdf(HOURS, 25, 2)
    profiles = stats.norm.pdf(CELLS[:, None], [0.7, 0.75, 0.9], 0.05)
    data = profiles[None], np.column_stack([HOURS, mass, stretch])[None], np.array([[0.05, 1.0]])

    def double_sum(d, d_sd, tau, tau_sd):
        inside = np.clip(d, CELLS[0], CELLS[-1])
        normal = stats.norm(inside, np.hypot(d_sd, SMOOTHING * 0.005))
        by_d = normal.pdf(CELLS) * 0.005 / (normal.cdf(1.5) - normal.cdf(-0.5))
        by_d *= np.exp(-0.5 * ((d - inside) / 0.1) ** 2)
        by_tau = stats.norm.pdf(HOURS, tau, np.hypot(tau_sd, SMOOTHING))
        after = later * stats.norm.sf(29.5, tau, np.hypot(tau_sd, SMOOTHING))
        return np.log(by_d @ profiles[:, stretch] @ (by_tau * mass) + after)

    at = np.array(normals, float)
    value, slopes = plate_sums(
        *at[:, None], *data, np.array([[29.5, later]]), np.array([CELLS[0], 0.005])
    )
    numeric = [(double_sum(*at + h) - double_sum(*at - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert value[0] == pytest.approx(double_sum(*at), abs=5e-5)
    np.testing.assert_allclose(slopes[:, 0], numeric, rtol=1e-3, atol=1e-4)


def test_a_mean_that_leaves_the_range_of_d_meets_no_wall():
    flat = np.ones((1, 400, 1)), np.array([[[25.0, 1, 0]]]), np.ones((1, 2)), np.zeros((1, 2))

    def sums(at):
        value, slopes = plate_sums(*at[:, None], *flat, np.array([CELLS[0], 0.005]))
        return value[0], slopes[:, 0]

    for d in (-0.6, 1.53, 1.8):
        at = np.array([d, 0.01, 25, 1])
        numeric = [(sums(at + h)[0] - sums(at - h)[0]) / 2e-7 for h in 1e-7 * np.eye(4)]
        np.testing.assert_allclose(sums(at)[1], numeric, rtol=1e-3, atol=1e-4)
        assert -10 < sums(at)[0] < sums(np.array([1.0, 0.01, 25, 1]))[0]
