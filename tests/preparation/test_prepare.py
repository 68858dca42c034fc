import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from t2cd_bayes.errors import UnusableWell
from t2cd_bayes.preparation import Preparation, prepare

TIME = np.arange(300) / 6


def curve(time=TIME, seed=0):
    return 1000 + 500 * np.tanh(time / 8) + np.random.default_rng(seed).normal(size=time.size)


def test_a_clean_well_is_left_alone():
    series = prepare(TIME, curve())
    np.testing.assert_array_equal(series.value, curve())
    assert series.notes == ()


@given(st.sets(st.integers(1, 298), max_size=100), st.integers(0, 99))
def test_gaps_keep_their_slots_on_a_jittered_clock(deleted, seed):
    time = np.round(TIME + np.random.default_rng(seed).uniform(0, 0.02, TIME.size), 2)
    kept = ~np.isin(np.arange(TIME.size), list(deleted))
    series = prepare(time[kept], curve()[kept], Preparation(spike_threshold=np.inf))
    np.testing.assert_array_equal(series.value, np.where(kept, curve(), np.nan))


@given(
    st.lists(
        st.tuples(st.sampled_from([2, 5, 15, 30, 60]), st.integers(40, 150)), min_size=1, max_size=4
    )
)
def test_changing_intervals_only_ever_select_readings(stages):
    time = np.cumsum(np.concatenate([np.full(count, minutes / 60) for minutes, count in stages]))
    value = curve(time)
    try:
        series = prepare(time, value)
    except UnusableWell as error:
        assert "on a regular grid" in str(error)
        return
    seen = series.observed
    assert set(zip(series.time[seen], series.value[seen], strict=True)) <= set(
        zip(time, value, strict=True)
    )
    assert (np.abs(np.diff(series.time) / series.interval - 1) < 0.6).all()


def test_a_brief_fast_stage_is_thinned():
    time = np.r_[np.arange(0, 2, 1 / 12), np.arange(2, 50, 0.25)]
    series = prepare(time, curve(time))
    np.testing.assert_allclose(series.time, np.arange(0, 50, 0.25))
    assert "15 min" in series.notes[0]


def test_an_interval_can_be_asked_for():
    np.testing.assert_array_equal(
        prepare(TIME, curve(), Preparation(interval=0.5)).value, curve()[::3]
    )


def test_spikes_are_masked_and_steps_are_not():
    value = curve()
    value[[20, 150, 152, 299]] += [25, -25, -25, 30]
    value[200:] += 40
    series = prepare(TIME, value)
    assert np.flatnonzero(~series.observed).tolist() == [20, 150, 152]
    assert series.time.size == 299
    assert "Masked 4 spikes" in series.notes[0]


def test_rounded_readings_are_not_spikes():
    assert prepare(TIME, np.round(curve() / 5)).observed.all()


def test_leading_zeros_and_background_are_dropped():
    value = curve()
    value[:60], value[10] = 0, 0.05
    assert prepare(TIME, value).time[0] == TIME[60]
    series = prepare(np.r_[0, 0.004, TIME + 0.5], np.r_[0, 0.001, curve()])
    np.testing.assert_array_equal(series.value, curve())


def test_a_window_cuts_and_an_exclusion_leaves_a_gap():
    series = prepare(TIME, curve(), Preparation(window=(5, 40), exclude=((20, 21),)))
    assert (series.time[0], series.time[-1], (~series.observed).sum()) == (5, 40, 7)


@pytest.mark.parametrize(
    ("time", "value", "message"),
    [
        (TIME, np.full(300, np.nan), "empty"),
        (TIME, np.full(300, 7.0), "constant"),
        (TIME[:20], curve()[:20], "Too few readings: 20"),
        (np.zeros(300), curve(), "same time"),
        (np.r_[TIME[:-1], 1e6], curve(), "Use window"),
    ],
)
def test_unusable_wells_say_why(time, value, message):
    with pytest.raises(UnusableWell, match=message):
        prepare(time, value)
