import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from t2cd_bayes.priors import FAMILIES, Prior

SCIPY = {
    "uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    "normal": stats.norm,
    "halfnormal": lambda sigma: stats.halfnorm(scale=sigma),
    "lognormal": lambda median, sigma: stats.lognorm(sigma, scale=median),
    "exponential": lambda scale: stats.expon(scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "beta": stats.beta,
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "fixed"])
@given(first=st.floats(0.1, 20), second=st.floats(0.1, 20))
def test_each_family_is_scipys(family, first, second):
    arguments = (first - 5, first + second) if family == "uniform" else (first, second)
    arguments = arguments[: len(FAMILIES[family])]
    ours, theirs = Prior(family, arguments), SCIPY[family](*arguments)
    levels = np.linspace(0, 1, 21)
    assert ours.quantile(levels) == pytest.approx(theirs.ppf(levels))
    assert ours.quantile(0.5) == pytest.approx(theirs.median())
    assert ours.support(-np.inf, np.inf) == theirs.support()
    x = np.r_[-50, -1, 0, 1, 50, arguments, theirs.ppf(levels[1:-1])]
    assert ours.log_density(x) == pytest.approx(theirs.logpdf(x))


def test_support_is_cut_to_the_limits():
    assert Prior("halfnormal", (1.0,)).support(-0.5, 1.5) == (0, 1.5)
    assert Prior("fixed", (0.3,)).support(-0.5, 1.5) == (0.3, 0.3)
