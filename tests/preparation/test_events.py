import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from t2cd_bayes.preparation.stages import stages

import t2cd_bayes as t2cd
from t2cd_bayes.plate import long_table, make_plate
from t2cd_bayes.preparation import Series, prepare
from t2cd_bayes.preparation.events import events_of, find_events
from t2cd_bayes.preparation.rise import nearness_to_top, no_growth

TIME = np.arange(300) / 6


def curve(seed=0):
    return 1000 + 500 * np.tanh(TIME / 8) + np.random.default_rng(seed).normal(size=TIME.size)


def test_a_jolt_is_an_event_only_when_most_wells_share_it():
    def plate(jolted):
        return [(TIME, curve(i) + 60 * (i < jolted) * (TIME > 30.05)) for i in range(8)]

    assert find_events(plate(2)) == []
    assert find_events(plate(7)) == [pytest.approx(30, abs=0.2)]
    assert find_events(plate(8)[:2]) == []


def test_a_gap_or_a_glitch_is_no_event():
    kept = (TIME < 6) | (TIME > 8)
    assert find_events([(TIME[kept], curve(i)[kept]) for i in range(8)]) == []
    assert find_events([(TIME, curve(i) + 60 * (TIME == 30)) for i in range(8)]) == []


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(4, 12))
def test_simulated_plates_have_their_events_and_no_others(seed, wells):
    for recipe, expected in (("treated", [28, 84]), ("lifelike", []), ("faint", [])):
        plate = t2cd.simulate(recipe, seed=seed, clean=wells, infected=0, empty=2).plate
        assert events_of(plate, "auto")["A01"] == pytest.approx(expected, abs=0.3)


def test_a_few_wells_keep_the_events_of_their_file_on_any_clock(tmp_path):
    long_table(t2cd.simulate("treated", clean=8, infected=0, empty=0).plate).to_csv(
        tmp_path / "run.csv", index=False
    )
    one = t2cd.read(tmp_path / "run.csv", wells="A02")
    assert events_of(one, "auto")["A02"] == pytest.approx([28, 84], abs=0.3)
    assert events_of(one.assign(time=one.time + 100), "auto")["A02"] == pytest.approx(
        [128, 184], abs=0.3
    )
    assert events_of(one, (40.0,)) == {"A02": (40.0,)}
    assert events_of(one, "none") == {"A02": ()}


def test_the_instruments_pauses_and_marks_are_events_but_not_at_seeding():
    marks = [{"experiment": "", "time": hour, "text": "Pause start"} for hour in (0.5, 20.05, 20.4)]
    plate = make_plate({"A01": (TIME, curve())}, marks=json.dumps(marks))
    assert events_of(plate, "auto") == {"A01": (20.0,)}


def test_each_stage_ends_at_an_event_and_leaves_out_the_earlier_recoveries():
    found = stages(prepare(TIME, curve()), [2.0, 20.0, 21.0, 40.0, 99.0], 3.0)
    assert [(s.time[-1], s.events, s.interrupted) for s in found] == [
        (20.0, (2.0,), True),
        (40.0, (2.0, 20.0, 21.0), True),
        (TIME[-1], (2.0, 20.0, 21.0, 40.0), False),
    ]
    left_out = np.any([(a < TIME) & (b >= TIME) for a, b in ((2, 5), (20, 24), (40, 43))], axis=0)
    np.testing.assert_array_equal(found[-1].value, np.where(left_out, np.nan, curve()))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_top_is_the_peak_of_a_decline_and_the_rest_after_an_overshoot(sign):
    def near(heights):
        series = Series(TIME, 5 + sign * np.interp(TIME, [0, 15, 22, 50], heights))
        return TIME[nearness_to_top(series) > 0.95][[0, -1]]

    np.testing.assert_allclose(near([0, 1, 0.9, 0.5]), [14.1, 19.1], atol=0.6)
    np.testing.assert_allclose(near([0, 1, 0.6, 0.6]), [21.2, 49.8], atol=0.6)


def test_a_modelled_quantity_that_flickers_or_creeps_above_zero_has_no_growth():
    creeping = np.round(np.linspace(0, 0.2, 300), 2)
    flickering = np.linspace(0, 0.5, 300) * (np.random.default_rng(0).random(300) < 0.8)
    assert "zero" in no_growth(creeping)
    assert "flicker" in no_growth(flickering)
    assert no_growth(np.round(3 * np.tanh(TIME / 8), 2)) is None


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("real/screen_240304_RbA.csv", [47.8, 65.7]),
        ("real/screen_250917_RbA.csv", [39.4, 47.1]),
        ("real/screen_250925_RbA.csv", [61.6, 70.4]),
        ("real/screen_251111_RbA.csv", [47.6, 63.2]),
        ("real/hcmec_growth.csv", []),
        ("real/seeding.csv", []),
        ("reference/panel.csv", []),
        ("reference/hard_panel.csv", []),
    ],
)
def test_the_events_of_real_runs(shared, name, expected):
    found = events_of(t2cd.read(shared / name), "auto")
    assert max(found.values(), key=len) == pytest.approx(expected, abs=1)
