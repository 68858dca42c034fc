"""The treatment, and the hours that an experiment's wells share."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import t2cd_bayes as t2cd
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.timeline import find_timelines, timeline_remarks
from t2cd_bayes.preparation.window import prepare_window
from t2cd_bayes.sampling.running.first_stage import prepare_tasks

TIME = np.arange(400) / 4


def handled(*events, scale=8.0, parting=None):
    """Eight wells that level off by three times ``scale``, and jump at each event."""
    rng = np.random.default_rng(0)
    value = np.tanh(TIME / scale) + rng.normal(0, 0.002, (8, TIME.size))
    value += sum(0.1 * np.exp(hour - np.maximum(TIME, hour)) * (hour < TIME) for hour in events)
    if parting:
        value *= 1 - rng.uniform(0, 0.9, (8, 1)) * np.tanh(np.maximum(TIME - parting, 0) / 5)
    return t2cd.read(TIME, {f"A{i + 1}": x for i, x in enumerate(value)})


def timeline(plate, *settings, **options):
    (own,) = find_timelines(plate, *settings, recovery=4.5, **options).values()
    return own.treatment, own.end, bool(own.doubt)


@pytest.mark.parametrize(
    ("plate", "expected"),
    [
        (handled(), (None, None, False)),
        (handled(60), (60, 60, False)),
        (handled(15, 60), (60, 60, False)),
        # Most wells had settled by the medium change.
        (handled(45, 70), (70, 45, False)),
        # Too late for a treatment.
        (handled(95), (None, 95, False)),
        # During growth it is a medium change, unless the wells part ways.
        (handled(20, scale=25), (None, None, True)),
        (handled(20, scale=25, parting=20), (20, 20, False)),
        (handled(15, 30, 50, 70, scale=30, parting=30), (30, 30, True)),
    ],
)
def test_the_treatment_and_the_end_of_the_stretch(plate, expected):
    assert timeline(plate) == expected
    assert timeline(plate.isel(well=[3])) == expected


def test_a_given_hour_means_the_event_up_to_two_hours_before_it():
    plate = handled(15, 60)
    assert timeline(plate, "auto", [61.9]) == (60, 60, False)
    assert timeline(plate, [15, 61], "auto") == (61, 61, False)
    assert timeline(plate, "auto", [40]) == (40, 40, False)
    assert timeline(plate, "none", [61]) == (61, 61, False)
    assert timeline(plate, "auto", "none") == (None, 60, False)
    assert timeline(handled(20, scale=25), expected=True) == (20, 20, True)


@pytest.mark.parametrize(("hour", "meant"), [(59.3, 59), (60.4, 60.4), (60.8, 61), (62, 61)])
def test_a_given_hour_never_means_an_event_when_another_is_nearer(hour, meant):
    assert timeline(handled(59, 61), [59, 61], [hour])[0] == meant


def test_hours_that_the_user_chose_after_the_treatment_are_fitted():
    assert timeline(handled(60), window=(65, 99))[:2] == (60, None)
    assert timeline(handled(60), tau_from=70)[:2] == (60, None)
    assert timeline(handled(), "auto", [0.0])[:2] == (0, None)


def test_each_file_has_its_own_hour():
    plates = [
        own.assign_coords(
            well=[f"{name}:{x}" for x in own.well.values], experiment=("well", [name] * 8)
        )
        for name, own in (("b", handled(60)), ("a", handled(50)))
    ]
    both = xr.concat(plates, "well")
    found = find_timelines(both, "auto", [61, 40])
    assert {name: own.treatment for name, own in found.items()} == {"b": 60, "a": 40}
    assert (
        "b: Events: the plate was handled at 60.0 h. Treatment: at 60.0 h."
        in timeline_remarks(found)[0]
    )
    with pytest.raises(t2cd.InputError, match=r"has 3 for 2 \(b, a\)"):
        find_timelines(both, "auto", [1, 2, 3])
    with pytest.raises(t2cd.InputError, match="after the last reading of b"):
        find_timelines(both, "auto", [200])


@settings(max_examples=6)
@given(st.integers(0, 999))
def test_no_reading_after_the_treatment_changes_what_is_fitted(seed):
    plate, rng = (
        t2cd.simulate("treated", seed=seed, clean=6, infected=0, empty=1).plate,
        np.random.default_rng(seed),
    )
    other = rng.uniform(0, 3, (7, 1)) * plate.value + rng.normal(0, 100, plate.value.shape)
    changed = plate.assign(value=plate.value.where(plate.time <= 84, other))
    before, after = (
        prepare_tasks(x, t2cd.specification(), Preparation(), 0)[0] for x in (plate, changed)
    )
    assert len(before) == 7
    for name, task in before.items():
        np.testing.assert_equal(vars(after[name].series), vars(task.series))
        assert after[name].traits == task.traits
        assert 83.5 <= task.series.time[-1] <= 84


def test_a_plate_with_only_a_medium_change_is_fitted_through_it():
    plate = t2cd.simulate("treated", clean=8, infected=0, empty=0).plate.isel(reading=slice(320))
    series = t2cd.prepare(
        t2cd.read(plate.time[0].values, dict(zip("abcdefgh", plate.value.values, strict=True))).sel(
            well="a"
        )
    ).series
    assert series.time[-1] == 79.75
    assert series.events == pytest.approx([28], abs=0.3)


def test_a_window_has_its_own_grid_and_tau_may_lie_in_a_recovery():
    time = np.r_[np.arange(0, 40, 0.5), np.arange(40, 90, 0.1)]
    value = np.tanh(time / 12) + np.random.default_rng(0).normal(0, 0.01, time.size)
    series = prepare_window(time, value, Preparation(), [20.0, 39.5], 39.5, 3.0)
    assert (series.interval, series.time[-1], series.events) == (0.5, 39.5, (20.0,))
    np.testing.assert_array_equal(series.observed, (series.time <= 20) | (series.time > 23))
    assert t2cd.prepare(t2cd.read(time, value), events=20, treated_at=39.5).tau.min() < 23


def test_tau_may_lie_before_an_event_by_which_the_well_had_levelled_off():
    slow = handled(45, scale=30)
    fast = slow.value.where(slow.well != "A01", handled(45).value)
    plate = t2cd.read(TIME, dict(zip(slow.well.values, fast.values, strict=True)))
    assert t2cd.prepare(plate.sel(well="A01"), treated_at="none").tau[0] < 20
    assert t2cd.prepare(plate.sel(well="A02"), treated_at="none").tau[0] > 45


@pytest.mark.parametrize(
    ("name", "hour"),
    [
        ("real/screen_240304_RbA.csv", 65.7),
        ("real/screen_250917_RbA.csv", 47.1),
        ("experiments/screen_250921.csv", 64.2),
        ("experiments/cellzscope_200907.txt", 48.0),
        ("experiments/compounds_7.txt", 24.6),
        ("experiments/solvent_only.csv", 24.8),
    ],
)
def test_the_treatment_of_real_runs(shared, name, hour):
    near = pytest.approx(hour, abs=0.4)
    assert timeline(t2cd.read(shared / name)) == (near, near, False)
