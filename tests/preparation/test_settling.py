"""Whether, and where, a well's growth ends. Nothing is sampled."""

import numpy as np
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.preparation.shape import Shape
from t2cd_bayes.results import verdicts
from tests.preparation.curves import HOURS, well

TIME = np.linspace(0, 100, 301)


def curve(hours, heights, noise=0.001):
    return np.interp(TIME, hours, heights) + np.random.default_rng(0).normal(0, noise, TIME.size)


def prepared(hours, heights, **options):
    return t2cd.prepare(t2cd.read(TIME, curve(hours, heights)), **options)


def top(prepared_well):
    """The 5%, 50% and 95% quantiles of tau, if the curve just levels off."""
    gradual = ~prepared_well.candidates.sharp
    weights = np.exp(prepared_well.candidates.log_prior[gradual])
    levels = [0.05, 0.5, 0.95]
    return np.quantile(prepared_well.tau[gradual], levels, weights=weights, method="inverted_cdf")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("hours", "heights", "expected"),
    [
        ([0, 100], [0, 1], 1),
        ([0, 70, 100], [0, 1, 1], 0),
        # It creeps.
        ([0, 30, 100], [0, 1, 1.15], 0),
        # It swings back, so it is no culture's growth.
        ([0, 20, 40, 100], [0, 0.6, 0, 1], 0),
        # It rebounds after an overshoot.
        ([0, 30, 75, 100], [0, 1, 0.5, 0.7], 0),
    ],
)
def test_a_well_still_grows_if_it_climbs_to_its_last_reading(hours, heights, expected, sign):
    shape = Shape(TIME, curve(hours, sign * np.array(heights)))
    assert shape.growing == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("scale", [1, -1, 1e-6])
def test_plain_growth_levels_off_in_any_unit(seed, scale):
    shape = Shape(HOURS, scale * well(seed=seed))
    assert shape.opening_spike(np.sign(scale)) == 0
    assert shape.has_levelled_off and shape.rests
    assert not Shape(HOURS, scale * well(90, seed=seed)).has_levelled_off


@pytest.mark.parametrize("seed", range(3))
def test_the_top_holds_the_end_of_growth_at_any_interval(seed):
    hours = np.arange(0, 70, 1 / 12)
    value = well(hours=hours, seed=seed, nu=4.0)
    dense, sparse = (top(t2cd.prepare(t2cd.read(hours[::n], value[::n]))) for n in (1, 8))
    assert 18 < dense[0] < 25 < dense[2] < 32
    np.testing.assert_allclose(sparse, dense, atol=1)


def test_no_change_counts_long_after_the_curve_has_come_to_rest():
    assert prepared([0, 20, 100], [0, 1, 1]).tau.max() < 35
    # The paper's series may overshoot and settle for longer.
    assert prepared([0, 20, 40, 100], [0, 1, 0.6, 0.6]).tau.max() > 40


def test_a_pause_before_a_slow_second_rise_is_not_the_top():
    paused = prepared([0, 6, 25, 60, 100], [0, 0.7, 0.7, 1, 1])
    assert top(paused)[0] > 45
    assert np.exp(paused.candidates.log_prior[paused.tau < 25]).sum() < 1e-7


@pytest.mark.parametrize(
    ("hours", "heights", "collapses"),
    [
        ([0, 30, 100], [0, 1, 0.4], False),
        ([0, 30, 100], [0, 1, 0.05], True),
        ([0, 30, 70, 75, 100], [0, 1, 1, 0.3, 0.3], True),
        ([0, 30, 60, 100], [0, 1, 0, 0], True),
        # A trend that swings, or ends far below its start, is no culture's.
        ([0, 10, 20, 30, 60, 100], [0, 0.7, 0.1, 1, 0, 0], False),
        ([0, 30, 100], [0, 1, -0.8], False),
        ([0, 20, 40, 60, 80, 100], [0, 1, 0.1, 0.6, 0, 0], False),
    ],
)
def test_a_collapse(hours, heights, collapses):
    found = verdicts.collapse(prepared(hours, heights), {"sharp": np.zeros(1)})
    assert bool(found) == collapses
    assert not found or found.blanks == ("d", "level")


def test_a_well_that_levels_off_early_has_candidates_before_that():
    assert prepared([0, 4, 100], [0, 1, 1]).tau.min() == pytest.approx(2.2, abs=0.4)
    paper = prepared([0, 4, 100], [0, 1, 1], model="paper")
    assert paper.tau[[0, -1]] == pytest.approx([10, 85], abs=0.4)


def test_tau_piles_on_a_bound_only_if_it_reaches_it():
    paper = prepared([0, 4, 100], [0, 1, 1], model="paper")
    assert "before 10" in verdicts.tau_at_bound(paper, paper.tau[[0, 1, 2, 50]]).note
    assert verdicts.tau_at_bound(paper, paper.tau[[2, 2, 3, 50]]) is None


def test_a_range_that_lies_after_the_top_gives_no_tau():
    late = prepared([0, 20, 100], [0, 1, 1], tau_range=(50, 80))
    assert "tau" in verdicts.tau_at_bound(late, late.tau).blanks
