"""The rules that say whether, and where, a well settles. Nothing is sampled."""

import numpy as np
import pytest
from t2cd_bayes.model.change_point.later import later_shares
from t2cd_bayes.results.collapse import collapse_probability

import t2cd_bayes as t2cd
from t2cd_bayes.preparation import Series
from t2cd_bayes.results.verdicts import tau_at_bound

TIME = np.linspace(0, 100, 301)


def curve(hours, heights, noise=0.001):
    return np.interp(TIME, hours, heights) + np.random.default_rng(0).normal(0, noise, TIME.size)


def later(hours, heights, tau):
    return later_shares(Series(TIME, curve(hours, heights)), np.searchsorted(TIME, [tau]))[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("hours", "heights", "tau", "expected"),
    [
        ([0, 100], [0, 1], 90, 1),
        ([0, 100], [0, 1], 20, 1),
        # It climbed lately, but not after tau.
        ([0, 90, 100], [0, 1, 1], 90, 0),
        # It creeps.
        ([0, 30, 100], [0, 1, 1.15], 30, 0),
        # It swings back, so it is no culture's growth.
        ([0, 20, 40, 100], [0, 0.6, 0, 1], 40, 0),
        # It rebounds after an overshoot.
        ([0, 30, 75, 100], [0, 1, 0.5, 0.7], 75, 0),
    ],
)
def test_a_well_has_settled_unless_it_climbs_on_after_tau(hours, heights, tau, expected, sign):
    assert later(hours, sign * np.array(heights), tau) == pytest.approx(expected, abs=0.04)


def test_a_few_noisy_level_readings_are_no_plateau_yet():
    level, slot = np.interp(TIME, [0, 96, 100], [0, 1, 1]), np.searchsorted(TIME, [96])
    zigzag = (-1.0) ** np.arange(TIME.size)
    assert later_shares(Series(TIME, level + 0.01 * zigzag), slot)[0] > 0.6
    assert later_shares(Series(TIME, level + 1e-5 * zigzag), slot)[0] < 0.01


def test_the_last_candidate_stands_for_later_hours_unless_the_well_is_past_its_top():
    assert later([0, 30, 100], [0, 1, 1.02], TIME[-6]) == 1
    assert later([0, 30, 100], [0, 1, 1.02], TIME[-7]) < 0.01
    assert later([0, 30, 100], [0, 1, 0.9], TIME[-6]) == 0


@pytest.mark.parametrize(
    ("hours", "heights", "tau", "expected"),
    [
        ([0, 30, 100], [0, 1, 0.4], 30, 0),
        ([0, 30, 100], [0, 1, 0.05], 30, 1),
        ([0, 30, 70, 75, 100], [0, 1, 1, 0.3, 0.3], 30, 1),
        # It died before tau.
        ([0, 30, 60, 100], [0, 1, 0, 0], 70, 1),
        # A trend that swings, or ends far below its start, is no culture's.
        ([0, 10, 20, 30, 60, 100], [0, 0.7, 0.1, 1, 0, 0], 70, 0),
        ([0, 30, 100], [0, 1, -0.8], 30, 0),
        ([0, 20, 40, 60, 80, 100], [0, 1, 0.1, 0.6, 0, 0], 85, 0),
    ],
)
def test_a_collapse(hours, heights, tau, expected):
    well = t2cd.prepare(t2cd.read(TIME, curve(hours, heights)))
    assert collapse_probability(well, np.array([tau])) == expected


def test_a_pause_before_a_slow_second_rise_is_ruled_out_as_the_top():
    def against(**top):
        value = curve([0, 6, 25, 60, 100], [0, 0.7, 0.7, 1, 1])
        well = t2cd.prepare(t2cd.read(TIME, value), priors={"top": top})
        return np.diff(np.interp([15, 70], well.tau, well.candidates.log_prior))[0]

    assert against(steady=1) < 11
    assert against() > 18


def test_a_well_that_levels_off_early_has_candidates_before_that():
    plate = t2cd.read(TIME, curve([0, 4, 100], [0, 1, 1]))
    assert t2cd.prepare(plate).tau[[0, -1]] == pytest.approx([2.2, TIME[-6]], abs=0.4)
    assert t2cd.prepare(plate, model="paper").tau[[0, -1]] == pytest.approx([10, 85], abs=0.4)


def test_tau_piles_on_a_bound_only_if_it_reaches_it():
    well = t2cd.prepare(t2cd.read(TIME, curve([0, 4, 100], [0, 1, 1])))
    assert "earliest candidate" in tau_at_bound(well, well.tau[[0, 1, 2, 50]])
    assert tau_at_bound(well, well.tau[[2, 2, 3, 50]]) is None
