import numpy as np
import pytest
from scipy.integrate import quad

from t2cd_bayes.priors import FAMILIES, Prior

# The mean that each family's arguments stand for.
MEANS = {
    "uniform": lambda lower, upper: (lower + upper) / 2,
    "normal": lambda mu, sigma: mu,
    "halfnormal": lambda sigma: sigma * np.sqrt(2 / np.pi),
    "lognormal": lambda median, sigma: median * np.exp(sigma**2 / 2),
    "exponential": lambda scale: scale,
    "gamma": lambda shape, scale: shape * scale,
    "beta": lambda alpha, beta: alpha / (alpha + beta),
}
SUPPORTS = {"uniform": (1.5, 2.0), "normal": (-np.inf, np.inf), "beta": (0, 1)}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "fixed"])
def test_each_family_takes_its_arguments_as_they_are_named(family):
    arguments = (1.5, 2.0)[: len(FAMILIES[family])]
    prior = Prior(family, arguments)
    low, high = prior.support(-np.inf, np.inf)
    assert (low, high) == SUPPORTS.get(family, (0, np.inf))

    def density(x):
        return np.exp(prior.log_density(np.array(x)))

    assert quad(lambda x: x * density(x), low, high)[0] == pytest.approx(MEANS[family](*arguments))
    for level in 0.05, 0.5, 0.95:
        assert quad(density, low, prior.quantile(level))[0] == pytest.approx(level)
    assert all(density(x) == 0 for x in (low - 1, high + 1) if np.isfinite(x))


def test_support_is_cut_to_the_limits():
    assert Prior("halfnormal", (1.0,)).support(-0.5, 1.5) == (0, 1.5)
    assert Prior("fixed", (0.3,)).support(-0.5, 1.5) == (0.3, 0.3)
