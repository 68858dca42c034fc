"""The response's algebra against dense calculations, and its bands and Hill curves."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, curve_fit
from t2cd_bayes.kernels.response_sums import response_sums
from t2cd_bayes.treatment.curves import simultaneous_band

from t2cd_bayes.treatment.doses import fit_hill
from t2cd_bayes.treatment.sampling import draw_effects

GROUP = np.array([0, 0, 1, 1, 2, 0, 2, 2, 3, 0, 1, 3, 3])
DOSES = np.array([0.03, 0.1, 0.3, 1, 3, 10, 30])


def made_up(experiment):
    """Unbalanced, with cells that are empty."""
    rng = np.random.default_rng(1)
    variances = [rng.lognormal(size=shape) for shape in (GROUP.size, 3, (4, 3), (4, 3))]
    cells, cell = np.unique(np.c_[GROUP, experiment], axis=0, return_inverse=True)
    return variances, rng.normal(2, 3, (GROUP.size, 3)), cell, cells


def dense(variances, experiment, cell, k):
    """The wells' covariance given the experiments' means, and its inverse without those."""
    well, noise, effect, departure = variances
    covariance = np.diag(well * noise[k]) + (GROUP[:, None] == GROUP) * effect[GROUP, k]
    covariance += (cell[:, None] == cell) * departure[GROUP, k]
    x, inverse = np.eye(experiment.max() + 1)[experiment], np.linalg.inv(covariance)
    information = x.T @ inverse @ x
    log_volume = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return log_volume, inverse - inverse @ x @ np.linalg.solve(information, x.T @ inverse)


designs = pytest.mark.parametrize("experiment", [0 * GROUP, np.repeat([0, 1, 2], [5, 4, 4])])


@designs
def test_the_likelihood_and_its_gradient_are_the_dense_ones(experiment):
    (variances, y, cell, cells), weights = made_up(experiment), np.array([1, 0.5, 0.2])

    def expected(variances):
        parts = (dense(variances, experiment, cell, k) for k in range(3))
        return -weights @ [v + z @ m @ z for (v, m), z in zip(parts, y.T, strict=True)] / 2

    total, *slopes = response_sums(*variances, y, weights, cell, cells)
    assert total == pytest.approx(expected(variances))
    for i, own in enumerate(variances):

        def moved(x, i=i, shape=own.shape):
            return expected([*variances[:i], x.reshape(shape), *variances[i + 1 :]])

        assert slopes[i].ravel() == pytest.approx(approx_fprime(own.ravel(), moved), abs=1e-4)


@designs
def test_curves_are_drawn_from_their_conditional_distribution(experiment):
    variances, y, cell, _ = made_up(experiment)
    data = {"y": y, "group": GROUP, "experiment": experiment, "varies": np.ones(4)}
    data["experiments"] = np.ones(experiment.max() + 1)
    names = ("_well", "_noise", "_effect", "_departure")
    given = {k: np.tile(x.ravel(), (20_000, 1)) for k, x in zip(names, variances, strict=True)}
    draws = draw_effects(data, given, np.random.default_rng(0))
    for k in range(3):
        prior, inverse = np.diag(variances[2][:, k]), dense(variances, experiment, cell, k)[1]
        gain = prior @ np.eye(4)[GROUP].T
        assert draws[..., k].mean(axis=0) == pytest.approx(gain @ inverse @ y[:, k], abs=0.03)
        assert np.cov(draws[..., k].T) == pytest.approx(prior - gain @ inverse @ gain.T, abs=0.05)


def test_a_band_holds_nine_in_ten_whole_new_curves():
    known, new = np.exp(np.random.default_rng(0).normal(0, 0.1, (2, 5000, 30)).cumsum(axis=2))
    _, low, high = simultaneous_band(known)
    assert ((low <= new) & (new <= high)).all(axis=1).mean() == pytest.approx(0.9, abs=0.015)


def hill(dose, ec50, greatest, slope):
    return greatest / (1 + (ec50 / dose) ** slope)


def fitted(differences, dose=DOSES):
    rng = np.random.default_rng(0)
    return fit_hill(dose, rng.normal(differences, 0.01, (3000, dose.size)), 1.3, 0.7, rng)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e3])
def test_a_hill_curve_agrees_with_least_squares_in_any_unit(unit):
    y = hill(DOSES, 0.8, -0.6, 1.5) + np.random.default_rng(3).normal(0, 0.005, DOSES.size)
    best, covariance = curve_fit(hill, DOSES, y, (1, -1, 1), np.full(7, 0.01), absolute_sigma=True)
    draws = np.array(list(fitted(y, unit * DOSES)[0].values())).T / (unit, 1, 1)
    assert np.median(draws, axis=0) == pytest.approx(best, rel=0.03)
    assert draws.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.15)


@pytest.mark.parametrize(
    ("differences", "reason"),
    [
        (0 * DOSES, "No dose differs"),
        ([0, 0.1, 0.3, 0.5, 0.3, 0.1, 0], "not monotone"),
        ([0.3, 0.3, 0, -0.3, -0.3, -0.3, -0.3], "not monotone"),
        ([0, 0, 0, 0, 0, 0.02, 0.5], "levels off"),
        (0.01 * DOSES, "levels off"),
        (0.5 + 0 * DOSES, "lowest dose"),
        ([0, 0.2, 0.4], "at least 4 doses"),
    ],
)
def test_doses_that_do_not_determine_ec50_give_no_number(differences, reason):
    draws, note = fitted(differences, DOSES[: len(differences)])
    assert not draws and reason in note
